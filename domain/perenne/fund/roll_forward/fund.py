"""One real-world year, through the valuation's own recurrence. The closing state opens the next."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl
from msgspec.structs import replace as changed

from perenne.arrays import Floats
from perenne.formats.insurer.assets.holding_columns import BOND_TYPES
from perenne.fund.assets.repricing import at_values
from perenne.fund.assumptions import FundAssumptions
from perenne.fund.brought_forward import BroughtForward
from perenne.fund.euro_fund import EuroFund, book_value
from perenne.fund.model import FundModel
from perenne.fund.opening_books import OpeningBooks
from perenne.fund.preparation.expected_rate import smoothed_rates
from perenne.fund.projection import project_one_path
from perenne.fund.roll_forward import new_business
from perenne.fund.roll_forward.bonds import LivedBonds
from perenne.fund.roll_forward.buildings import with_energy_classes
from perenne.fund.roll_forward.calls import with_calls_decided
from perenne.fund.roll_forward.contracts import aged_lines
from perenne.fund.roll_forward.holdings import aged_holdings
from perenne.fund.roll_forward.year import RealWorldYear, added_moves, by_issuer
from perenne.fund.steps.accounts import Accounts
from perenne.market.curve import Curve
from perenne.market.scenarios.scenario_set import ScenarioSet, central_path
from perenne.portfolio.assets.exposures import Exposures, unit_linked_values
from perenne.portfolio.dates import years_after


def roll_forward(fund: EuroFund, year: RealWorldYear) -> tuple[EuroFund, dict[str, float]]:
    """The fund a year later, and that year's accounts."""
    date, lived, late = years_after(fund.date, 1), _as_it_lives(fund, year), fund.lines.clear()
    if year.new_business is not None and len(year.new_business):
        share = new_business.opening_share(fund)
        early = new_business.of_year(fund, year, share, fund.date)
        late = new_business.of_year(fund, year, 1 - share, date)
        lived = new_business.with_contracts(lived, early)
    path = _path(year, fund.grid.steps_per_year, fund.terms)
    model = FundModel(lived, path, year.opening_curve, threads=1)
    bonds, received = LivedBonds(model, year), float(late["euro_reserve"].sum())
    case = bonds.in_place_of_those_of(model.base_case, fund.grid.steps_per_year)
    # The last premiums come in as a debt would, in time to be invested on the closing day.
    case.model.calendar["repaid"][-1] -= received
    closing = project_one_path(case.model, case.opening)
    sheet = closing.sheet[0]

    lines = aged_lines(model.contracts, closing)
    lines = pl.concat([lines, late], how="diagonal_relaxed", rechunk=True)
    derivatives, premiums = _aged_derivatives(model, year)
    cash = float(sheet["cash"]) - year.dividend - premiums
    holdings = aged_holdings(model, bonds.closing_lines(closing.rungs), closing.holdings, cash)
    books = OpeningBooks(
        book_value(holdings, derivatives),
        float(lines["euro_reserve"].to_numpy().sum()),
        sheet["ppe"].copy(),
        float(sheet["liquidity_reserve"]),
        float(sheet["capitalisation_reserve"]),
        float(sheet["equity"]) - year.dividend,
        liquidity_deferral=float(sheet["liquidity_deferral"]),
    )
    promises = model.contracts.promise_keys(years_on=1)
    earlier = fund.brought_forward.spread_moves if fund.brought_forward else {}
    brought_forward = BroughtForward(
        case.model.plan.targets[-1],
        model.rules["share_of_policies"][0],
        dict(zip(promises, closing.pools["credited_rate"].tolist(), strict=True)),
        float(case.model.market.mean_reference_rate[1, 0]),
        float(sheet["tax_losses"]),
        float(sheet["legal_deficit"]),
        bonds.issuers,
        added_moves(earlier, year.spread_changes),
    )
    before, after = (float(each["policy_count"].to_numpy().sum()) for each in (fund.lines, lines))
    assumptions = _aged_expectations(fund.assumptions, case.model.market.reference_rate)
    assumptions = changed(assumptions, expenses=assumptions.expenses.for_book(before, after))
    aged = replace(
        fund,
        date=date,
        assumptions=_aged_assumptions(assumptions, year, float(sheet["last_credited_rate"])),
        lines=lines,
        holdings=holdings,
        books=books,
        tables=fund.tables.changed(year.mortality),
        brought_forward=brought_forward,
        funding=fund.funding.at(date),
        derivatives=derivatives,
    )
    aged = with_energy_classes(_with_spreads(aged, year, earlier, len(late)), year.energy_classes)
    accounts = dict(zip(Accounts.fields(), closing.accounts[0].tolist(), strict=True))
    repriced = float(aged.holdings["market_value"].sum()) - float(holdings["market_value"].sum())
    changes = dict.fromkeys(("cash", "book_assets", "equity"), -year.dividend) | {
        "opening_reserves": fund.books.reserves - lived.books.reserves,
        "reserves": received,
        "debts": -received,
        "policies": float(late["policy_count"].sum()),
        "other_investments": repriced,
        "market_assets": repriced - year.dividend,
    }
    accounts |= {name: accounts[name] + change for name, change in changes.items()}
    return aged, accounts | {"unit_linked_reserves": float(aged.lines["unit_linked_reserve"].sum())}


