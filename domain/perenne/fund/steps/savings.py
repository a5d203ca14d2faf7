"""Savings contracts. Exits, premiums and switches fall mid-step; maturities at the year-end.

Each loop runs over the scenarios of a block. A strand follows one unit of money in a contract
whose insured stays alive; the cohort's weights then bring in its size and its deaths.
"""

from typing import NamedTuple

from perenne.compiled import compiled, inlined, summing
from perenne.fund.steps.charges import (
    commissions,
    deflated,
    over_step,
    policy_expenses,
    shocked_rate,
    variable_expenses,
)
from perenne.fund.steps.inputs import EURO_SAVINGS, UNIT_LINKED, Contracts, Group, Strand
from perenne.fund.steps.state import (
    END,
    MIDDLE,
    Flows,
    Liabilities,
    Path,
    Pool,
    Step,
    Today,
    Volumes,
)
from perenne.portfolio.fold import POLICIES


class Terms(NamedTuple):
    """What governs one strand during one step."""

    lapse: float
    lapse_change: float
    lapse_limit: float
    partial_surrender: float
    elapsed: float
    length: float
    guaranteed_rate: float
    premium: float
    euro_bought: float
    units_bought: float
    to_units: float
    to_euro: float
    kept_on_switch: float


class Moves(NamedTuple):
    """One strand's step in one scenario. Values are those of the middle of the step."""

    lapsed: float
    leaving: float
    """The share of the reserves surrendered, in whole or in part."""
    euro_value: float
    euro_switched: float
    euro_staying: float
    late: float
    unit_value: float
    units_switched: float
    units_staying: float
    premium: float


@inlined
def terms_of(group: Group, strand: Strand, contracts: Contracts, step: Step) -> Terms:
    schedule = contracts.savings_schedule[strand.cohort, step.year]
    partial = shocked_rate(schedule.partial_surrender, strand.lapse_change, strand.lapse_limit)
    premium = step.length if strand.takes_premiums and step.year < group.premium_years else 0.0
    invested = 1.0 - group.premium_loading
    return Terms(
        schedule.lapse,
        strand.lapse_change,
        strand.lapse_limit,
        over_step(partial, step.elapsed, step.length),
        step.elapsed,
        step.length,
        group.guaranteed_rate,
        premium,
        invested * (1.0 - group.premium_unit_linked_share),
        invested * group.premium_unit_linked_share,
        over_step(group.switch_to_unit_linked, step.elapsed, step.length),
        over_step(group.switch_to_euro, step.elapsed, step.length),
        1.0 - group.switch_loading,
    )


@inlined
def moves_of(path: Path, terms: Terms, pool: Pool, today: Today, s: int) -> Moves:
    """Money that leaves during the year earns the guaranteed rate and no bonus."""
    date = terms.elapsed + terms.length / 2
    yearly = min(1.0, max(0.0, terms.lapse + pool.dynamic_lapse[s]))
    yearly = shocked_rate(yearly, terms.lapse_change, terms.lapse_limit)
    lapse = over_step(yearly, terms.elapsed, terms.length)
    stay = (1.0 - lapse) * (1.0 - terms.partial_surrender)
    euro_value = path.euro[s] + terms.guaranteed_rate * (path.euro[s] * date - path.late[s])
    unit_value = path.units[s] * today.half_growth[s]
    premium = terms.premium * path.in_force[s] * (1.0 - lapse)
    euro_switched = euro_value * stay * terms.to_units
    units_switched = unit_value * stay * terms.to_euro
    euro_in = premium * terms.euro_bought + units_switched * terms.kept_on_switch
    units_in = premium * terms.units_bought + euro_switched * terms.kept_on_switch
    euro_stay = stay * (1.0 - terms.to_units)
    return Moves(
        path.in_force[s] * lapse,
        1.0 - stay,
        euro_value,
        euro_switched,
        path.euro[s] * euro_stay + euro_in,
        path.late[s] * euro_stay + euro_in * date,
        unit_value,
        units_switched,
        unit_value * stay - units_switched + units_in,
        premium,
    )


