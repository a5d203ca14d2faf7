"""The insurer at one date of a pathway: how it passes a year, and how it is valued there."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl
from msgspec.structs import replace as changed

from perenne.datasets import Dataset
from perenne.fund.ageing import age
from perenne.fund.insurer import Insurer
from perenne.fund.passing_year import PassingYear
from perenne.results import Result
from perenne.solvency.assumptions import SolvencyAssumptions
from perenne.solvency.curves import RegimeCurves
from perenne.solvency.figures import Stressed, solvency_figures, stress
from perenne.solvency.reporting.caveats import position_warnings
from perenne.solvency.revaluation import ValuedFund
from perenne.studies.own_risk.cases import IS_SHARE
from perenne.studies.own_risk.later_markets import DatedCurve
from perenne.studies.own_risk.losses import Losses, Shortfalls, with_year
from perenne.studies.own_risk.repricing import with_spreads
from perenne.studies.valuing.assumptions import Assumptions
from perenne.studies.valuing.fund_result import fund_summary
from perenne.studies.valuing.settings import FundSettings
from perenne.studies.valuing.setup import Setup, curves_of, value_fund

col = pl.col
PROPERTY = "(property)"
"""Stands among the labels of equities."""

_FUND_METRICS = ("assets", "best_estimate", "best_estimate_se", "fdb", "tvog", "pvfp", "leak")


@dataclass(frozen=True, eq=False)
class Standing:
    insurer: Insurer
    solvency: SolvencyAssumptions
    curve: DatedCurve
    brown_shares: Mapping[str, float]
    """Of each label of equities."""
    scenarios: Dataset | None = None
    """A supplied set, which fits the opening curve alone."""
    losses: Losses = field(default_factory=dict)
    """Since the opening date."""
    accounts: tuple[dict[str, float], ...] = ()
    """Of each year that has passed."""


@dataclass(frozen=True, eq=False)
class Step:
    """One year of a route."""

    year: PassingYear
    curve: DatedCurve
    symmetric_adjustment: float | None
    shortfalls: Shortfalls


def passed(standing: Standing, step: Step) -> Standing:
    before, year = standing.insurer, step.year
    insurer, accounts = age(before, year)
    insurer = with_spreads(insurer, year)
    written = {"euro_reserve": 0.0, "unit_linked_reserve": 0.0}
    if year.new_business is not None:
        written = {name: float(year.new_business[name].to_numpy().sum()) for name in written}
        # An insurer that still writes business is no nearer the end of its fixed expenses.
        expenses = changed(
            insurer.assumptions.expenses, fixed_years=before.assumptions.expenses.fixed_years
        )
        insurer = replace(insurer, assumptions=changed(insurer.assumptions, expenses=expenses))
    accounts |= {
        "new_euro_reserves": written["euro_reserve"],
        "new_unit_linked_reserves": written["unit_linked_reserve"],
        "acquisition_cost": year.new_business_cost,
        "planned_dividend": year.dividend,
    }
    losses = with_year(standing.losses, before.holdings, insurer.holdings, year, step.shortfalls)
    premiums = accounts["premiums"] + written["euro_reserve"]
    solvency = _a_year_on(standing.solvency, before, insurer, premiums, step.symmetric_adjustment)
    history = (*standing.accounts, accounts)
    return Standing(insurer, solvency, step.curve, standing.brown_shares, None, losses, history)


def _held(holdings: pl.DataFrame, column: str) -> dict[str, float]:
    """Equities by label, and property."""
    label = pl.when(IS_SHARE).then(col("sector").fill_null("")).otherwise(pl.lit(PROPERTY))
    lines = holdings.filter(IS_SHARE | (col("asset_type") == "property")).select(label, column)
    held: dict[str, float] = {}
    for name, value in lines.rows():
        held[name] = held.get(name, 0.0) + value
    return held


def _a_year_on(
    solvency: SolvencyAssumptions,
    before: Insurer,
    after: Insurer,
    premiums: float,
    symmetric_adjustment: float | None,
) -> SolvencyAssumptions:
    """Figures that belong to one date move with it. Whatever lies outside the fund stays."""

    def growth(*columns: str) -> float | None:
        old, new = (float(each.lines.select(columns).to_numpy().sum()) for each in (before, after))
        return new / old if old > 0 else None

    units, expenses = growth("unit_linked_reserve"), solvency.unit_linked_expenses
    tax, run_off = (
        solvency.deferred_tax,
        min(1.0, growth("euro_reserve", "unit_linked_reserve") or 0.0),
    )
    held = set(after.holdings["holding_id"])
    return changed(
        solvency,
        symmetric_adjustment=symmetric_adjustment,
        premiums=premiums,
        previous_premiums=premiums if solvency.premiums is None else solvency.premiums,
        unit_linked_expenses=None if units is None or expenses is None else expenses * units,
        long_term_equity_from_2027=tuple(
            h for h in solvency.long_term_equity_from_2027 if h in held
        ),
        own_funds=changed(solvency.own_funds, foreseeable_dividends=0.0),
        surplus_funds=changed(solvency.surplus_funds, admissible=None),
        deferred_tax=changed(
            tax,
            net_liability=None,
            recoverable_asset=tax.recoverable_asset * run_off,
            demonstrated_asset=tax.demonstrated_asset * run_off,
        ),
    )


def valued_at(standing: Standing, settings: FundSettings) -> tuple[ValuedFund, RegimeCurves]:
    """On scenarios drawn for that date's curve, from the same random numbers at every date."""
    insurer, curve = standing.insurer, standing.curve
    dated = changed(settings, valuation_date=insurer.date, curve=curve.settings)
    curves = curves_of(dated, curve.quotes, curve.regime)
    grid = changed(
        settings.scenarios, years=insurer.grid.years, steps_per_year=insurer.grid.steps_per_year
    )
    assert isinstance(insurer.assumptions, Assumptions)
    setup = Setup(insurer, insurer.assumptions, curve.regime, curves)
    supplied = {} if standing.scenarios is None else {"scenarios": standing.scenarios}
    return value_fund(setup, changed(settings, scenarios=grid), supplied)


