"""Published recalibrations of the standard formula, each with what its reader should know.

The figures are those of Germain's thesis and of a thesis on Tutélaire's SCR at the end of 2022.
"""

import re
from collections.abc import Callable, Iterable
from functools import partial

import polars as pl

from perenne.climate.sectors import published_table
from perenne.climate.spread_factors import published_factors, spread_rows
from perenne.climate.transition import published_add_ons
from perenne.datasets import Dataset
from perenne.formats.insurer.shock_sets import shock_set, uniform_rows
from perenne.messages import Message

_EIGHT_YEARS = Message(
    "The published equity shocks of 2014-2021 and 2015-2022 each rest on eight yearly returns. "
    "Their standard error, about 12 points, far exceeds the gap between the climate index and its "
    "parent, and moving the window by one year reverses their ranking."
)
_LONG_HISTORY = Message(
    "The published equity shock of 36.58% is that of MSCI World from 1973 to 2022: it owes "
    "nothing to a climate index."
)
_TRANSITION = Message(
    "The published transition add-ons were read off a chart, and are close to a yearly "
    "probability of 3%, not the 4% quoted. They fall on every type 1 equity, green or not: a "
    "severe bound."
)
_SPREAD = Message(
    "The published spread factors come from a widening of 11 to 20 basis points, which is "
    "implausibly small for one year in two hundred. Most of their saving comes from returning to "
    "QIS4's table, not from the climate index: see spread_qis4 in builtin:sustainability-spread."
)
_LAPSE = Message(
    "The published mass lapse of 13% is one health mutual's relative deviation of its lapse rate "
    "over nine years with no mass event. It is not a share of contracts seen to leave."
)
_GERMAIN = Message(
    "Germain's shocks for 2010-2020 cover a decade with no long fall in prices. Those of "
    "2020-2021 rest on eighteen months; the green index's advantage there comes from its drift of "
    "48.77%, "
    "and reverses without it. CAC 40 ESG was back-filled before March 2021."
)


def _name(*parts: object) -> str:
    return re.sub(r"\W+", "_", "_".join(map(str, parts)).lower())


def _equity(name: str, pct: float) -> pl.DataFrame:
    return uniform_rows(name, "equity", -round(abs(pct) / 100, 6))


def _transition(jump: float) -> pl.DataFrame:
    name = f"transition_{-jump * 100:.0f}"
    return uniform_rows(name, "equity", -published_add_ons()[jump], "add")


def _long_history() -> pl.DataFrame:
    return _equity(
        "equity_1973_2022", min(published_table("equity_transition_results")["base_shock_pct"])
    )


def _spread(column: str) -> pl.DataFrame:
    return spread_rows(f"spread_{column}", published_factors(column))


def _indices() -> list[pl.DataFrame]:
    rows = published_table("equity_recalibration_results")["index", "period", "method", "shock_pct"]
    return [*(_equity(_name(*row[:3]), row[3]) for row in rows.rows()), _long_history()]


def _spreads() -> list[pl.DataFrame]:
    columns = published_table("qis4_spread_factors").columns[1:]
    return [_spread(column.removesuffix("_pct")) for column in columns]


def _combined(jump: float | None) -> list[pl.DataFrame]:
    """The variants that fit the published totals; the source does not name them."""
    lapse = uniform_rows("mass_lapse_13", "mass_lapse", 0.13)
    parts = [_long_history(), _spread("msci_2014_2021"), lapse]
    return parts if jump is None else [*parts, _transition(jump)]


def _germain() -> list[pl.DataFrame]:
    periods = {"A": "2010-2020", "B": "2020-2021"}
    historical = published_table("equity_historical_shocks").filter(period=periods["A"])
    simulated = published_table("equity_black_scholes")["index", "period", "shock_pct"]
    return [
        _equity(_name(row["index"], row["period"], method), row[f"{method}_quantile_pct"])
        for row in historical.to_dicts()
        for method in ("empirical", "normal")
    ] + [
        _equity(_name(index, periods[period], "black_scholes"), pct)
        for index, period, pct in simulated.rows()
    ]


def _built(name: str, parts: Callable[[], Iterable[pl.DataFrame]], *caveats: str) -> Dataset:
    return shock_set(f"builtin:{name}", pl.concat(parts(), how="diagonal_relaxed"), caveats)


_ALL = (_LONG_HISTORY, _SPREAD, _LAPSE)
_SETS: dict[str, tuple[Callable[[], Iterable[pl.DataFrame]], tuple[str, ...]]] = {
    "sustainability-equity": (_indices, (_EIGHT_YEARS, _LONG_HISTORY)),
    "sustainability-transition": (lambda: map(_transition, published_add_ons()), (_TRANSITION,)),
    "sustainability-spread": (_spreads, (_SPREAD,)),
    "sustainability-combined": (partial(_combined, None), _ALL),
    **{
        f"sustainability-combined-{size}": (partial(_combined, -size / 100), (*_ALL, _TRANSITION))
        for size in (40, 50, 60)
    },
    "green-brown-indices": (_germain, (_GERMAIN,)),
}
SHOCK_SETS = {
    name: partial(_built, name, parts, *caveats) for name, (parts, caveats) in _SETS.items()
}