@compiled
def advance_strand(
    path: Path,
    strand: Strand,
    terms: Terms,
    pool: Pool,
    contracts: Contracts,
    book: Liabilities,
    step: Step,
) -> None:
    """Move one strand through the step, and add it to its group's volumes."""
    total, today = book.volumes, book.today
    weights = contracts.savings_weights[strand.cohort]
    euro, units = weights[strand.first_amount], weights[strand.second_amount]
    euro_held, euro_living = euro[step.number].opening, euro[step.number].surviving
    units_held, units_living = units[step.number].opening, units[step.number].surviving
    counted = 1.0 if strand.counts_policies else 0.0
    policies = counted * weights[POLICIES, step.number].opening
    policies_living = counted * weights[POLICIES, step.number].surviving
    for s in range(step.lanes):
        moves = moves_of(path, terms, pool, today, s)
        in_force = path.in_force[s]
        total.euro_held[s] += path.euro[s] * euro_held
        total.euro_died[s] += moves.euro_value * (euro_held - euro_living)
        total.euro_surrendered[s] += moves.euro_value * moves.leaving * euro_living
        total.euro_switched[s] += moves.euro_switched * euro_living
        total.euro_staying[s] += moves.euro_staying * euro_living
        total.euro_late[s] += moves.late * euro_living
        total.units_held[s] += moves.unit_value * units_held
        total.units_died[s] += moves.unit_value * (units_held - units_living)
        total.units_surrendered[s] += moves.unit_value * moves.leaving * units_living
        total.units_switched[s] += moves.units_switched * units_living
        total.units_staying[s] += moves.units_staying * units_living
        total.premiums[s] += moves.premium * euro_living
        total.policies[s] += in_force * policies
        total.claims[s] += in_force * (policies - policies_living) + moves.lapsed * policies_living
        path.euro[s] = moves.euro_staying
        path.late[s] = moves.late
        path.units[s] = moves.units_staying * total.unit_growth[s]
        path.in_force[s] = in_force - moves.lapsed


@inlined
def reserve_outgo(
    group: Group,
    commission_rate: float,
    held: float,
    died: float,
    surrendered: float,
    premiums: float,
    switched: float,
) -> float:
    """All that one side of a contract pays out, given its volumes."""
    benefits = died + surrendered * (1.0 - group.surrender_penalty)
    expenses = variable_expenses(group, held, benefits, premiums, switched)
    return benefits + expenses + commissions(group, commission_rate, held, premiums) - premiums


@summing
def cost_strand(
    path: Path,
    strand: Strand,
    terms: Terms,
    group: Group,
    pool: Pool,
    disability_cost: float,
    book: Liabilities,
    step: Step,
) -> None:
    """What one unit of each weight costs in this step: the fold, run backwards."""
    today = book.today
    held = value = surrendered = switched = premium = 0.0
    unit_value = units_surrendered = units_switched = covered = indexed = lapsed = 0.0
    for s in range(step.lanes):
        moves = moves_of(path, terms, pool, today, s)
        deflator = today.middle_deflator[s]
        held += path.euro[s] * deflator
        value += moves.euro_value * deflator
        surrendered += moves.euro_value * moves.leaving * deflator
        switched += moves.euro_switched * deflator
        premium += moves.premium * deflator
        unit_value += moves.unit_value * deflator
        units_surrendered += moves.unit_value * moves.leaving * deflator
        units_switched += moves.units_switched * deflator
        covered += path.in_force[s] * deflator
        indexed += path.in_force[s] * today.expense_index[s] * deflator
        lapsed += moves.lapsed * today.expense_index[s] * deflator

    # The dead are those of the opening weight who are not in the surviving one.
    costs = book.savings_costs[strand.cohort]
    euro, rate = costs[strand.first_amount, step.number], group.reserve_commission
    euro.opening += reserve_outgo(group, rate, held * step.length, value, 0.0, 0.0, 0.0)
    euro.surviving += reserve_outgo(group, rate, 0.0, -value, surrendered, premium, switched)
    units, rate = costs[strand.second_amount, step.number], group.unit_linked_commission
    units.opening += reserve_outgo(group, rate, unit_value * step.length, unit_value, 0.0, 0.0, 0.0)
    units.surviving += reserve_outgo(
        group, rate, 0.0, -unit_value, units_surrendered, 0.0, units_switched
    )
    if strand.counts_policies:
        policies = costs[POLICIES, step.number]
        policies.opening += policy_expenses(group, indexed * step.length, indexed)
        policies.opening += disability_cost * covered
        policies.surviving += policy_expenses(group, 0.0, lapsed - indexed)


