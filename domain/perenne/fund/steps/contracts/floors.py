"""Floors on units. They are settled, and charged for, at the prices of the step's end.

Nothing shares their cost: units are outside the profit-sharing account (A132-11).
"""

from perenne.compiled.functions import inlined
from perenne.compiled.lanes import Lanes
from perenne.fund.steps.accounts import Flows
from perenne.fund.steps.contracts.surrenders import Stock
from perenne.fund.steps.inputs import UNIT_LINKED, Group, Strand
from perenne.fund.steps.state import MIDDLE, Floor, Liabilities, Step


@inlined
def advance_floor(
    position: int,
    strand: Strand,
    group: Group,
    growth: Lanes,
    staying: Lanes,
    weights: Stock,
    book: Liabilities,
    step: Step,
) -> None:
    """The step's dead get their floor, and those who are `staying` in units pay the charge.

    `growth` is that of the units, net of their fee.
    """
    floor, today = book.floors[position], step.today
    runs = step.year < strand.floor_years
    units = floor.units * growth
    at_risk = max(0.0, (strand.death_floor if runs else 0.0) * floor.share - units)
    rate = group.floor_charge if runs or strand.maturity_floor > 0.0 else 0.0
    charge = staying * min(units, (rate * units + group.floor_risk_charge * at_risk) * step.length)
    floor.share *= staying
    floor.units = units * staying - charge
    book.paths[position].units -= charge

    flows = book.pending[MIDDLE, UNIT_LINKED]
    taken = charge * weights.staying * today.half_discount
    paid = at_risk * (weights.held - weights.living) * today.half_discount
    flows.deaths += paid
    flows.floor_benefits += paid
    flows.fees += taken
    flows.units_sold += taken
    if step.explain:
        cost, value = book.costs[position], at_risk * today.end_deflator * today.weight
        cost.held += value
        cost.living -= value


@inlined
def lacking_at_term(strand: Strand, floor: Floor) -> Lanes:
    return max(0.0, strand.maturity_floor * floor.share - floor.units)


@inlined
def pay_maturity_floor(strand: Strand, floor: Floor, maturing: Lanes, flows: Flows) -> None:
    paid = lacking_at_term(strand, floor) * maturing
    flows.maturities += paid
    flows.floor_benefits += paid