def position_values(stressed: Stressed, summary: Result) -> dict[str, Any]:
    """A position's metrics, checks and warnings, as plain JSON values. `summary` is the fund's."""
    figures, curves = solvency_figures(stressed), stressed.curves.result
    checks = {
        check.name: [bool(check.passed), {name: float(x) for name, x in check.figures.items()}]
        for check in summary.checks + curves.checks
    }
    return {
        "metrics": {name: float(value) for name, value in figures.metrics().items()},
        "checks": checks,
        "warnings": summary.warnings + curves.warnings + position_warnings(stressed, figures),
    }


def solvency_at(standing: Standing, settings: FundSettings) -> dict[str, Any]:
    """The full standard formula at one date, as plain JSON values."""
    valued, curves = valued_at(standing, settings)
    stressed = stress(valued, curves, standing.curve.regime, standing.solvency)
    summary = fund_summary(valued)
    position = position_values(stressed, summary)
    metrics = {name: summary.metrics[name] for name in _FUND_METRICS} | position["metrics"]
    metrics |= _book_metrics(standing) | {
        "net_assets": valued.base.net_assets,
        "symmetric_adjustment": stressed.scenarios.symmetric_adjustment,
        "volatility_adjustment": curves.volatility_adjustment,
        "ten_year_rate": curves.basic.spot[9],
    }
    return position | {
        "date": standing.insurer.date.isoformat(),
        "binding_interest_shock": stressed.bscr.by_name()["interest"].binding or None,
        "regime": standing.curve.regime.name,
        "metrics": {name: float(value) for name, value in metrics.items()},
        "losses": [[*key, loss] for key, loss in standing.losses.items()],
        "accounts": list(standing.accounts),
    }


def _book_metrics(standing: Standing) -> dict[str, float]:
    insurer = standing.insurer
    market, book = (_held(insurer.holdings, name) for name in ("market_value", "book_value"))
    metrics = {"book_equity": insurer.books.equity, "ppe": float(insurer.books.ppe.sum())}
    metrics["euro_reserves"] = insurer.books.reserves
    if book.get(PROPERTY, 0.0) > 0:
        metrics["property_unrealised"] = market[PROPERTY] / book[PROPERTY] - 1
    for values in (market, book):
        values.pop(PROPERTY, None)
    if min(sum(market.values()), sum(book.values())) > 0:
        brown = sum(
            standing.brown_shares.get(label, 0.0) * value for label, value in market.items()
        )
        metrics["equity_unrealised"] = sum(market.values()) / sum(book.values()) - 1
        metrics["brown_share"] = brown / sum(market.values())
    return metrics