@compiled
def pay_euro_side(
    group: Group, total: Volumes, pool: Pool, flows: Flows, today: Today, step: Step
) -> None:
    share = 1.0 - group.premium_unit_linked_share
    policy_share = 1.0 - group.unit_linked_share_of_policies
    for s in range(step.lanes):
        held, premiums = total.euro_held[s] * step.length, total.premiums[s] * share
        penalty = total.euro_surrendered[s] * group.surrender_penalty
        benefits = total.euro_died[s] + total.euro_surrendered[s] - penalty
        switched_in = total.units_switched[s] * (1.0 - group.switch_loading)
        switch_loading = total.euro_switched[s] * group.switch_loading
        loadings = premiums * group.premium_loading + switch_loading + penalty
        paid_out = benefits + total.euro_switched[s] - switch_loading - switched_in - premiums
        per_policy = policy_expenses(group, total.policies[s] * step.length, total.claims[s])
        flows.deaths[s] += total.euro_died[s]
        flows.surrenders[s] += total.euro_surrendered[s] - penalty
        flows.premiums[s] += premiums
        flows.switches[s] += total.euro_switched[s] - switch_loading - switched_in
        flows.expenses[s] += (
            variable_expenses(group, held, benefits, premiums, total.euro_switched[s])
            + per_policy * policy_share * today.expense_index[s]
        )
        flows.commissions[s] += commissions(group, group.reserve_commission, held, premiums)
        flows.loadings[s] += loadings
        flows.exit_interest[s] += paid_out + loadings + total.euro_staying[s] - total.euro_held[s]
        pool.principal[s] = total.euro_staying[s]
        pool.base[s] = total.euro_staying[s] - total.euro_late[s]


@compiled
def pay_unit_linked_side(
    group: Group, total: Volumes, flows: Flows, today: Today, step: Step
) -> None:
    """Units are sold to meet these flows and the fee; the general fund keeps the difference."""
    for s in range(step.lanes):
        held = total.units_held[s] * step.length
        premiums = total.premiums[s] * group.premium_unit_linked_share
        penalty = total.units_surrendered[s] * group.surrender_penalty
        benefits = total.units_died[s] + total.units_surrendered[s] - penalty
        switched_in = total.euro_switched[s] * (1.0 - group.switch_loading)
        switch_loading = total.units_switched[s] * group.switch_loading
        fee = total.units_staying[s] * group.unit_linked_fee * step.length
        per_policy = policy_expenses(group, total.policies[s] * step.length, total.claims[s])
        flows.deaths[s] += total.units_died[s]
        flows.surrenders[s] += total.units_surrendered[s] - penalty
        flows.premiums[s] += premiums
        flows.switches[s] += total.units_switched[s] - switch_loading - switched_in
        flows.expenses[s] += (
            variable_expenses(group, held, benefits, premiums, total.units_switched[s])
            + per_policy * group.unit_linked_share_of_policies * today.expense_index[s]
        )
        flows.commissions[s] += commissions(group, group.unit_linked_commission, held, premiums)
        flows.loadings[s] += premiums * group.premium_loading + switch_loading + penalty
        flows.fees[s] += fee
        flows.units_sold[s] += total.units_held[s] - total.units_staying[s] + fee


@compiled
def advance_savings(
    number: int, contracts: Contracts, disability_cost: float, book: Liabilities, step: Step
) -> None:
    """One group's step: deaths, surrenders, premiums, switches, fees and expenses."""
    group, pool, total, today = (
        contracts.groups[number],
        book.pools[number],
        book.volumes,
        book.today,
    )
    for position in range(group.first, group.last):
        strand, path = contracts.strands[position], book.paths[position]
        terms = terms_of(group, strand, contracts, step)
        if step.explain:
            cost_strand(path, strand, terms, group, pool, disability_cost, book, step)
        advance_strand(path, strand, terms, pool, contracts, book, step)
        maturing = contracts.savings_weights[
            strand.cohort, strand.first_amount, step.number
        ].maturing
        if maturing > 0.0:
            for s in range(step.lanes):
                today.maturing[s] += path.euro[s] * maturing
    pay_euro_side(group, total, pool, book.pending[MIDDLE, EURO_SAVINGS], today, step)
    pay_unit_linked_side(group, total, book.pending[MIDDLE, UNIT_LINKED], today, step)
    if step.closes_year:
        for s in range(step.lanes):
            today.unit_linked_reserves[s] += total.units_staying[s] * total.unit_growth[s]


