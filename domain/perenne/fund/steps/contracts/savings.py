"""Savings contracts. Exits, premiums and switches fall mid-step; maturities at the year-end.

A strand follows one unit of money in a contract whose insured stays alive; the cohort's weights
then bring in its size and its deaths.
"""

from perenne.compiled.functions import inlined
from perenne.compiled.lanes import Lanes, in_every_lane, ratio
from perenne.compiled.records import Records
from perenne.fund.steps.contracts.charges import over_step, policy_expenses, variable_expenses
from perenne.fund.steps.contracts.floors import advance_floor, pay_maturity_floor
from perenne.fund.steps.contracts.savings_costs import (
    cost_bonus_step,
    cost_bonus_year_end,
    cost_interest,
    cost_step,
    cost_year_end,
)
from perenne.fund.steps.contracts.savings_flows import (
    Stock,
    Terms,
    Volumes,
    exit_value,
    pay_bonuses,
    pay_euro_side,
    pay_unit_linked_side,
    terms_of,
)
from perenne.fund.steps.inputs import (
    COUNT,
    EURO_SAVINGS,
    FIRST,
    SECOND,
    UNIT_LINKED,
    Contracts,
    Group,
    Schedule,
    Strand,
)
from perenne.fund.steps.state import END, MIDDLE, Explanation, Liabilities, Path, Pool, Step
from perenne.portfolio.contracts.life_shock import shocked_rate
from perenne.portfolio.contracts.savings import Survival


@inlined
def not_leaving(rate: Lanes, strand: Strand, step: Step) -> Lanes:
    """The share that a yearly rate of exits leaves in the step, under the strand's lapse shock."""
    if strand.lapse_change != 0.0:
        rate = shocked_rate(rate, strand.lapse_change, strand.lapse_limit)
    if step.length < 1.0:
        rate = over_step(rate, step)
    return 1.0 - rate


@inlined
def persistence(
    group: Group, pool: Pool, strand: Strand, schedule: Schedule, step: Step
) -> tuple[Lanes, Lanes]:
    """The share of a strand's policies that do not lapse in the step, and the share of their
    reserves that partial surrenders leave."""
    stay = not_leaving(min(1.0, max(0.0, schedule.lapse + pool.dynamic_lapse)), strand, step)
    if group.has_dynamic_partials:
        partial = min(1.0, max(0.0, schedule.partial_surrender + pool.dynamic_partial))
        return stay, not_leaving(partial, strand, step)
    return stay, in_every_lane(not_leaving(schedule.partial_surrender, strand, step))


@inlined
def after_withdrawal(kept: Lanes, path: Path, strand: Strand, terms: Terms, step: Step) -> Lanes:
    """What remains of the share `kept` once each policy has drawn its fixed amount, or all."""
    units = path.units * step.today.half_growth * terms.after_half_fee
    worth = exit_value(path.euro, path.late, terms) + units
    return max(0.0, kept - ratio(strand.withdrawal * step.length * path.in_force, worth))


@inlined
def counted_in(total: Stock, amount: Lanes, left: Lanes, weights: Survival) -> Stock:
    """Add a strand that held `amount`, of which surrenders have `left` this much."""
    return Stock(
        total.held + amount * weights.opening,
        total.living + amount * weights.surviving,
        total.staying + left * weights.surviving,
    )


@inlined
def invest(path: Path, terms: Terms, paid: Lanes, after_fee: float, step: Step) -> None:
    """Premiums and switches. Euros that come in are marked with their date.

    All units are then charged the step's fee, which leaves `after_fee`: new ones owe half of it.
    """
    to_units = terms.to_units * exit_value(path.euro, path.late, terms)
    to_euro = terms.to_euro * terms.after_half_fee * path.units * step.today.half_growth
    euro_in = paid * terms.euro_bought + to_euro * terms.kept_on_switch
    units_in = paid * terms.units_bought + to_units * terms.kept_on_switch
    path.euro = path.euro * (1.0 - terms.to_units) + euro_in
    path.late = path.late * (1.0 - terms.to_units) + euro_in * terms.date
    path.bonus *= 1.0 - terms.to_units
    units_in *= terms.after_half_fee / after_fee
    path.units = path.units * (1.0 - terms.to_euro) + units_in / step.today.half_growth


