"""`age`: the company and its market a real-world year later."""

from dataclasses import dataclass, replace

from msgspec.structs import replace as changed

from perenne.company.company import Company
from perenne.company.market import Market
from perenne.fund.euro_fund import EuroFund
from perenne.fund.roll_forward.fund import roll_forward
from perenne.fund.roll_forward.year import RealWorldYear
from perenne.solvency.assumptions import SolvencyAssumptions


@dataclass(frozen=True, eq=False)
class Year:
    """What happens in it, and the market on which it closes."""

    events: RealWorldYear
    closing: Market
    symmetric_adjustment: float | None


def age(company: Company, market: Market, year: Year) -> tuple[Company, Market]:
    """The year passes through the valuation's own recurrence, on one path."""
    before, events = company.fund, year.events
    fund, accounts = roll_forward(before, events)
    written = {"euro_reserve": 0.0, "unit_linked_reserve": 0.0}
    if events.new_business is not None:
        written = {name: float(events.new_business[name].to_numpy().sum()) for name in written}
        # An insurer that still writes business is no nearer the end of its fixed expenses.
        expenses = changed(
            fund.assumptions.expenses, fixed_years=before.assumptions.expenses.fixed_years
        )
        fund = replace(fund, assumptions=changed(fund.assumptions, expenses=expenses))
    accounts |= {
        "new_euro_reserves": written["euro_reserve"],
        "new_unit_linked_reserves": written["unit_linked_reserve"],
        "acquisition_cost": events.new_business_cost,
        "planned_dividend": events.dividend,
    }
    premiums = accounts["premiums"] + written["euro_reserve"]
    solvency = _a_year_on(company.solvency, before, fund, premiums, year.symmetric_adjustment)
    closing = replace(year.closing, scenarios=market.scenarios, threads=market.threads)
    return Company(fund, solvency, accounts=accounts), closing


def _a_year_on(
    solvency: SolvencyAssumptions,
    before: EuroFund,
    after: EuroFund,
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
