"""The company at one date of a pathway, with what the ORSA keeps of the way there."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from perenne.company.age import Year, age
from perenne.company.company import Company
from perenne.company.market import Market
from perenne.company.value import Position, value
from perenne.company.valued.best_estimate import fund_metrics
from perenne.formats.insurer.assets.holding_columns import IS_SHARE
from perenne.orsa.bridge import parts_of_own_funds
from perenne.orsa.climate.recalibrated import Recalibrations
from perenne.orsa.climate.sector_losses import Losses, Shortfalls, with_year
from perenne.orsa.sales import reserves_in, with_volume

col = pl.col
PROPERTY = "(property)"
"""Stands among the labels of equities."""

_FUND_METRICS = ("assets", "best_estimate", "best_estimate_se", "fdb", "tvog", "pvfp", "leak")
_ADJUSTMENTS = ("symmetric_adjustment", "volatility_adjustment")


@dataclass(frozen=True, eq=False)
class Stage:
    company: Company
    market: Market
    brown_shares: Mapping[str, float]
    """Of each label of equities."""
    losses: Losses = field(default_factory=dict)
    """Since the opening date."""
    accounts: tuple[Mapping[str, Mapping[str, float]], ...] = ()
    """Of each year that has passed, as in `Company`."""
    recalibrations: Recalibrations | None = None
    actions: tuple[tuple[int, str, int, float], ...] = ()
    """What the capital policy has done: the year, the action, its recovery rule and its size."""


@dataclass(frozen=True, eq=False)
class Step:
    """One year of a route."""

    year: Year
    shortfalls: Shortfalls | None
    """None where the losses of sectors are not followed."""
    keeps_provisions_level: bool = False
    """Its new business is then scaled to that end, and cut by the share `sales_cut`."""
    sales_cut: float = 0.0


def _provisions(company: Company) -> float:
    return sum(reserves_in(fund.lines) for fund in company.funds.values())


def _aged(stage: Stage, step: Step) -> tuple[Company, Market]:
    """Closing provisions are nearly linear in the volume written, so two trials find it."""

    def writing(multiple: float) -> tuple[Company, Market]:
        year = replace(step.year, events=with_volume(step.year.events, multiple))
        return age(stage.company, stage.market, year)

    sales = step.year.events.new_business
    if not step.keeps_provisions_level or sales is None or not reserves_in(sales):
        return age(stage.company, stage.market, step.year)
    closed = writing(0.0)
    left = _provisions(closed[0])
    if (lacking := _provisions(stage.company) - left) <= 0:
        return closed
    trial = lacking / reserves_in(sales)
    return writing((1 - step.sales_cut) * trial * lacking / (_provisions(writing(trial)[0]) - left))


def next_stage(stage: Stage, step: Step) -> Stage:
    company, market = _aged(stage, step)
    losses, accounts = stage.losses, (*stage.accounts, company.accounts)
    if step.shortfalls is not None:
        holdings = stage.company.holdings, company.holdings
        losses = with_year(losses, *holdings, step.year.events, step.shortfalls)
    return replace(stage, company=company, market=market, losses=losses, accounts=accounts)


def position_values(position: Position) -> dict[str, Any]:
    """A position's metrics, checks and findings, as plain JSON values."""
    capital = position.capital
    names = (*_FUND_METRICS, *position.figures.metrics(), *_ADJUSTMENTS)
    return {
        "metrics": {name: float(capital.metrics[name]) for name in names},
        "checks": {
            check.name: [bool(check.passed), {name: float(x) for name, x in check.figures.items()}]
            for check in capital.checks
        },
        "findings": [finding.to_record() for finding in capital.findings],
    }


def solvency_at(stage: Stage) -> dict[str, Any]:
    """The full standard formula at one date, as plain JSON values."""
    return solvency_of(stage, value(stage.company, stage.market))


def solvency_of(stage: Stage, position: Position) -> dict[str, Any]:
    """The same, once the stage has been valued."""
    found = position_values(position)
    adjustments = {name: found["metrics"].pop(name) for name in _ADJUSTMENTS}
    metrics = _book_metrics(stage) | {"net_assets": position.valued.base.net_assets} | adjustments
    metrics["ten_year_rate"] = position.curves.basic.spot[9]
    return found | {
        "date": stage.company.date.isoformat(),
        "binding_interest_shock": position.stressed.bscr.by_name()["interest"].binding or None,
        "regime": stage.market.regime.name,
        "metrics": found["metrics"] | {name: float(amount) for name, amount in metrics.items()},
        "losses": [[*key, loss] for key, loss in stage.losses.items()],
        "funds": {
            name: fund_metrics(fund)
            for name, fund in position.valued.funds.items()
            if len(position.valued.funds) > 1
        },
        "recalibrated": stage.recalibrations.at(position) if stage.recalibrations else [],
        "accounts": list(stage.accounts),
        "actions": [list(action) for action in stage.actions],
        "own_funds": parts_of_own_funds(position),
    }


def _held(holdings: pl.DataFrame, column: str) -> dict[str, float]:
    """Equities by label, and property."""
    label = pl.when(IS_SHARE).then(col("sector").fill_null("")).otherwise(pl.lit(PROPERTY))
    lines = holdings.filter(IS_SHARE | (col("asset_type") == "property")).select(label, column)
    held: dict[str, float] = {}
    for name, amount in lines.rows():
        held[name] = held.get(name, 0.0) + amount
    return held


def _book_metrics(stage: Stage) -> dict[str, float]:
    holdings, books = stage.company.holdings, [fund.books for fund in stage.company.funds.values()]
    market, book = (_held(holdings, name) for name in ("market_value", "book_value"))
    metrics = {"book_equity": sum(each.equity for each in books)}
    metrics["ppe"] = sum(float(each.ppe.sum()) for each in books)
    metrics["euro_reserves"] = sum(each.reserves for each in books)
    if book.get(PROPERTY, 0.0) > 0:
        metrics["property_unrealised"] = market[PROPERTY] / book[PROPERTY] - 1
    for values in (market, book):
        values.pop(PROPERTY, None)
    if min(sum(market.values()), sum(book.values())) > 0:
        brown = sum(stage.brown_shares.get(label, 0.0) * amount for label, amount in market.items())
        metrics["equity_unrealised"] = sum(market.values()) / sum(book.values()) - 1
        metrics["brown_share"] = brown / sum(market.values())
    return metrics
