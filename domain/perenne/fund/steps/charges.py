"""What contracts cost to run, and how their owners react: common to savings and annuities."""

from perenne.compiled.functions import inlined
from perenne.compiled.lanes import Lanes
from perenne.fund.steps.inputs import Group, Rules
from perenne.fund.steps.state import Step


@inlined
def dynamic_lapse(gap: Lanes, law: Rules) -> Lanes:
    """The lapse rate added when the credited rate exceeds the market's by `gap`."""
    behind = min(1.0, max(0.0, (gap - law.beta) / (law.alpha - law.beta)))
    ahead = min(1.0, max(0.0, (gap - law.gamma) / (law.delta - law.gamma)))
    return law.most * behind + law.least * ahead


@inlined
def over_step(rate: Lanes, step: Step) -> Lanes:
    """The share of those still there who leave in a step, when exits are even over the year.

    Written so that a rate of one leaves exactly nobody, and so no fixed expenses.
    """
    return rate * step.length / (step.remaining + (1.0 - rate) * step.elapsed)


@inlined
def variable_expenses(
    group: Group, step: Step, held: Lanes, benefits: Lanes, premiums: Lanes, switched: Lanes
) -> Lanes:
    """`held` is the reserve times the length of the step."""
    return step.expense_shock * (
        group.reserve_expense * held
        + group.benefit_expense * benefits
        + group.premium_expense * premiums
        + group.switch_expense * switched
    )


@inlined
def commissions(group: Group, reserve_rate: float, held: Lanes, premiums: Lanes) -> Lanes:
    return reserve_rate * held + group.premium_commission * premiums


@inlined
def policy_expenses(group: Group, policy_years: Lanes, claims: Lanes) -> Lanes:
    """Before inflation."""
    return group.expense_per_policy * policy_years + group.expense_per_claim * claims