@inlined
def advance_savings(
    group: Group,
    disability_cost: float,
    contracts: Contracts,
    book: Liabilities,
    sums: Explanation,
    step: Step,
) -> Volumes:
    """One group's step: deaths, surrenders, premiums, switches, fees and expenses."""
    penalty = contracts.savings_schedule[step.year, group.first].surrender_penalty
    pool, terms = book.pools[group.pool], terms_of(group, penalty, step)
    after_fee = 1.0 - group.unit_linked_fee * step.length
    unit_growth = after_fee * step.growth[group.index]
    premiums = charged = in_every_lane(0.0)
    euro = late = bonus = units = policies = Stock(premiums, premiums, premiums)
    for position in range(group.first, group.last):
        strand, path = contracts.strands[position], book.paths[position]
        weights = contracts.savings_weights[step.number, position]
        schedule = contracts.savings_schedule[step.year, position]
        first, second = weights[FIRST], weights[SECOND]
        premium = terms.premium * schedule.paying if strand.takes_premiums else 0.0
        stay, kept = persistence(group, pool, strand, schedule, step)
        if strand.withdrawal > 0.0:
            kept = after_withdrawal(kept, path, strand, terms, step)
        if step.explain:
            own = sums.savings_costs[step.number, position]
            cost_step(own, path, group, terms, stay, kept, premium, disability_cost, step)
            own_bonus = sums.savings_bonuses[step.number, position, FIRST]
            cost_bonus_step(own_bonus, path, terms, stay * kept, step)
        in_force, left = path.in_force * stay, stay * kept
        policies = counted_in(policies, path.in_force, in_force, weights[COUNT])
        path.in_force = in_force
        euro = counted_in(euro, path.euro, path.euro * left, first)
        path.euro *= left
        bonus = counted_in(bonus, path.bonus, path.bonus * left, first)
        path.bonus *= left
        if group.has_units:
            units = counted_in(units, path.units, path.units * left, second)
            path.units *= left
        if group.has_inflows:
            late = counted_in(late, path.late, path.late * left, first)
            path.late *= left
            premiums += premium * in_force * first.surviving
            invest(path, terms, premium * in_force, after_fee, step)
        if group.has_units:
            path.units *= unit_growth
            if strand.has_floor:
                staying = left * (1.0 - terms.to_euro)
                charged += advance_floor(
                    position, group, unit_growth, staying, contracts, book, sums, step
                )
        if first.maturing > 0.0:
            book.totals.maturing += path.euro * first.maturing
    total = Volumes(euro, late, bonus, units, policies, premiums)
    pay_euro_side(group, terms, total, pool, book.pending[MIDDLE, EURO_SAVINGS], step)
    pay_bonuses(terms, bonus, pool, book.discretionary[EURO_SAVINGS], step)
    if group.has_units or group.unit_linked_share_of_policies > 0.0:
        held = pay_unit_linked_side(group, terms, total, book.pending[MIDDLE, UNIT_LINKED], step)
        book.totals.unit_linked_reserves += held * step.growth[group.index] / step.today.half_growth
        book.totals.unit_linked_reserves -= charged
    return total


@inlined
def mature(path: Path, group: Group, weights: Records, book: Liabilities, step: Step) -> None:
    """Pay the contracts that reach their term, this year's bonus included."""
    euro, units = book.pending[END, EURO_SAVINGS], book.pending[END, UNIT_LINKED]
    share = group.unit_linked_share_of_policies
    rate = variable_expenses(group, step, 0.0, 1.0, 0.0, 0.0)
    euro_due, units_due = path.euro * weights[FIRST].maturing, path.units * weights[SECOND].maturing
    claims = path.in_force * weights[COUNT].maturing
    handling = policy_expenses(group, step, 0.0, claims) * step.today.expense_index
    euro.maturities += euro_due
    bonus_due = path.bonus * weights[FIRST].maturing
    book.discretionary[EURO_SAVINGS].maturities += bonus_due * step.today.end_deflator
    euro.expenses += euro_due * rate + handling * (1.0 - share)
    units.maturities += units_due
    units.units_sold += units_due
    units.expenses += units_due * rate + handling * share
    book.totals.unit_linked_reserves -= units_due
    book.totals.policies -= claims


@inlined
def credit_savings(
    group: Group, contracts: Contracts, book: Liabilities, sums: Explanation, step: Step
) -> None:
    """Add the year's interest, less social levies, to one group's contracts."""
    pool = book.pools[group.pool]
    for position in range(group.first, group.last):
        path, weights = book.paths[position], contracts.savings_weights[step.number, position]
        earning = path.euro - path.late
        if step.explain:
            own_bonus = sums.savings_bonuses[step.number, position, FIRST]
            cost_interest(sums.savings_costs[step.number, position], own_bonus, path, pool, step)
        path.bonus += pool.kept_rate * earning - pool.kept_guarantee * (earning - path.bonus)
        path.euro += pool.kept_rate * earning
        path.late = 0.0
        if step.explain:
            cost_year_end(sums.savings_costs[step.number, position], path, group, step)
            cost_bonus_year_end(sums.savings_bonuses[step.number, position, FIRST], path, step)
        if step.is_last:
            remaining = path.bonus * (weights[FIRST].surviving - weights[FIRST].maturing)
            book.discretionary[EURO_SAVINGS].terminal_reserves += (
                remaining * step.today.end_deflator
            )
        if weights[FIRST].maturing + weights[SECOND].maturing + weights[COUNT].maturing > 0.0:
            mature(path, group, weights, book, step)
        if len(book.floors) and contracts.strands[position].maturity_floor > 0.0:
            pay_maturity_floor(position, contracts, book, sums, step)
