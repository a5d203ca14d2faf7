"""The weights that the fund aims at, date by date."""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from perenne.arrays import Floats, Ints
from perenne.errors import Fault
from perenne.findings import Finding
from perenne.fund.assumptions import FundAssumptions, Investment
from perenne.fund.steps.inputs import CASH
from perenne.messages import Message
from perenne.portfolio.assets.exposures import NOT_FOR_SALE
from perenne.portfolio.assets.pots import ASSET_CLASSES, class_names


def converging(opening: Floats, target: Floats, times: Floats, years: float) -> Floats:
    """(dates, classes): each year closes an equal part of the gap, until there is none."""
    closed = np.minimum(1.0, times / years) if years > 0 else np.ones(len(times))
    weights: Floats = opening + closed[:, None] * (target - opening)
    return weights


def class_targets(
    values: Floats, assumptions: FundAssumptions, times: Floats, calendar_year: int
) -> Floats:
    investment = assumptions.investment
    opening = values / values.sum() if values.sum() > 0 else np.eye(len(values))[CASH]
    if not investment.target:
        return converging(opening, opening, times, 0)
    target = np.array([investment.target.get(name, 0.0) for name in ASSET_CLASSES])
    years = (investment.convergence_year or calendar_year) - calendar_year
    return converging(opening, target / target.sum(), times, years)


def pot_weights(
    pots: pl.DataFrame, sector_weights: Mapping[int, Mapping[str, float]], years: Ints
) -> Floats:
    """(years, pots). A sector's weight is shared between its pots as they opened."""
    weights = np.tile(pots["purchase_weight"].to_numpy(), (len(years), 1))
    dates, equities = (
        sorted(sector_weights),
        ((pots["asset_class"] == "equity") & ~pots["not_for_sale"]).to_numpy(),
    )
    for sector in set(pots["own_sector"].filter(equities)) if dates else ():
        own = equities & (pots["own_sector"] == sector).to_numpy()
        path = np.interp(years, dates, [sector_weights[date].get(sector, 0.0) for date in dates])
        sizes = pots["size"].to_numpy()[own]
        weights[:, own] = path[:, None] * (sizes / sizes.sum() if sizes.any() else 0.0)
    if dates and equities.any():
        weights[:, equities] /= weights[:, equities].sum(axis=1, keepdims=True)
    return weights


def plan_faults(
    holdings: pl.DataFrame, assumptions: FundAssumptions, source: str, prefix: str = ""
) -> list[Fault]:
    """A class that is held must be named, lest it be sold off by oversight."""
    investment, is_held = assumptions.investment, holdings["market_value"].to_numpy() > 0
    is_held &= ~holdings.select(NOT_FOR_SALE).to_series().to_numpy()
    faults, kind = [], class_names(holdings)
    unnamed = set(kind[is_held].tolist()) - {*investment.target, "cash"}
    if investment.target and unnamed:
        cause = Message(
            "gives no weight to {names}, which the fund holds; write 0 to sell it",
            names=sorted(unnamed),
        )
        faults.append(Fault(source, cause, column=f"{prefix}investment.target"))
    held = {sector or "" for sector in holdings["sector"].to_numpy()[is_held & (kind == "equity")]}
    for year, weights in investment.sector_weights.items():
        for sector in sorted(name for name in set(weights) - held if weights[name] > 0):
            cause = Message("is not the sector of any equity held")
            faults.append(
                Fault(source, cause, None, f"{prefix}investment.sector_weights.{year}", sector)
            )
    return faults


def corridor_findings(investment: Investment) -> Iterator[Finding]:
    """A corridor that cannot hold back any trade at a year-end."""
    named, key = set(investment.corridor), "assumptions.investment.corridor"
    if investment.method == "full":
        aimed_at = {name for name, weight in investment.target.items() if weight > 0}
        if named and (pinned := sorted({*aimed_at, "cash"} - named)):
            yield Finding(
                "corridor_incomplete",
                "note",
                "assumptions.investment.corridor has no effect at year-ends: the full method "
                "trades every class as soon as one leaves its corridor, and none is set for "
                "{classes}.",
                about=key,
                classes=pinned,
            )
    elif named - {"cash"}:
        yield Finding(
            "corridor_ignored",
            "note",
            "The corridor of {classes} has no effect at year-ends: the {method} method looks at "
            "that of cash alone.",
            about=key,
            classes=sorted(named - {"cash"}),
            method=investment.method,
        )
