"""The contracts' step and year-end, group by group."""

from perenne.compiled.functions import compiled, inlined
from perenne.compiled.lanes import Lanes, in_every_lane, summed, where
from perenne.fund.steps.contracts.annuities import advance_annuities, revalue_annuities
from perenne.fund.steps.contracts.charges import dynamic_lapse, exposure_of, guarantee_in
from perenne.fund.steps.contracts.savings import advance_savings, credit_savings
from perenne.fund.steps.contracts.savings_costs import cost_policies
from perenne.fund.steps.contracts.surrenders import surrender
from perenne.fund.steps.inputs import (
    ANNUITIES,
    EURO_SAVINGS,
    NO_LAW,
    UNIT_LINKED,
    Calendar,
    Contracts,
    Rules,
)
from perenne.fund.steps.ledger import clear
from perenne.fund.steps.state import END, MIDDLE, Explanation, Liabilities, Step


@inlined
def open_pools(contracts: Contracts, book: Liabilities, expected_rate: Lanes, step: Step) -> None:
    """The year's guarantees, and its surrenders: last year's credited rate, set against what
    policyholders expected, drives them."""
    for number in range(len(contracts.promises)):
        pool, promise = book.pools[number], contracts.promises[number]
        pool.guaranteed_rate = guarantee_in(step.year, promise)
        gap = pool.credited_rate - expected_rate
        if promise.lapse_law != NO_LAW:
            pool.dynamic_lapse = dynamic_lapse(gap, contracts.laws[promise.lapse_law])
        if promise.partial_surrender_law != NO_LAW:
            pool.dynamic_partial = dynamic_lapse(gap, contracts.laws[promise.partial_surrender_law])


@inlined
def count_in_force(
    segment: int, reserves: Lanes, policies: Lanes, explanation: Explanation, step: Step
) -> None:
    if step.explain and step.elapsed == 0.0:
        explanation.in_force[step.year, segment, 0] += summed(reserves * step.today.weight)
        explanation.in_force[step.year, segment, 1] += summed(policies * step.today.weight)


@compiled
def advance_contracts(
    contracts: Contracts,
    book: Liabilities,
    explanation: Explanation,
    rules: Rules,
    calendar: Calendar,
    step: Step,
) -> None:
    """Age every contract by one step, and leave its flows to be posted."""
    clear(book.totals)
    for number in range(len(book.pools)):
        pool = book.pools[number]
        pool.principal = pool.base = pool.bonus = 0.0
    surrender(contracts, book, step)
    for number in range(len(contracts.groups)):
        group = contracts.groups[number]
        disability_cost = group.disability_cost * calendar.disability_factor
        if number < contracts.savings_groups:
            known = contracts.group_steps[step.number, number]
            saved = advance_savings(group, known, contracts, book, step)
            segment, opening, staying = EURO_SAVINGS, saved.policies.held, saved.policies.staying
            in_units = saved.unit_policies.held
            count_in_force(EURO_SAVINGS, saved.euro.held, opening - in_units, explanation, step)
            count_in_force(UNIT_LINKED, saved.units.held, in_units, explanation, step)
            if step.explain:
                cost_policies(group, disability_cost, book, step)
        else:
            paid = advance_annuities(group, disability_cost, contracts, book, explanation, step)
            segment, opening = ANNUITIES, in_every_lane(paid.policies)
            staying = opening - paid.claims
            count_in_force(ANNUITIES, paid.held, opening, explanation, step)
        if disability_cost != 0.0:
            claims = disability_cost * exposure_of(opening, staying, step)
            book.pending[MIDDLE, segment].deaths += claims
        book.totals.opening_policies += opening
        book.totals.policies += staying
    overheads = calendar.overheads * step.today.expense_index
    overheads = where(book.totals.opening_policies > 0.0, overheads, 0.0)
    for segment in range(len(rules.share_of_policies)):
        book.pending[MIDDLE, segment].overheads += overheads * rules.share_of_policies[segment]


@compiled
def credit_contracts(
    contracts: Contracts, book: Liabilities, explanation: Explanation, step: Step
) -> None:
    """Withhold social levies, and add what remains of the year's interest to the contracts."""
    for number in range(len(book.pools)):
        pool, promise = book.pools[number], contracts.promises[number]
        levied = promise.levy_rate * max(0.0, pool.credited_rate)
        least_levied = promise.levy_rate * max(0.0, pool.guaranteed_rate)
        pool.kept_rate = pool.credited_rate - levied
        pool.kept_guarantee = pool.guaranteed_rate - least_levied
        book.pending[END, EURO_SAVINGS].social_levies += levied * pool.base
        on_bonuses = levied * pool.base - least_levied * (pool.base - pool.bonus)
        book.discretionary[EURO_SAVINGS].social_levies += on_bonuses * step.today.end_deflator
    for number in range(len(contracts.groups)):
        group = contracts.groups[number]
        if number < contracts.savings_groups:
            credit_savings(group, contracts.group_steps[step.number, number], contracts, book, step)
        else:
            revalue_annuities(group, contracts, book, explanation, step)
