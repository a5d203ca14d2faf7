"""The brown-minus-green factor from company data (Görgen et al., 2019; Roncalli et al., 2020)."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.calibration.shocks.settings import CarbonSettings
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.market.statistics.estimators import Dates
from perenne.messages import Message

col = pl.col
RANKINGS = {
    "emissions_to_revenue": col("emissions") / col("revenue"),
    "emissions_to_capitalisation": col("emissions") / col("capitalisation"),
    "carima": (2 + col("non_adaptability"))
    / 3
    * (0.7 * col("value_chain") + 0.3 * col("public_perception")),
    "score": col("score"),
    "reversed_score": -col("score"),
}
"""Higher is browner."""

_SIZE, _RANK = col("capitalisation"), col("brownness")
_SMALL = _SIZE.median() >= _SIZE
_GREEN, _BROWN = _RANK.quantile(0.3, "linear") >= _RANK, _RANK.quantile(0.7, "linear") < _RANK
_PORTFOLIOS = {
    "small brown": (0.5, _SMALL & _BROWN),
    "big brown": (0.5, ~_SMALL & _BROWN),
    "small green": (-0.5, _SMALL & _GREEN),
    "big green": (-0.5, ~_SMALL & _GREEN),
}


def ranked(companies: Dataset, settings: CarbonSettings) -> pl.DataFrame:
    """The rows that have both a size and a rank."""
    table = companies.table.with_columns(brownness=RANKINGS[settings.ranking])
    return table.drop_nulls(["brownness", "capitalisation"])


def brown_minus_green(
    companies: Dataset,
    names: Sequence[str],
    dates: Dates,
    returns: Floats,
    settings: CarbonSettings,
) -> tuple[Floats, list[str]]:
    """The factor at each date, and warnings. It is NaN in a year with no earlier figures.

    A yearly sort uses each company's latest figures from before that year.
    """
    table = ranked(companies, settings).filter(col("company").is_in(names)).sort("year", "company")
    if table.is_empty():
        needed = ", ".join(
            dict.fromkeys(["capitalisation", *RANKINGS[settings.ranking].meta.root_names()])
        )
        cause = Message(
            "has no company with returns and with {needed}, so no carbon factor can be built",
            needed=needed,
        )
        raise InputError(Fault(companies.name, cause))
    dated = not table["year"].has_nulls()
    if settings.sorting == "yearly" and not dated:
        raise InputError(Fault(companies.name, Message("is needed to sort yearly"), column="year"))
    warnings: list[str] = []
    if unranked := len(names) - table["company"].n_unique():
        warnings.append(
            Finding(
                "companies_not_ranked",
                "note",
                "{unranked} series lack the figures to rank them, and are not in the carbon "
                "factor.",
                about="inputs.companies",
                unranked=unranked,
            )
        )
    if settings.sorting == "once" or not dated:
        means = table.group_by("company", maintain_order=True).agg(_SIZE.mean(), _RANK.mean())
        warnings.append(
            Finding(
                "ranking_looks_ahead",
                "note",
                "The companies are sorted and weighted once for the whole period, which looks "
                "ahead.",
                about="carbon",
            )
        )
        return _factor(companies.name, means, names, dates, returns), warnings
    factor, years = np.full(len(dates), np.nan), dates.astype("datetime64[Y]").astype(int) + 1970
    for year in np.unique(years):
        here = years == year
        quoted = [
            name for name, own in zip(names, returns[here].T, strict=True) if np.isfinite(own).any()
        ]
        known = table.filter(col("year") < year, col("company").is_in(quoted))
        if known.height:
            latest = known.unique("company", keep="last", maintain_order=True)
            factor[here] = _factor(companies.name, latest, names, dates[here], returns[here])
    return factor, warnings


def _factor(
    source: str, table: pl.DataFrame, names: Sequence[str], dates: Dates, returns: Floats
) -> Floats:
    position = {name: column for column, name in enumerate(names)}
    factor, faults = np.zeros(len(dates)), []
    for label, (sign, member) in _PORTFOLIOS.items():
        held = table.filter(member)
        own = returns[:, [position[name] for name in held["company"]]]
        weights = np.isfinite(own) * held["capitalisation"].to_numpy()
        if (empty := weights.sum(axis=1) == 0).any():
            cause = Message(
                "leaves the {label} portfolio empty on {date}: of {count} companies, none of that "
                "size and colour has a return",
                label=label,
                date=dates[empty][0],
                count=table.height,
            )
            faults.append(Fault(source, cause))
        else:
            factor += sign * (np.nan_to_num(own) * weights).sum(axis=1) / weights.sum(axis=1)
    if faults:
        raise InputError(*faults)
    return factor
