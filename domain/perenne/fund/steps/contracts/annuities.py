"""Annuities, deferred or in payment.

Deaths, exits and reserves do not depend on the scenario, so they are all in the weights. A strand
follows the yearly amount alone, which premiums and bonuses raise.
"""

from typing import NamedTuple

from perenne.compiled.functions import inlined
from perenne.compiled.lanes import Lanes, in_every_lane, summed, where
from perenne.compiled.records import Records, positions
from perenne.fund.steps.contracts.charges import (
    commissions,
    exposure_of,
    holding_cost,
    policy_expenses,
    variable_expenses,
)
from perenne.fund.steps.inputs import (
    ANNUITIES,
    COUNT,
    FIRST,
    SECOND,
    AnnuityStrand,
    Contracts,
    Group,
)
from perenne.fund.steps.state import END, MIDDLE, START, Explanation, Liabilities, Path, Step


class AnnuityVolumes(NamedTuple):
    """A group's sums over its strands during one step."""

    held: Lanes
    exits: Lanes
    paid_early: Lanes
    paid_late: Lanes
    premiums: Lanes
    closing: Lanes
    earning: Lanes
    """The closing reserve, weighted by the share of the year for which it was there."""
    policies: float
    claims: float


@inlined
def is_open(strand: AnnuityStrand, step: Step) -> Lanes:
    """One if premiums reach a strand today, else zero."""
    if strand.bought_at < 0.0:
        return in_every_lane(1.0)
    return where(abs(strand.bought_at - step.today.technical_rate) < 1e-9, 1.0, 0.0)


@inlined
def buy_annuity(path: Path, premium: Lanes, price: float, group: Group, step: Step) -> None:
    """`price` is the annuity that one euro of net premium buys, at the year-end's reserve."""
    date = step.elapsed + step.length / 2
    bought = premium * ((1.0 - group.premium_loading) * price)
    path.euro += bought * (1.0 + group.technical_rate * (1.0 - date))
    path.late += bought * date


@inlined
def cost_strand(
    costs: Records,
    path: Path,
    strand: AnnuityStrand,
    group: Group,
    disability_cost: float,
    step: Step,
) -> None:
    """What one unit of each weight costs in this step: the fold, run backwards."""
    today, reserve, payments = step.today, costs[FIRST], costs[SECOND]
    annuity, deflator = path.euro * today.weight, today.middle_deflator * today.weight
    amount = summed(path.euro * deflator)
    exits = amount * (1.0 - group.surrender_penalty)
    handling = variable_expenses(group, step, 0.0, amount, 0.0, 0.0)
    reserve.opening += amount * holding_cost(group, step, group.reserve_commission)
    reserve.exits += exits + variable_expenses(group, step, 0.0, exits, 0.0, 0.0)
    payments.early += summed(annuity * today.start_deflator) + handling
    payments.late += summed(annuity * today.end_deflator) + handling
    if strand.takes_premiums:
        premium = summed(is_open(strand, step) * deflator) * step.length
        reserve.paying += variable_expenses(group, step, 0.0, 0.0, premium, 0.0) - premium
        reserve.paying += commissions(group, step, 0.0, 0.0, premium)
    if strand.counts_policies:
        policies, indexed = costs[COUNT], summed(today.expense_index * deflator)
        half, cover = exposure_of(1.0, 0.0, step), disability_cost * summed(deflator)
        policies.policies += policy_expenses(group, step, indexed * step.length, 0.0)
        policies.policies += cover * step.length
        policies.claims += policy_expenses(group, step, -indexed * half, indexed) - cover * half


@inlined
def cost_closing(costs: Records, bonuses: Records, path: Path, group: Group, step: Step) -> None:
    """The reserve held at the end of the step, and the discretionary part of the benefits."""
    today, bonus = step.today, path.bonus * step.today.weight
    amount = summed(path.euro * today.middle_deflator * today.weight)
    costs[FIRST].closing += amount * holding_cost(group, step, group.reserve_commission)
    bonuses[FIRST].exits += summed(bonus * today.middle_deflator) * (1.0 - group.surrender_penalty)
    bonuses[SECOND].early += summed(bonus * today.start_deflator)
    bonuses[SECOND].late += summed(bonus * today.end_deflator)


