"""One real-world year, through the valuation's own recurrence. The closing state opens the next."""

import calendar
import datetime
from dataclasses import replace

import numpy as np
import polars as pl
from msgspec.structs import replace as changed

from perenne.datasets import Dataset
from perenne.formats.insurer.holdings import BOND_TYPES
from perenne.fund.assumptions import FundAssumptions
from perenne.fund.brought_forward import BroughtForward
from perenne.fund.euro_fund import EuroFund, book_value
from perenne.fund.model import FundModel
from perenne.fund.opening_books import OpeningBooks
from perenne.fund.preparation.expected_rate import smoothed_rates
from perenne.fund.projection import project_one_path
from perenne.fund.repricing import at_values
from perenne.fund.roll_forward.calls import with_calls_decided
from perenne.fund.roll_forward.contracts import aged_lines
from perenne.fund.roll_forward.holdings import aged_holdings
from perenne.fund.roll_forward.purchases import bond_issuers
from perenne.fund.roll_forward.year import RealWorldYear
from perenne.fund.steps.accounts import Accounts
from perenne.market.curve import Curve, Floats
from perenne.market.scenarios.scenario_set import ScenarioSet, central_path
from perenne.portfolio.assets.exposures import Exposures, unit_linked_values


def roll_forward(fund: EuroFund, year: RealWorldYear) -> tuple[EuroFund, dict[str, float]]:
    """The fund a year later, and that year's accounts before new business and extra dividend."""
    path = _path(year, fund.grid.steps_per_year, fund.terms)
    fund = replace(fund, holdings=with_calls_decided(fund.holdings, year))
    model = FundModel(fund, path, year.opening_curve, threads=1)
    case = model.base_case
    closing = project_one_path(case.model, case.opening)
    sheet, date = closing.sheet[0], _next_year(fund.date)
    assumptions = fund.assumptions

    lines = aged_lines(model.contracts, case.model.contracts, closing.paths, closing.floors)
    paid_out, received = year.new_business_cost + year.dividend, 0.0
    if year.new_business is not None and len(year.new_business):
        written = Dataset("policies", f"new business of {date.year}", year.new_business)
        new = fund.lines_for(written, date)
        lines = pl.concat([lines, new], how="diagonal_relaxed")
        received = float(new["euro_reserve"].to_numpy().sum())

    before, after = (float(each["policy_count"].to_numpy().sum()) for each in (fund.lines, lines))
    growth = after / before if assumptions.expenses.fixed_follows_book and before else 1.0
    assumptions = _aged_expectations(assumptions, case.model.market.reference_rate)
    assumptions = _aged_assumptions(assumptions, year, float(sheet["last_credited_rate"]), growth)
    issuers = (
        fund.brought_forward.issuers if fund.brought_forward else bond_issuers(model.assets.bonds)
    )
    derivatives, premiums = _aged_derivatives(model, year)
    cash = float(sheet["cash"]) + received - paid_out - premiums
    holdings = aged_holdings(model, closing.rungs, closing.holdings, cash, issuers, year)
    books = OpeningBooks(
        book_value(holdings, derivatives),
        float(lines["euro_reserve"].to_numpy().sum()),
        sheet["ppe"].copy(),
        float(sheet["liquidity_reserve"]),
        float(sheet["capitalisation_reserve"]),
        float(sheet["equity"]) - paid_out,
        liquidity_deferral=float(sheet["liquidity_deferral"]),
    )
    promises = model.contracts.promise_keys(years_on=1)
    brought_forward = BroughtForward(
        case.model.plan.targets[-1],
        model.rules["share_of_policies"][0],
        dict(zip(promises, closing.pools["credited_rate"].tolist(), strict=True)),
        float(case.model.market.mean_reference_rate[1, 0]),
        float(sheet["tax_losses"]),
        float(sheet["legal_deficit"]),
        issuers,
    )
    tables = fund.tables.changed(year.mortality)
    aged = EuroFund(
        date,
        assumptions,
        lines,
        holdings,
        books,
        tables,
        fund.grid,
        brought_forward,
        fund.laws,
        fund.funding.at(date),
    )
    aged = replace(aged, derivatives=derivatives)
    return _with_spreads(aged, year), dict(
        zip(Accounts.fields(), closing.accounts[0].tolist(), strict=True)
    )


