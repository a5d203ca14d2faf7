"""Savings contracts. Exits, premiums and switches fall mid-step; maturities at the year-end.

Each loop runs over the scenarios of a block. A strand follows one unit of money in a contract
whose insured stays alive; the cohort's weights then bring in its size and its deaths.
"""

from perenne.compiled import Records, compiled, inlined
from perenne.fund.steps.charges import over_step, policy_expenses, shocked_rate, variable_expenses
from perenne.fund.steps.inputs import EURO_SAVINGS, UNIT_LINKED, Contracts, Group, Schedule, Strand
from perenne.fund.steps.savings_costs import cost_interest, cost_step, cost_year_end, measure
from perenne.fund.steps.savings_flows import (
    Terms,
    exit_value,
    pay_euro_side,
    pay_unit_linked_side,
    terms_of,
)
from perenne.fund.steps.state import END, MIDDLE, Liabilities, Path, Pool, Step, Today, Volumes
from perenne.market.curve import Floats
from perenne.portfolio.fold import POLICIES
from perenne.portfolio.savings import Survival


@inlined
def set_lapses(total: Volumes, pool: Pool, strand: Strand, schedule: Schedule, step: Step) -> None:
    """The share of a strand's policies that do not lapse in the step."""
    structural, change, limit = schedule.lapse, strand.lapse_change, strand.lapse_limit
    for s in range(step.lanes):
        yearly = min(1.0, max(0.0, structural + pool.dynamic_lapse[s]))
        total.stay[s] = 1.0 - shocked_rate(yearly, change, limit)
    if step.length < 1.0:
        for s in range(step.lanes):
            total.stay[s] = 1.0 - over_step(1.0 - total.stay[s], step.elapsed, step.length)


@inlined
def decrement(
    amounts: Floats,
    stay: Floats,
    kept: float,
    weights: Survival,
    sums: tuple[Floats, Floats, Floats],
    lanes: int,
) -> None:
    """Take out surrenders, and add up what is held, what survives deaths, and what stays."""
    held, living, staying = sums
    opening, surviving = weights.opening, weights.surviving
    for s in range(lanes):
        amount = amounts[s]
        left = amount * stay[s] * kept
        held[s] += amount * opening
        living[s] += amount * surviving
        staying[s] += left * surviving
        amounts[s] = left


@inlined
def surrender(
    path: Path,
    strand: Strand,
    group: Group,
    weights: Records,
    kept: float,
    total: Volumes,
    step: Step,
) -> None:
    """`kept` is what partial surrenders leave of the reserves."""
    euro, stay, lanes = weights[strand.first_amount, step.number], total.stay, step.lanes
    sums = (total.euro_held, total.euro_living, total.euro_staying)
    decrement(path.euro, stay, kept, euro, sums, lanes)
    if group.has_inflows:
        sums = (total.late_held, total.late_living, total.late_staying)
        decrement(path.late, stay, kept, euro, sums, lanes)
    if group.has_units:
        sums = (total.units_held, total.units_living, total.units_staying)
        decrement(path.units, stay, kept, weights[strand.second_amount, step.number], sums, lanes)
    counted = 1.0 if strand.counts_policies else 0.0
    opening = counted * weights[POLICIES, step.number].opening
    surviving = counted * weights[POLICIES, step.number].surviving
    for s in range(lanes):
        in_force = path.in_force[s]
        total.policies[s] += in_force * opening
        total.claims[s] += in_force * (opening - stay[s] * surviving)
        path.in_force[s] = in_force * stay[s]


@compiled
def invest(
    path: Path,
    terms: Terms,
    premium: float,
    weight: float,
    total: Volumes,
    today: Today,
    lanes: int,
) -> None:
    """Premiums and switches. Euros that come in are marked with their date."""
    for s in range(lanes):
        paid = premium * path.in_force[s]
        to_units = terms.to_units * exit_value(path.euro[s], path.late[s], terms)
        to_euro = terms.to_euro * path.units[s] * today.half_growth[s]
        euro_in = paid * terms.euro_bought + to_euro * terms.kept_on_switch
        units_in = paid * terms.units_bought + to_units * terms.kept_on_switch
        total.premiums[s] += paid * weight
        path.euro[s] = path.euro[s] * (1.0 - terms.to_units) + euro_in
        path.late[s] = path.late[s] * (1.0 - terms.to_units) + euro_in * terms.date
        path.units[s] = path.units[s] * (1.0 - terms.to_euro) + units_in / today.half_growth[s]