@compiled
def mature(
    path: Path, strand: Strand, group: Group, contracts: Contracts, book: Liabilities, step: Step
) -> None:
    """Pay the contracts that reach their term, this year's bonus included."""
    weights, today = contracts.savings_weights[strand.cohort], book.today
    euro_weight = weights[strand.first_amount, step.number].maturing
    unit_weight = weights[strand.second_amount, step.number].maturing
    policies = weights[POLICIES, step.number].maturing if strand.counts_policies else 0.0
    if euro_weight + unit_weight + policies == 0.0:
        return
    euro, units = book.pending[END, EURO_SAVINGS], book.pending[END, UNIT_LINKED]
    share = group.unit_linked_share_of_policies
    for s in range(step.lanes):
        euro_due, units_due = path.euro[s] * euro_weight, path.units[s] * unit_weight
        claims = path.in_force[s] * policies
        handling = policy_expenses(group, 0.0, claims) * today.expense_index[s]
        euro.maturities[s] += euro_due
        euro.expenses[s] += euro_due * group.benefit_expense + handling * (1.0 - share)
        units.maturities[s] += units_due
        units.units_sold[s] += units_due
        units.expenses[s] += units_due * group.benefit_expense + handling * share
        today.unit_linked_reserves[s] -= units_due
        today.policies[s] -= claims


@summing
def cost_year_end(
    path: Path, strand: Strand, group: Group, levies: float, book: Liabilities, step: Step
) -> None:
    """As `cost_strand`, for levies, maturities and the reserves paid out at the horizon."""
    costs, today = book.savings_costs[strand.cohort], book.today
    euro, units = costs[strand.first_amount, step.number], costs[strand.second_amount, step.number]
    euro.surviving += levies
    for cost, reserve in ((euro, path.euro), (units, path.units)):
        value = deflated(reserve, today.end_deflator, step.lanes)
        cost.maturing += value * (1.0 + group.benefit_expense)
        if step.is_last:
            cost.surviving += value
            cost.maturing -= value
    if strand.counts_policies:
        claims = 0.0
        for s in range(step.lanes):
            claims += path.in_force[s] * today.expense_index[s] * today.end_deflator[s]
        costs[POLICIES, step.number].maturing += policy_expenses(group, 0.0, claims)


@summing
def deflated_interest(path: Path, pool: Pool, today: Today, step: Step) -> float:
    total = 0.0
    for s in range(step.lanes):
        interest = max(0.0, pool.credited_rate[s]) * (path.euro[s] - path.late[s])
        total += interest * today.end_deflator[s]
    return total


@compiled
def credit_savings(number: int, contracts: Contracts, book: Liabilities, step: Step) -> None:
    """Add the year's interest, less social levies, to one group's contracts."""
    group, pool = contracts.groups[number], book.pools[number]
    flows, levy_rate = book.pending[END, EURO_SAVINGS], group.levy_rate
    for s in range(step.lanes):
        flows.social_levies[s] += levy_rate * max(0.0, pool.credited_rate[s]) * pool.base[s]
    for position in range(group.first, group.last):
        strand, path = contracts.strands[position], book.paths[position]
        levies = (
            levy_rate * deflated_interest(path, pool, book.today, step) if step.explain else 0.0
        )
        for s in range(step.lanes):
            rate = pool.credited_rate[s] - levy_rate * max(0.0, pool.credited_rate[s])
            path.euro[s] += rate * (path.euro[s] - path.late[s])
            path.late[s] = 0.0
        if step.explain:
            cost_year_end(path, strand, group, levies, book, step)
        mature(path, strand, group, contracts, book, step)
