"""`age`: the company and its market a real-world year later."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import polars as pl
from msgspec.structs import replace as changed

from perenne.company import renewals
from perenne.company.company import COMPANY, Company
from perenne.company.market import Market
from perenne.company.outside.protection import a_year_on
from perenne.company.outside.supplied import Supplied
from perenne.company.outside.treaties import PROTECTION, Treaty
from perenne.company.valued.reinsurance import reinsurers_part
from perenne.fund.euro_fund import EuroFund
from perenne.fund.explanation.totals import total_accounts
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
    aged, outside = _outside_aged(aged, company, year, accounts)
    provisions = aged.other_provisions - company.other_provisions
    aged, whole = _closed(aged, accounts, outside, provisions, events.payout)
    premiums = whole["premiums"] + whole["new_euro_reserves"]
    solvency = _a_year_on(company, aged, premiums, year.symmetric_adjustment)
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


def _outside_aged(
    company: Company,
    opening: Company,
    year: Year,
    accounts: Mapping[str, Mapping[str, float]],
) -> tuple[Company, tuple[float, float]]:
    """Other business and treaties a year on, and the cash that each of the two has brought."""
    protection, events, outgo, ceded = company.protection, year.events, 0.0, 0.0
    supplied: dict[str, Supplied] = {}
    if protection:
        protection, outgo = a_year_on(protection, events.inflation, events.mortality, year.renewed)
    for treaty in company.treaties.values():
        if treaty.kind == "mass_lapse":
            ceded += treaty.premium * min(1.0, treaty.years(opening.date))
        elif treaty.covers == PROTECTION:
            ceded -= treaty.share * outgo
        else:
            ceded += _owed_to_reinsurer(treaty, opening, company, accounts[treaty.covers])
    for name, business in company.supplied.items():
        later = business.renewed if name in year.renewed else business.a_year_on
        left, paid = later(events.closing_curve)
        supplied |= {name: left} if left else {}
        outgo += paid
    treaties = {
        name: treaty
        for name, treaty in company.treaties.items()
        if (treaty.end_date is None or treaty.end_date > company.date)
        and (protection or treaty.covers != PROTECTION)
    }
    return replace(company, protection=protection, supplied=supplied, treaties=treaties), (
        -outgo,
        -ceded,
    )


def _owed_to_reinsurer(
    treaty: Treaty, opening: Company, closing: Company, year: Mapping[str, float]
) -> float:
    """Its share of the result. Its part of the holdings also changes hands, at market value."""
    before, after = opening.funds[treaty.covers], closing.funds[treaty.covers]
    result = treaty.share * _result_on_provisions(year)
    if treaty.covers == closing.treasury:
        after = replace(after, books=replace(after.books, assets=after.books.assets - result))
    gains = float((after.holdings["market_value"] - after.holdings["book_value"]).sum())
    return result + (reinsurers_part(treaty, before) - reinsurers_part(treaty, after)) * gains


def _result_on_provisions(year: Mapping[str, float]) -> float:
    """Before tax: what the euro business and the assets behind its provisions have earned. That
    includes their part of what went to the capitalisation reserve and the PRE, which the insurer
    keeps."""
    share = year["policyholders_share"]
    own = (1 - share) * year["financial_income"] + year["shareholders_gains"]
    own -= share * (year["capitalisation_transfer"] + year["liquidity_charge"])
    return (
        year["net_result"] + year["tax"] + year["debt_interest"] - year["unit_linked_result"] - own
    )


def _closed(
    company: Company,
    accounts: Mapping[str, Mapping[str, float]],
    cash: tuple[float, float],
    provisions: float,
    payout: float,
) -> tuple[Company, dict[str, float]]:
    """Each fund has paid tax and a dividend as if it stood alone. The treasury settles the
    difference with those of the whole company."""
    whole, rules = total_accounts([*accounts.values()]), company.funds[company.treasury].assumptions
    business, reinsurance = cash[0] - provisions, cash[1]
    taxable = whole["taxable_profit"] + business + reinsurance - company.tax_losses
    company = replace(company, tax_losses=max(0.0, -taxable))
    whole |= {"other_business_result": business, "reinsurance_result": reinsurance}
    if len(accounts) == 1 and not any(cash) and not provisions:
        return company, whole
    notional = rules.tax.corporate * sum(
        accounts[name]["capitalisation_transfer"]
        * fund.assumptions.investment.capitalisation_net_of_tax
        for name, fund in company.funds.items()
    )
    more_tax = rules.tax.corporate * max(0.0, taxable) - notional - whole["tax"]
    result = whole["net_result"] + business + reinsurance - more_tax
    profits = sum(max(0.0, year["net_result"]) for year in accounts.values())
    more_dividend = max(
        -whole["dividend"],
        payout * rules.profit_sharing.dividend_share * (max(0.0, result) - profits),
    )
    received = sum(cash) - more_tax - more_dividend
    changes = {
        "tax": more_tax,
        "dividend": more_dividend,
        "debts": provisions,
        "equity": received - provisions,
    }
    changes |= dict.fromkeys(("cash", "market_assets", "book_assets"), received)
    changes |= {"net_cash_paid": -received, "taxable_profit": business + reinsurance}
    whole |= {name: whole[name] + change for name, change in changes.items()} | {
        "net_result": result
    }
    return company.settled(received, provisions), whole


def _a_year_on(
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
