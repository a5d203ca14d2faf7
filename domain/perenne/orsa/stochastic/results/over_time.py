"""The paths year by year: fans, breaches of limits, and what the worst have in common.

`errors` are, by figure, the half-width of the opening one's interval. Every date is valued on the
same inner draws, so all paths share an error of about that size, which widens each interval here.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import polars as pl
from msgspec.structs import asdict
from numpy.typing import NDArray

from perenne.arrays import Floats
from perenne.market.statistics import exact_intervals
from perenne.market.statistics.exact_intervals import Estimate
from perenne.market.statistics.student import student_bound
from perenne.orsa.settings import Limits
from perenne.orsa.stochastic.deviations import DRIVERS
from perenne.orsa.stochastic.paths import FIGURES
from perenne.results import Result, typed_table

Flags = NDArray[np.bool_]

TABLES = {
    "stochastic_paths": "Each path's figures in each year, and where each risk stands against the "
    "pathway",
    "stochastic_fans": "Quantiles of the ratio, own funds, the SCR, profit and the credited rate "
    "in each year, with their 95% intervals",
    "breach_probabilities": "The chance of being below each limit in a year, for the first time, "
    "and by then, with its 95% interval",
    "worst_path_drivers": "Where each risk stands on the worst 5% of paths, in the year of their "
    "lowest ratio",
}
FANNED = ("solvency_ratio", "own_funds", "scr", "net_result", "credited_rate")
LEVELS = (0.005, 0.05, 0.25, 0.5, 0.75, 0.95, 0.995)
WORST_SHARE, FEWEST_WORST = 0.05, 3
ANY = "any"

_MEASURES: dict[str, Callable[[Flags], Flags]] = {
    "in_year": lambda below: below,
    "first_time": lambda below: below & (below.cumsum(axis=1) == 1),
    "by_then": lambda below: below.cumsum(axis=1) > 0,
}


def over_time(
    figures: Floats, years: Sequence[int], limits: Limits, errors: Mapping[str, float]
) -> Result:
    """`figures` are those of `run.Outcome`."""
    count, names = len(figures), (*FIGURES, *DRIVERS)
    by_name = dict(zip(names, np.moveaxis(figures, 2, 0), strict=True))
    keys = {"path": np.repeat(np.arange(1, count + 1), len(years)), "year": np.tile(years, count)}
    breaches = breach_probabilities(by_name, years, limits, errors)
    tables = {
        "stochastic_paths": pl.DataFrame(keys | {n: each.ravel() for n, each in by_name.items()}),
        "stochastic_fans": _fans(by_name, years, errors),
        "breach_probabilities": breaches,
        "worst_path_drivers": worst_path_drivers(by_name),
    }
    ever = breaches.filter(risk_limit=ANY, measure="by_then").row(-1, named=True)
    metrics = {
        "probability_of_breach": ever["probability"],
        "probability_of_breach_low": ever["low"],
        "probability_of_breach_high": ever["high"],
        "paths": count,
    }
    return Result(metrics, tables)


def _fans(
    figures: Mapping[str, Floats], years: Sequence[int], errors: Mapping[str, float]
) -> pl.DataFrame:
    rows = []
    for name in FANNED:
        error = errors.get(name, 0.0)
        for year, sample in zip(years, figures[name].T, strict=True):
            for level in LEVELS:
                found = exact_intervals.quantile(sample, level).widened(error, error)
                rows.append((name, year, level, *found.cells))
    return typed_table(rows, "metric year level value low high", metric=pl.String, year=pl.Int64)


def breach_probabilities(
    figures: Mapping[str, Floats], years: Sequence[int], limits: Limits, errors: Mapping[str, float]
) -> pl.DataFrame:
    """Of each limit, of `any` of them, and of the `scr` if that is no limit already."""
    levels = {name: level for name, level in asdict(limits).items() if level is not None}
    sets = {name: {name: level} for name, level in levels.items()} | {ANY: levels}
    sets |= {"scr": {"solvency_ratio": 1.0}} if limits.solvency_ratio != 1 else {}

    def rows(name: str, own: Mapping[str, float]) -> Iterator[tuple[object, ...]]:
        below = [
            np.any([figures[n] + way * errors[n] < level for n, level in own.items()], axis=0)
            for way in (0, -1, 1)
        ]
        level = None if name == ANY else float(*own.values())
        for measure, counted in _MEASURES.items():
            hits = np.array([counted(each).sum(axis=0) for each in below])
            for year, each in zip(years, hits.T.tolist(), strict=True):
                yield name, level, year, measure, *_probability(each, len(below[0]))

    found = (row for name, own in sets.items() for row in rows(name, own))
    columns = "risk_limit level year measure probability low high"
    return typed_table(found, columns, risk_limit=pl.String, year=pl.Int64, measure=pl.String)


def _probability(hits: list[int], paths: int) -> Estimate:
    """`hits` are those found, then those with the shared error at each of its ends."""
    down, up = (hits[0] - min(hits)) / paths, (max(hits) - hits[0]) / paths
    found = exact_intervals.probability(hits[0], paths).widened(down, up)
    return Estimate(found.value, max(0.0, found.low), min(1.0, found.high))


def worst_path_drivers(figures: Mapping[str, Floats]) -> pl.DataFrame:
    """Each is set against all paths in the same year, and the furthest from them comes first. One
    that does not vary has no row."""
    ratios, rows = figures["solvency_ratio"], []
    count = max(FEWEST_WORST, round(WORST_SHARE * len(ratios)))
    worst = np.argsort(ratios.min(axis=1), kind="stable")[:count]
    year = ratios[worst].argmin(axis=1)
    for name in DRIVERS if len(ratios) > count else ():
        own, everyone = figures[name][worst, year], figures[name]
        usual, spread = everyone.mean(axis=0)[year], everyone.std(axis=0, ddof=1)[year]
        if spread.min() > 1e-12:
            half = student_bound(count - 1, 0.05) * own.std(ddof=1) / np.sqrt(count)
            found = own.mean(), own.mean() - half, own.mean() + half, usual.mean()
            rows.append((name, count, *map(float, (*found, ((own - usual) / spread).mean()))))
    columns = "driver paths mean low high all_paths standard_deviations"
    table = typed_table(rows, columns, driver=pl.String, paths=pl.Int64)
    return table.sort(pl.col("standard_deviations").abs(), descending=True, maintain_order=True)
