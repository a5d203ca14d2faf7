"""Posting the contracts' flows to the best estimate, the year's accounts and cash."""

from perenne.compiled import compiled, dot
from perenne.fund.steps.charges import clear
from perenne.fund.steps.inputs import UNIT_LINKED
from perenne.fund.steps.state import PREMIUMS, Funds, Ledger, Liabilities, Step
from perenne.market.curve import Floats


@compiled
def post(
    when: int,
    deflator: Floats,
    cash_deflator: Floats,
    book: Liabilities,
    ledger: Ledger,
    funds: Funds,
    step: Step,
) -> None:
    """Pay the flows that are pending for one moment of the step.

    `deflator` is that moment's, and `cash_deflator` that of the date to which cash has already
    earned interest: what is paid earlier gives some of it back.
    """
    today = book.today
    for s in range(step.lanes):
        today.cash_paid[s] = -book.pending[when, UNIT_LINKED].units_sold[s]
    for segment in range(ledger.pending.shape[1]):
        clear(today.outgo)
        for component in range(ledger.pending.shape[2]):
            amounts = ledger.pending[when, segment, component]
            so_far = ledger.year_to_date[segment, component]
            sign = 1.0 if component < PREMIUMS else -1.0 if component == PREMIUMS else 0.0
            if step.explain:
                value = dot(amounts, deflator, step.lanes)
                ledger.deflated[step.year, segment, component] += value
            for s in range(step.lanes):
                today.outgo[s] += sign * amounts[s]
                so_far[s] += amounts[s]
                amounts[s] = 0.0
        for s in range(step.lanes):
            ledger.best_estimate[segment, s] += today.outgo[s] * deflator[s]
            today.cash_paid[s] += today.outgo[s]
    for s in range(step.lanes):
        interest = today.cash_paid[s] * (deflator[s] / cash_deflator[s] - 1.0)
        funds.sheets[s].cash -= today.cash_paid[s] + interest
        funds.accounts[s].cash_interest -= interest
        funds.accounts[s].net_cash_paid += today.cash_paid[s]


@compiled
def close_ledger(ledger: Ledger, step: Step) -> None:
    for segment in range(ledger.year_to_date.shape[0]):
        for component in range(ledger.year_to_date.shape[1]):
            amounts = ledger.year_to_date[segment, component]
            if step.explain:
                for s in range(step.lanes):
                    ledger.nominal[step.year, segment, component] += amounts[s]
            clear(amounts)
