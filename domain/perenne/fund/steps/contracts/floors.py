"""Floors on units. They are settled, and charged for, at the prices of the step's end.

Nothing shares their cost: units are outside the profit-sharing account (A132-11).
"""

from perenne.compiled.functions import inlined
from perenne.compiled.lanes import Lanes, summed
from perenne.fund.steps.inputs import SECOND, UNIT_LINKED, Contracts, Group
from perenne.fund.steps.state import END, MIDDLE, Explanation, Liabilities, Step


@inlined
def advance_floor(
    position: int,
    group: Group,
    growth: Lanes,
    staying: Lanes,
    contracts: Contracts,
    book: Liabilities,
    sums: Explanation,
    step: Step,
) -> Lanes:
    """The step's dead get their floor, and those who are `staying` in units pay the charge.

    `growth` is that of the units, net of their fee. Returns the units that the charge takes.
    """
    strand, floor, today = contracts.strands[position], book.floors[position], step.today
    weights = contracts.savings_weights[step.number, position, SECOND]
    runs = step.year < strand.floor_years
    units = floor.units * growth
    at_risk = max(0.0, (strand.death_floor if runs else 0.0) * floor.share - units)
    rate = group.floor_charge if runs or strand.maturity_floor > 0.0 else 0.0
    charge = staying * min(units, (rate * units + group.floor_risk_charge * at_risk) * step.length)
    floor.share *= staying
    floor.units = units * staying - charge
    book.paths[position].units -= charge

    flows = book.pending[MIDDLE, UNIT_LINKED]
    taken: Lanes = charge * weights.surviving
    paid = at_risk * (weights.opening - weights.surviving) / today.half_growth
    flows.deaths += paid
    flows.floor_benefits += paid
    flows.fees += taken / today.half_growth
    flows.units_sold += taken / today.half_growth
    if step.explain:
        cost = sums.savings_costs[step.number, position, SECOND]
        value = summed(at_risk * today.end_deflator * today.weight)
        cost.opening += value
        cost.surviving -= value
    return taken


@inlined
def pay_maturity_floor(
    position: int, contracts: Contracts, book: Liabilities, sums: Explanation, step: Step
) -> None:
    floor, flows = book.floors[position], book.pending[END, UNIT_LINKED]
    lacking = max(0.0, contracts.strands[position].maturity_floor * floor.share - floor.units)
    paid = lacking * contracts.savings_weights[step.number, position, SECOND].maturing
    flows.maturities += paid
    flows.floor_benefits += paid
    if step.explain:
        value = summed(lacking * step.today.end_deflator * step.today.weight)
        sums.savings_costs[step.number, position, SECOND].maturing += value
