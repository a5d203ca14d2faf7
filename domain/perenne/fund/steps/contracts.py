"""The contracts' step and year-end, group by group."""

import math

from perenne.compiled import compiled, inlined
from perenne.fund.steps.annuities import advance_annuities, revalue_annuities
from perenne.fund.steps.charges import clear, dynamic_lapse
from perenne.fund.steps.inputs import (
    ANNUITIES,
    EURO_SAVINGS,
    UNIT_LINKED,
    Calendar,
    Contracts,
    Group,
    Market,
    Rules,
)
from perenne.fund.steps.savings import advance_savings, credit_savings
from perenne.fund.steps.state import END, MIDDLE, Ledger, Liabilities, Step, Today, Volumes
from perenne.portfolio.annuities import HIGHEST_TECHNICAL_RATE, TECHNICAL_RATE_STEP

SHARE_OF_GOVERNMENT_YIELD = 0.6


@inlined
def technical_rate(government_yield: float) -> float:
    """The rate at which an additional premium buys annuity, rounded down to a quarter point."""
    highest = min(SHARE_OF_GOVERNMENT_YIELD * government_yield, HIGHEST_TECHNICAL_RATE)
    return math.floor(max(0.0, highest) / TECHNICAL_RATE_STEP + 1e-9) * TECHNICAL_RATE_STEP


@compiled
def read_market(today: Today, market: Market, calendar: Calendar, step: Step) -> None:
    for s in range(step.lanes):
        scenario = step.first + s
        start, end = (
            market.deflator[step.number, scenario],
            market.deflator[step.number + 1, scenario],
        )
        prices = (
            market.inflation[step.number, scenario] + market.inflation[step.number + 1, scenario]
        )
        today.start_deflator[s] = start
        today.end_deflator[s] = end
        today.half_growth[s] = math.sqrt(start / end)
        today.middle_deflator[s] = end * today.half_growth[s]
        today.expense_index[s] = prices / 2 * calendar.expense_drift
        today.technical_rate[s] = technical_rate(market.mean_reference_rate[step.year, scenario])
    for amounts in (
        today.maturing,
        today.unit_linked_reserves,
        today.opening_policies,
        today.policies,
    ):
        clear(amounts)


@compiled
def set_dynamic_lapses(
    contracts: Contracts, book: Liabilities, rules: Rules, market: Market, step: Step
) -> None:
    """Last year's credited rate, set against the market, drives this year's lapses."""
    for number in range(len(contracts.promises)):
        if contracts.promises[number].dynamic_lapses:
            pool = book.pools[number]
            for s in range(step.lanes):
                gap = pool.credited_rate[s] - market.reference_rate[step.year, step.first + s]
                pool.dynamic_lapse[s] = dynamic_lapse(gap, rules)


@inlined
def open_volumes(total: Volumes, group: Group, market: Market, step: Step) -> None:
    for s in range(step.lanes):
        total.euro_held[s] = total.euro_living[s] = total.euro_staying[s] = 0.0
        total.late_held[s] = total.late_living[s] = total.late_staying[s] = 0.0
        total.units_held[s] = total.units_living[s] = total.units_staying[s] = 0.0
        total.premiums[s] = total.policies[s] = total.claims[s] = 0.0
        total.annuity_exits[s] = total.paid_early[s] = total.paid_late[s] = 0.0
    if group.has_units:
        after_fee, index = 1.0 - group.unit_linked_fee * step.length, group.index
        for s in range(step.lanes):
            total.unit_growth[s] = after_fee * market.growth[step.number, step.first + s, index]


@compiled
def count_in_force(
    segment: int, group: Group, book: Liabilities, ledger: Ledger, step: Step
) -> None:
    total, in_force = book.volumes, ledger.in_force[step.year]
    share = group.unit_linked_share_of_policies
    for s in range(step.lanes):
        in_force[segment, 0] += total.euro_held[s]
        in_force[segment, 1] += total.policies[s] * (1.0 - share)
        in_force[UNIT_LINKED, 0] += total.units_held[s]
        in_force[UNIT_LINKED, 1] += total.policies[s] * share


@compiled
def advance_contracts(
    contracts: Contracts,
    book: Liabilities,
    ledger: Ledger,
    rules: Rules,
    calendar: Calendar,
    market: Market,
    step: Step,
) -> None:
    """Age every contract by one step, and leave its flows to be posted."""
    total, today = book.volumes, book.today
    for number in range(len(book.pools)):
        clear(book.pools[number].principal)
        clear(book.pools[number].base)
    for number in range(len(contracts.groups)):
        group = contracts.groups[number]
        is_savings = number < contracts.savings_groups
        segment = EURO_SAVINGS if is_savings else ANNUITIES
        disability_cost = group.disability_cost * calendar.disability_factor * step.length
        open_volumes(total, group, market, step)
        if is_savings:
            advance_savings(number, contracts, disability_cost, book, step)
        else:
            advance_annuities(number, contracts, disability_cost, book, step)
        flows = book.pending[MIDDLE, segment]
        for s in range(step.lanes):
            flows.deaths[s] += disability_cost * total.policies[s]
            today.policies[s] += total.policies[s] - total.claims[s]
            today.opening_policies[s] += total.policies[s]
        if step.explain and step.elapsed == 0.0:
            count_in_force(segment, group, book, ledger, step)
    for segment in range(len(rules.share_of_policies)):
        flows = book.pending[MIDDLE, segment]
        overheads = calendar.overheads * rules.share_of_policies[segment]
        for s in range(step.lanes):
            if today.opening_policies[s] > 0.0:
                flows.overheads[s] += overheads * today.expense_index[s]


@compiled
def credit_contracts(contracts: Contracts, book: Liabilities, step: Step) -> None:
    """Withhold social levies, and add what remains of the year's interest to the contracts."""
    flows = book.pending[END, EURO_SAVINGS]
    for number in range(len(book.pools)):
        pool, levy_rate = book.pools[number], contracts.promises[number].levy_rate
        for s in range(step.lanes):
            levied = levy_rate * max(0.0, pool.credited_rate[s])
            pool.kept_rate[s] = pool.credited_rate[s] - levied
            flows.social_levies[s] += levied * pool.base[s]
    for number in range(len(contracts.groups)):
        if number < contracts.savings_groups:
            credit_savings(number, contracts, book, step)
        else:
            revalue_annuities(number, contracts, book, step)
