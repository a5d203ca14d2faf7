"""Annuities, deferred or in payment.

Deaths, exits and reserves do not depend on the scenario, so they are all in the weights. A strand
follows the yearly amount alone, which premiums and bonuses raise.
"""

from perenne.compiled import compiled, dot, inlined, summing
from perenne.fund.steps.charges import (
    commissions,
    policy_expenses,
    variable_expenses,
)
from perenne.fund.steps.inputs import ANNUITIES, Contracts, Group, Strand
from perenne.fund.steps.state import END, MIDDLE, START, Liabilities, Path, Pool, Step
from perenne.portfolio.fold import POLICIES


@inlined
def is_open(bought_at: float, technical_rate: float) -> float:
    """One if premiums reach a strand today, else zero."""
    return 1.0 if bought_at < 0.0 or abs(bought_at - technical_rate) < 1e-9 else 0.0


@inlined
def advance_strand(
    path: Path, strand: Strand, group: Group, contracts: Contracts, book: Liabilities, step: Step
) -> None:
    """Pay one strand's annuities and exits, and let its premiums buy more annuity."""
    total, today = book.volumes, book.today
    weights = contracts.annuity_weights[strand.cohort]
    reserve = weights[strand.first_amount, step.number]
    payments = weights[strand.second_amount, step.number]
    held, exits, early, late = reserve.opening, reserve.exits, payments.early, payments.late
    for s in range(step.lanes):
        total.euro_held[s] += path.euro[s] * held
        total.annuity_exits[s] += path.euro[s] * exits
        total.paid_early[s] += path.euro[s] * early
        total.paid_late[s] += path.euro[s] * late

    price = contracts.annuity_schedule[strand.cohort, step.year].annuity_bought
    if strand.takes_premiums and price > 0.0:
        date = step.elapsed + step.length / 2
        bought = step.length * (1.0 - group.premium_loading) * price
        with_interest = bought * (1.0 + group.technical_rate * (1.0 - date))
        premium, bought_at = reserve.paying * step.length, strand.bought_at
        for s in range(step.lanes):
            paying = is_open(bought_at, today.technical_rate[s])
            total.premiums[s] += paying * premium
            path.euro[s] += paying * with_interest
            path.late[s] += paying * bought * date

    if step.closes_year:
        closing = reserve.closing
        for s in range(step.lanes):
            total.euro_staying[s] += path.euro[s] * closing
            total.late_staying[s] += path.late[s] * closing
    if strand.counts_policies:
        policies, claims = (
            weights[POLICIES, step.number].policies,
            weights[POLICIES, step.number].claims,
        )
        for s in range(step.lanes):
            total.policies[s] += policies
            total.claims[s] += claims


@summing
def cost_strand(
    path: Path,
    strand: Strand,
    group: Group,
    disability_cost: float,
    book: Liabilities,
    step: Step,
) -> None:
    """What one unit of each weight costs in this step: the fold, run backwards."""
    today, costs = book.today, book.annuity_costs[strand.cohort]
    reserve = costs[strand.first_amount, step.number]
    payments = costs[strand.second_amount, step.number]
    amount = dot(path.euro, today.middle_deflator, step.lanes)
    held, exits = amount * step.length, amount * (1.0 - group.surrender_penalty)
    handling = variable_expenses(group, step, 0.0, amount, 0.0, 0.0)
    reserve.opening += variable_expenses(group, step, held, 0.0, 0.0, 0.0)
    reserve.opening += commissions(group, group.reserve_commission, held, 0.0)
    reserve.exits += exits + variable_expenses(group, step, 0.0, exits, 0.0, 0.0)
    payments.early += dot(path.euro, today.start_deflator, step.lanes) + handling
    payments.late += dot(path.euro, today.end_deflator, step.lanes) + handling
    premium = covered = indexed = 0.0
    for s in range(step.lanes):
        deflator = today.middle_deflator[s]
        premium += is_open(strand.bought_at, today.technical_rate[s]) * step.length * deflator
        covered += deflator
        indexed += today.expense_index[s] * deflator
    if strand.takes_premiums:
        reserve.paying += variable_expenses(group, step, 0.0, 0.0, premium, 0.0) - premium
        reserve.paying += commissions(group, 0.0, 0.0, premium)
    if strand.counts_policies:
        policies = costs[POLICIES, step.number]
        policies.policies += policy_expenses(group, indexed * step.length, 0.0)
        policies.policies += disability_cost * covered
        policies.claims += policy_expenses(group, 0.0, indexed)


@compiled
def pay_annuities(group: Group, pool: Pool, book: Liabilities, step: Step) -> None:
    total, flows = book.volumes, book.pending[MIDDLE, ANNUITIES]
    early, late = book.pending[START, ANNUITIES], book.pending[END, ANNUITIES]
    discount_rate = group.technical_rate / (1.0 + group.technical_rate)
    for s in range(step.lanes):
        held, premiums = total.euro_held[s] * step.length, total.premiums[s]
        penalty = total.annuity_exits[s] * group.surrender_penalty
        paid = total.paid_early[s] + total.paid_late[s]
        benefits = paid + total.annuity_exits[s] - penalty
        per_policy = policy_expenses(group, total.policies[s] * step.length, total.claims[s])
        early.annuities[s] += total.paid_early[s]
        late.annuities[s] += total.paid_late[s]
        flows.surrenders[s] += total.annuity_exits[s] - penalty
        flows.premiums[s] += premiums
        flows.expenses[s] += (
            variable_expenses(group, step, held, benefits, premiums, 0.0)
            + per_policy * book.today.expense_index[s]
        )
        flows.commissions[s] += commissions(group, group.reserve_commission, held, premiums)
        flows.loadings[s] += premiums * group.premium_loading + penalty
        flows.exit_interest[s] += discount_rate * (
            paid * step.elapsed
            + total.paid_late[s] * step.length
            + total.annuity_exits[s] * (step.elapsed + step.length / 2)
        )
        # The closing reserve already holds a year of technical interest.
        earning = total.euro_staying[s] - total.late_staying[s]
        flows.fees[s] += earning * (1.0 - discount_rate) * group.fee
        pool.base[s] += earning * (1.0 - discount_rate)
        pool.principal[s] += total.euro_staying[s] - earning * discount_rate


@compiled
def advance_annuities(
    number: int, contracts: Contracts, disability_cost: float, book: Liabilities, step: Step
) -> None:
    """One group's step: payments, exits, premiums and expenses."""
    group = contracts.groups[number]
    for position in range(group.first, group.last):
        strand, path = contracts.strands[position], book.paths[position]
        if step.explain:
            cost_strand(path, strand, group, disability_cost, book, step)
        advance_strand(path, strand, group, contracts, book, step)
    pay_annuities(group, book.pools[group.pool], book, step)


@compiled
def revalue_annuities(number: int, contracts: Contracts, book: Liabilities, step: Step) -> None:
    """What is credited above the technical rate raises the annuity and its reserve alike."""
    group = contracts.groups[number]
    pool = book.pools[group.pool]
    technical_rate, discount = group.technical_rate, 1.0 / (1.0 + group.technical_rate)
    for position in range(group.first, group.last):
        strand, path = contracts.strands[position], book.paths[position]
        for s in range(step.lanes):
            bonus = (pool.credited_rate[s] - technical_rate) * discount
            path.euro[s] += bonus * (path.euro[s] - path.late[s])
            path.late[s] = 0.0
        if step.explain and step.is_last:
            cost = book.annuity_costs[strand.cohort, strand.first_amount, step.number]
            cost.closing += dot(path.euro, book.today.end_deflator, step.lanes)
