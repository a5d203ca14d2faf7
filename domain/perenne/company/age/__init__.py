"""`age`: the company and its market a real-world year later."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import polars as pl
from msgspec.structs import replace as changed

from perenne.company.age import renewals
from perenne.company.age.accounts import closed_accounts
from perenne.company.age.outside import outside_aged
from perenne.company.company import COMPANY, Company
from perenne.company.market import Market
from perenne.fund.euro_fund import EuroFund
from perenne.fund.membership import rows_of
from perenne.fund.roll_forward.fund import roll_forward
from perenne.fund.roll_forward.year import RealWorldYear
from perenne.solvency.assumptions import SolvencyAssumptions


@dataclass(frozen=True, eq=False)
class Year:
    """What happens in it, and the market on which it closes."""

    events: RealWorldYear
    closing: Market
    symmetric_adjustment: float | None
    renewed: Mapping[str, int] = field(default_factory=dict)
    """Some of `renewals.renewable`. The rest runs off."""


def age(company: Company, market: Market, year: Year) -> tuple[Company, Market]:
    """Each fund's year passes through the valuation's own recurrence, on one path."""
    events, funds, accounts = year.events, {}, {}
    company = _with_mortality(company, events.mortality_during)
    company, due = renewals.prolonged(company, year.renewed)
    for name, fund in company.funds.items():
        funds[name], accounts[name] = _fund_aged(fund, _events_of(name, events, company.treasury))
    aged = renewals.reissued(replace(company, funds=funds), due, events.closing_curve)
    aged, outside = outside_aged(aged, company, events, year.renewed, accounts)
    provisions = aged.other_provisions - company.other_provisions
    aged, whole = closed_accounts(aged, accounts, outside, provisions, events.payout)
    premiums = whole["premiums"] + whole["new_euro_reserves"]
    solvency = _solvency_aged(company, aged, premiums, year.symmetric_adjustment)
    closing = replace(year.closing, scenarios=market.scenarios, threads=market.threads)
    accounts[COMPANY] = whole
    return replace(aged, solvency=solvency, accounts=accounts, tax_when_stated=None), closing


def _with_mortality(company: Company, change: tuple[float, ...] | None) -> Company:
    """For the year's own deaths. Ageing then leaves the lasting change in its place."""
    if change is None:
        return company
    funds, protection = dict(company.funds), company.protection
    for name, fund in funds.items():
        if (tables := fund.tables.during(change)) is not fund.tables:
            funds[name] = replace(fund, tables=tables)
    if protection:
        protection = replace(protection, tables=protection.tables.during(change))
    return replace(company, funds=funds, protection=protection)


def _written(rows: pl.DataFrame | None) -> tuple[float, float]:
    """The euro and the unit-linked reserves of new contracts."""
    if rows is None:
        return 0.0, 0.0
    return float(rows["euro_reserve"].to_numpy().sum()), float(
        rows["unit_linked_reserve"].to_numpy().sum()
    )


def _events_of(name: str, events: RealWorldYear, treasury: str) -> RealWorldYear:
    """A fund writes its own contracts, at its share of their cost. The treasury pays dividends."""
    rows = None if events.new_business is None else rows_of(events.new_business, name)
    share = sum(_written(rows)) / (sum(_written(events.new_business)) or 1.0)
    return replace(
        events,
        new_business=None if rows is None or rows.is_empty() else rows,
        new_business_cost=events.new_business_cost * share,
        dividend=events.dividend * (name == treasury),
    )


def _fund_aged(before: EuroFund, events: RealWorldYear) -> tuple[EuroFund, dict[str, float]]:
    fund, accounts = roll_forward(before, events)
    if events.new_business is not None:
        # An insurer that still writes business is no nearer the end of its fixed expenses.
        expenses = changed(
            fund.assumptions.expenses, fixed_years=before.assumptions.expenses.fixed_years
        )
        fund = replace(fund, assumptions=changed(fund.assumptions, expenses=expenses))
    euro, units = _written(events.new_business)
    return fund, accounts | {
        "new_euro_reserves": euro,
        "new_unit_linked_reserves": units,
        "acquisition_cost": events.new_business_cost,
        "planned_dividend": events.dividend,
    }


def _solvency_aged(
    before: Company,
    after: Company,
    premiums: float,
    symmetric_adjustment: float | None,
) -> SolvencyAssumptions:
    """Figures that belong to one date move with it. What is known by its amount alone stays."""

    def growth(*columns: str) -> float | None:
        old, new = (
            sum(
                float(fund.lines[n].to_numpy().sum())
                for fund in each.funds.values()
                for n in columns
            )
            for each in (before, after)
        )
        return new / old if old > 0 else None

    solvency = before.solvency.without_stated_amounts().for_holdings(after.holdings["holding_id"])
    units, expenses = growth("unit_linked_reserve"), solvency.unit_linked_expenses
    tax, run_off = (
        solvency.deferred_tax,
        min(1.0, growth("euro_reserve", "unit_linked_reserve") or 0.0),
    )
    return changed(
        solvency,
        symmetric_adjustment=symmetric_adjustment,
        premiums=premiums,
        previous_premiums=premiums if solvency.premiums is None else solvency.premiums,
        unit_linked_expenses=None if units is None or expenses is None else expenses * units,
        own_funds=changed(solvency.own_funds, foreseeable_dividends=0.0),
        deferred_tax=changed(
            tax,
            recoverable_asset=tax.recoverable_asset * run_off,
            demonstrated_asset=tax.demonstrated_asset * run_off,
        ),
    )