@inlined
def pay_annuities(group: Group, total: AnnuityVolumes, book: Liabilities, step: Step) -> None:
    pool, flows = book.pools[group.pool], book.pending[MIDDLE, ANNUITIES]
    discount_rate = group.technical_rate / (1.0 + group.technical_rate)
    exposure, premiums = exposure_of(total.held, total.closing, step), total.premiums
    penalty = total.exits * group.surrender_penalty
    paid = total.paid_early + total.paid_late
    benefits = paid + total.exits - penalty
    policy_years = exposure_of(total.policies, total.policies - total.claims, step)
    per_policy = policy_expenses(group, step, policy_years, total.claims)
    book.pending[START, ANNUITIES].annuities += total.paid_early
    book.pending[END, ANNUITIES].annuities += total.paid_late
    flows.surrenders += total.exits - penalty
    flows.premiums += premiums
    flows.expenses += (
        variable_expenses(group, step, exposure, benefits, premiums, 0.0)
        + per_policy * step.today.expense_index
    )
    flows.commissions += commissions(group, step, group.reserve_commission, exposure, premiums)
    flows.loadings += premiums * group.premium_loading + penalty
    flows.exit_interest += discount_rate * (
        paid * step.elapsed
        + total.paid_late * step.length
        + total.exits * (step.elapsed + step.length / 2)
    )
    flows.exposure += exposure
    flows.fees += exposure * group.fee
    flows.exit_fees += exposure * group.fee
    if step.closes_year:
        # The closing reserve already holds a year of technical interest.
        base = total.earning * (1.0 - discount_rate)
        flows.exit_fees -= base * group.fee
        pool.base += base
        pool.principal += total.closing - total.earning * discount_rate


@inlined
def advance_annuities(
    group: Group,
    disability_cost: float,
    contracts: Contracts,
    book: Liabilities,
    sums: Explanation,
    step: Step,
) -> AnnuityVolumes:
    """One group's step: payments, exits, premiums and expenses."""
    held = exits = early = late = premiums = closing = earning = in_every_lane(0.0)
    bonus_exits = bonus_early = bonus_late = in_every_lane(0.0)
    policies = claims = 0.0
    costs, today = sums.annuity_costs, step.today
    for own in positions(group.first, group.last):
        strand, path = contracts.annuity_strands[own], book.annuity_paths[own]
        if step.explain:
            cost_strand(costs[step.number, own], path, strand, group, disability_cost, step)
        weights = contracts.annuity_weights[step.number, own]
        reserve, payments = weights[FIRST], weights[SECOND]
        held += path.euro * reserve.opening
        exits += path.euro * reserve.exits
        early += path.euro * payments.early
        late += path.euro * payments.late
        bonus_exits += path.bonus * reserve.exits
        bonus_early += path.bonus * payments.early
        bonus_late += path.bonus * payments.late
        if strand.takes_premiums:
            price = contracts.annuity_bought[step.year, own]
            if price > 0.0:
                premium = is_open(strand, step) * step.length
                premiums += premium * reserve.paying
                buy_annuity(path, premium, price, group, step)
        if step.explain:
            bonuses = sums.annuity_bonuses[step.number, own]
            cost_closing(costs[step.number, own], bonuses, path, group, step)
        closing += path.euro * reserve.closing
        earning += (path.euro - path.late) * reserve.closing
        policies += weights[COUNT].policies
        claims += weights[COUNT].claims
    total = AnnuityVolumes(held, exits, early, late, premiums, closing, earning, policies, claims)
    pay_annuities(group, total, book, step)
    discretionary = book.discretionary[ANNUITIES]
    discretionary.annuities += bonus_early * today.start_deflator + bonus_late * today.end_deflator
    discretionary.surrenders += (
        bonus_exits * (1.0 - group.surrender_penalty) * today.middle_deflator
    )
    return total


@inlined
def revalue_annuities(
    group: Group, contracts: Contracts, book: Liabilities, sums: Explanation, step: Step
) -> None:
    """What is credited above the technical rate raises the annuity and its reserve alike."""
    credited_rate = book.pools[group.pool].credited_rate
    rise = (credited_rate - group.technical_rate) / (1.0 + group.technical_rate)
    least_rise = (group.guaranteed_rate - group.technical_rate) / (1.0 + group.technical_rate)
    for own in positions(group.first, group.last):
        path = book.annuity_paths[own]
        earning = path.euro - path.late
        path.bonus += rise * earning - least_rise * (earning - path.bonus)
        path.euro += rise * earning
        path.late = 0.0
        if step.is_last:
            reserve = contracts.annuity_weights[step.number, own, FIRST].closing
            bonus = path.bonus * step.today.end_deflator
            book.discretionary[ANNUITIES].terminal_reserves += bonus * reserve
            if step.explain:
                value = summed(path.euro * step.today.end_deflator * step.today.weight)
                sums.annuity_costs[step.number, own, FIRST].closing += value
                sums.annuity_bonuses[step.number, own, FIRST].closing += summed(
                    bonus * step.today.weight
                )