def _as_it_lives(fund: EuroFund, year: RealWorldYear) -> EuroFund:
    """Premiums are paid whatever the contract boundary, and the plan sets costs and dividends."""
    given, sharing = fund.assumptions, fund.assumptions.profit_sharing
    products = {
        name: changed(product, premium_years=max(1, product.premium_years))
        for name, product in given.products.items()
    }
    if year.payout < 1:
        sharing = changed(
            sharing, dividend_share=sharing.dividend_share * year.payout, equity_cap=None
        )
    pays = fund.lines.select((pl.col("premium") + pl.col("additional_premium") > 0).any()).item()
    sells = year.new_business is not None
    assumptions = changed(
        given,
        products=products if pays or sells else given.products,
        expenses=changed(given.expenses, one_off=given.expenses.one_off + year.new_business_cost),
        profit_sharing=sharing,
    )
    holdings, grid = with_calls_decided(fund.holdings, year), fund.grid._replace(years=1)
    return replace(fund, assumptions=assumptions, holdings=holdings, grid=grid)


def _aged_derivatives(model: FundModel, year: RealWorldYear) -> tuple[pl.DataFrame | None, float]:
    """Those that are left, and the premiums of those that were bought anew."""
    if model.derivatives is None:
        return None, 0.0
    lines = model.derivatives.later(1.0, year.closing_curve, year.equity_return)
    premiums = float(lines.filter("renewed")["book_value"].sum())
    return None if lines.is_empty() else lines.drop("renewed"), premiums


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
    assumptions: FundAssumptions, year: RealWorldYear, credited_rate: float
) -> FundAssumptions:
    """Amounts move to the new date's euros, and the contract boundary rolls forward."""
    expenses = assumptions.expenses
    prices = (1 + year.inflation) * (1 + expenses.inflation_margin)
    products = {
        name: changed(
            product,
            expense_per_policy=product.expense_per_policy * prices,
            expense_per_claim=product.expense_per_claim * prices,
        )
        for name, product in assumptions.products.items()
    }
    years = max(0, expenses.fixed_years - 1)
    return changed(
        assumptions,
        products=products,
        expenses=changed(expenses, fixed=expenses.fixed * prices, fixed_years=years, one_off=0.0),
        opening=changed(assumptions.opening, last_credited_rate=credited_rate),
    )


def _with_spreads(
    fund: EuroFund, year: RealWorldYear, earlier: Mapping[str, float], late: int
) -> EuroFund:
    """The year's change in spreads on the bonds that ageing does not reprice one by one:
    perpetuals, and those inside funds, unit-linked ones included. Each moves by its duration, and
    earns what the `earlier` years added to its spread. The last lines are the `late` contracts."""
    if not any([*year.spread_changes.values(), *earlier.values()]):
        return fund
    funds, lines = fund.assumptions.unit_linked_funds, fund.lines
    unit_values = unit_linked_values(lines, funds)
    break_even = Curve.flat(year.break_even)
    exposures = Exposures(fund.holdings, funds, unit_values, year.closing_curve, break_even)
    sector = pl.when(~pl.col("looked_through")).then("sector")
    gain = by_issuer(earlier, sector) - year.spread_change(sector) * pl.col("duration")
    is_left = (pl.col("asset_class") == "bond") & ~pl.col("asset_type").is_in(BOND_TYPES)
    kept = pl.when(is_left).then(gain.exp()).otherwise(1.0)
    values = exposures.values * exposures.table.select(kept).to_series().to_numpy()
    repriced = at_values(fund, exposures, values)
    older = len(lines) - late  # the others buy their units at the closing prices
    units = pl.concat(
        [repriced.lines["unit_linked_reserve"][:older], lines["unit_linked_reserve"][older:]]
    )
    return replace(repriced, lines=lines.with_columns(units))
