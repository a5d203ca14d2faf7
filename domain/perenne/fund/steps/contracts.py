"""The contracts' step and year-end, group by group."""

from perenne.compiled.functions import compiled, inlined
from perenne.compiled.lanes import Lanes, in_every_lane, summed, where
from perenne.fund.steps.annuities import advance_annuities, revalue_annuities
from perenne.fund.steps.charges import dynamic_lapse
from perenne.fund.steps.inputs import (
    ANNUITIES,
    EURO_SAVINGS,
    UNIT_LINKED,
    Calendar,
    Contracts,
    Rules,
)
from perenne.fund.steps.ledger import clear
from perenne.fund.steps.savings import advance_savings, credit_savings
from perenne.fund.steps.state import END, MIDDLE, Explanation, Liabilities, Step


@inlined
def set_dynamic_lapses(
    contracts: Contracts, book: Liabilities, rules: Rules, reference_rate: Lanes
) -> None:
    """Last year's credited rate, set against the market, drives this year's lapses."""
    for number in range(len(contracts.promises)):
        if contracts.promises[number].dynamic_lapses:
            pool = book.pools[number]
            pool.dynamic_lapse = dynamic_lapse(pool.credited_rate - reference_rate, rules)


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
        book.pools[number].principal = book.pools[number].base = 0.0
    for number in range(len(contracts.groups)):
        group = contracts.groups[number]
        disability_cost = group.disability_cost * calendar.disability_factor * step.length
        if number < contracts.savings_groups:
            costs = explanation.savings_costs
            saved = advance_savings(group, disability_cost, contracts, book, costs, step)
            segment, opening, staying = EURO_SAVINGS, saved.policies.held, saved.policies.staying
            in_units = opening * group.unit_linked_share_of_policies
            count_in_force(EURO_SAVINGS, saved.euro.held, opening - in_units, explanation, step)
            count_in_force(UNIT_LINKED, saved.units.held, in_units, explanation, step)
        else:
            unit_costs = explanation.annuity_costs
            paid = advance_annuities(group, disability_cost, contracts, book, unit_costs, step)
            segment, opening = ANNUITIES, in_every_lane(paid.policies)
            staying = opening - paid.claims
            count_in_force(ANNUITIES, paid.held, opening, explanation, step)
        book.pending[MIDDLE, segment].deaths += disability_cost * opening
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
        pool = book.pools[number]
        levied = contracts.promises[number].levy_rate * max(0.0, pool.credited_rate)
        pool.kept_rate = pool.credited_rate - levied
        book.pending[END, EURO_SAVINGS].social_levies += levied * pool.base
    for number in range(len(contracts.groups)):
        group = contracts.groups[number]
        if number < contracts.savings_groups:
            credit_savings(group, contracts, book, explanation.savings_costs, step)
        else:
            revalue_annuities(group, contracts, book, explanation.annuity_costs, step)