def _aged_derivatives(model: FundModel, year: RealWorldYear) -> tuple[pl.DataFrame | None, float]:
    """Those that are left, and the premiums of those that were bought anew."""
    if model.derivatives is None:
        return None, 0.0
    lines = model.derivatives.later(1.0, year.closing_curve, year.equity_return)
    premiums = float(lines.filter("renewed")["book_value"].sum())
    return None if lines.is_empty() else lines.drop("renewed"), premiums


def _next_year(date: datetime.date) -> datetime.date:
    last_day = calendar.monthrange(date.year + 1, date.month)[1]
    return date.replace(year=date.year + 1, day=min(date.day, last_day))


def _path(year: RealWorldYear, steps_per_year: int, terms: int) -> ScenarioSet:
    """Cash earns the opening rate. Prices move evenly from the opening curve's forward prices to
    the closing curve's."""
    break_even = Curve.flat(year.break_even)
    forward = central_path(year.opening_curve, break_even, 1, steps_per_year, terms)
    elapsed = forward.times[:, None]
    surprise = year.closing_curve.discount(np.arange(1, terms + 1)) / forward.zero_coupon[-1, 0]
    by_date = np.tile(np.append(1.0, surprise[:-1]), (steps_per_year + 1, 1))
    by_date[-1] = surprise
    return replace(
        forward,
        zero_coupon=forward.zero_coupon * (by_date**elapsed)[:, None, :],
        equity=(1 + year.equity_return) ** elapsed,
        real_estate=(1 + year.property_return) ** elapsed,
        inflation=(1 + year.inflation) ** elapsed,
        sectors={name: (1 + rate) ** elapsed for name, rate in year.sector_returns.items()},
        is_real_world=True,
    )


def _aged_expectations(assumptions: FundAssumptions, reference: Floats) -> FundAssumptions:
    """Policyholders remember the year's rates, and the budget has one year less."""
    rule, sharing = assumptions.expected_rate, assumptions.profit_sharing
    if rule.weight < 1 or rule.opening is not None:
        rule = changed(rule, opening=float(smoothed_rates(reference, assumptions)[1, 0]))
    sharing = changed(sharing, budget=sharing.budget[1:])
    return changed(assumptions, expected_rate=rule, profit_sharing=sharing)


def _aged_assumptions(
    assumptions: FundAssumptions, year: RealWorldYear, credited_rate: float, growth: float
) -> FundAssumptions:
    """Amounts move to the new date's euros, and periods shorten by a year. Fixed expenses take
    the book's `growth`."""
    expenses = assumptions.expenses
    prices = (1 + year.inflation) * (1 + expenses.inflation_margin)
    products = {
        name: changed(
            product,
            premium_years=max(0, product.premium_years - 1),
            expense_per_policy=product.expense_per_policy * prices,
            expense_per_claim=product.expense_per_claim * prices,
        )
        for name, product in assumptions.products.items()
    }
    years = max(0, expenses.fixed_years - 1)
    return changed(
        assumptions,
        products=products,
        expenses=changed(
            expenses, fixed=expenses.fixed * prices * growth, fixed_years=years, one_off=0.0
        ),
        opening=changed(assumptions.opening, last_credited_rate=credited_rate),
    )


def _with_spreads(fund: EuroFund, year: RealWorldYear) -> EuroFund:
    """The year's change in spreads on the bonds that ageing does not reprice one by one:
    perpetuals, and those inside funds, unit-linked ones included. Each moves by its duration."""
    if not any(year.spread_changes.values()):
        return fund
    funds, lines = fund.assumptions.unit_linked_funds, fund.lines
    unit_values = unit_linked_values(lines, funds)
    break_even = Curve.flat(year.break_even)
    exposures = Exposures(fund.holdings, funds, unit_values, year.closing_curve, break_even)
    change = year.spread_change(pl.when(~pl.col("looked_through")).then("sector"))
    is_left = (pl.col("asset_class") == "bond") & ~pl.col("asset_type").is_in(BOND_TYPES)
    kept = pl.when(is_left).then((-change * pl.col("duration")).exp()).otherwise(1.0)
    values = exposures.values * exposures.table.select(kept).to_series().to_numpy()
    repriced = at_values(fund, exposures, values)
    # The year's new contracts come last, and buy their units at the closing prices.
    older = len(lines) - (0 if year.new_business is None else len(year.new_business))
    return replace(repriced, lines=pl.concat([repriced.lines[:older], lines[older:]]))
