"""Posting the contracts' flows to the best estimate, the year's accounts and cash."""

from perenne.compiled.functions import compiled, inlined
from perenne.compiled.lanes import Lanes, in_every_lane, summed
from perenne.compiled.records import Record, items
from perenne.fund.steps.accounts import PREMIUMS
from perenne.fund.steps.inputs import UNIT_LINKED
from perenne.fund.steps.state import Explanation, Fund, Liabilities, Step


@inlined
def clear(record: Record) -> None:
    amounts = items(record)
    for item in range(len(amounts)):
        amounts[item] = 0.0


@compiled
def post(
    when: int,
    deflator: Lanes,
    cash_deflator: Lanes,
    fund: Fund,
    book: Liabilities,
    explanation: Explanation,
    step: Step,
) -> None:
    """Pay the flows that are pending for one moment of the step.

    `deflator` is that moment's, and `cash_deflator` that of the date to which cash has already
    earned interest: what is paid earlier gives some of it back.
    """
    paid = -book.pending[when, UNIT_LINKED].units_sold
    for segment in range(len(book.posted)):
        amounts, so_far = items(book.pending[when, segment]), items(book.posted[segment])
        if step.explain:
            values, weight = explanation.deflated[step.year, segment], deflator * step.today.weight
            for item in range(len(amounts)):
                values[item] += summed(amounts[item] * weight)
        outgo = in_every_lane(0.0)
        for item in range(PREMIUMS):
            outgo += amounts[item]
        outgo -= amounts[PREMIUMS]
        for item in range(len(amounts)):
            so_far[item] += amounts[item]
            amounts[item] = 0.0
        fund.sheet.best_estimate[segment] += outgo * deflator
        paid += outgo
    interest = paid * (deflator / cash_deflator - 1.0)
    fund.sheet.cash -= paid + interest
    fund.year.cash_interest -= interest
    fund.year.net_cash_paid += paid


@inlined
def close_ledger(fund: Fund, book: Liabilities, explanation: Explanation, step: Step) -> None:
    for segment in range(len(book.posted)):
        bonuses = items(book.discretionary[segment])
        for item in range(PREMIUMS):
            fund.sheet.fdb[segment] += bonuses[item]
        if step.explain:
            amounts, sums = items(book.posted[segment]), explanation.nominal[step.year, segment]
            values = explanation.discretionary[step.year, segment]
            for item in range(len(amounts)):
                sums[item] += summed(amounts[item] * step.today.weight)
                values[item] += summed(bonuses[item] * step.today.weight)
        clear(book.posted[segment])
        clear(book.discretionary[segment])