@compiled
def advance_savings(
    number: int, contracts: Contracts, disability_cost: float, book: Liabilities, step: Step
) -> None:
    """One group's step: deaths, surrenders, premiums, switches, fees and expenses."""
    group, total, today = contracts.groups[number], book.volumes, book.today
    pool, terms = book.pools[group.pool], terms_of(group, step)
    for position in range(group.first, group.last):
        strand, path = contracts.strands[position], book.paths[position]
        weights = contracts.savings_weights[strand.cohort]
        schedule = contracts.savings_schedule[strand.cohort, step.year]
        partial = shocked_rate(schedule.partial_surrender, strand.lapse_change, strand.lapse_limit)
        premium = terms.premium if strand.takes_premiums else 0.0
        before = measure(path, terms, today, step.lanes if step.explain else 0)
        set_lapses(total, pool, strand, schedule, step)
        kept = 1.0 - over_step(partial, step.elapsed, step.length)
        surrender(path, strand, group, weights, kept, total, step)
        if step.explain:
            after, costs = (
                measure(path, terms, today, step.lanes),
                book.savings_costs[strand.cohort],
            )
            cost_step(costs, strand, group, terms, before, after, premium, disability_cost, step)
        euro = weights[strand.first_amount, step.number]
        if group.has_inflows:
            invest(path, terms, premium, euro.surviving, total, today, step.lanes)
        if group.has_units:
            for s in range(step.lanes):
                path.units[s] *= total.unit_growth[s]
        if euro.maturing > 0.0:
            maturing = euro.maturing
            for s in range(step.lanes):
                today.maturing[s] += path.euro[s] * maturing
    pay_euro_side(group, terms, total, pool, book.pending[MIDDLE, EURO_SAVINGS], today, step)
    if group.has_units or group.unit_linked_share_of_policies > 0.0:
        pay_unit_linked_side(group, terms, total, book.pending[MIDDLE, UNIT_LINKED], today, step)


@compiled
def mature(
    path: Path,
    group: Group,
    weights: tuple[float, float, float],
    flows: Records,
    today: Today,
    step: Step,
) -> None:
    """Pay the contracts that reach their term, this year's bonus included."""
    euro_weight, unit_weight, policies = weights
    euro, units = flows[EURO_SAVINGS], flows[UNIT_LINKED]
    share = group.unit_linked_share_of_policies
    rate = variable_expenses(group, step, 0.0, 1.0, 0.0, 0.0)
    for s in range(step.lanes):
        euro_due, units_due = path.euro[s] * euro_weight, path.units[s] * unit_weight
        claims = path.in_force[s] * policies
        handling = policy_expenses(group, 0.0, claims) * today.expense_index[s]
        euro.maturities[s] += euro_due
        euro.expenses[s] += euro_due * rate + handling * (1.0 - share)
        units.maturities[s] += units_due
        units.units_sold[s] += units_due
        units.expenses[s] += units_due * rate + handling * share
        today.unit_linked_reserves[s] -= units_due
        today.policies[s] -= claims


@compiled
def credit_savings(number: int, contracts: Contracts, book: Liabilities, step: Step) -> None:
    """Add the year's interest, less social levies, to one group's contracts."""
    group, today = contracts.groups[number], book.today
    pool = book.pools[group.pool]
    for position in range(group.first, group.last):
        strand, path = contracts.strands[position], book.paths[position]
        if step.explain:
            cost_interest(book.savings_costs[strand.cohort], path, strand, pool, today, step)
        if group.has_inflows:
            for s in range(step.lanes):
                path.euro[s] += pool.kept_rate[s] * (path.euro[s] - path.late[s])
                path.late[s] = 0.0
        else:
            for s in range(step.lanes):
                path.euro[s] += pool.kept_rate[s] * path.euro[s]
        if step.explain:
            cost_year_end(book.savings_costs[strand.cohort], path, strand, group, today, step)
        weights = contracts.savings_weights[strand.cohort]
        maturing = (
            weights[strand.first_amount, step.number].maturing,
            weights[strand.second_amount, step.number].maturing,
            weights[POLICIES, step.number].maturing if strand.counts_policies else 0.0,
        )
        if maturing[0] + maturing[1] + maturing[2] > 0.0:
            mature(path, group, maturing, book.pending[END], today, step)
