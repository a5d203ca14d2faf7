"""What contracts cost to run, and how their owners react: common to savings and annuities."""

from perenne.compiled import inlined
from perenne.fund.steps.inputs import Group, Rules
from perenne.fund.steps.state import Step
from perenne.market.curve import Floats


@inlined
def dynamic_lapse(gap: float, law: Rules) -> float:
    """The lapse rate added when the credited rate exceeds the market's by `gap`."""
    behind = min(1.0, max(0.0, (gap - law.beta) / (law.alpha - law.beta)))
    ahead = min(1.0, max(0.0, (gap - law.gamma) / (law.delta - law.gamma)))
    return law.most * behind + law.least * ahead


@inlined
def shocked_rate(rate: float, change: float, limit: float) -> float:
    """An exit rate under a lapse shock (Regulation 2015/35, Art. 142)."""
    return min(1.0, rate + min(limit, max(-limit, change * rate)))


@inlined
def over_step(rate: float, elapsed: float, length: float) -> float:
    """The share of those still there who leave in a step, when exits are even over the year."""
    return rate * length / (1.0 - rate * elapsed)


@inlined
def variable_expenses(
    group: Group, step: Step, held: float, benefits: float, premiums: float, switched: float
) -> float:
    """`held` is the reserve times the length of the step."""
    return step.expense_shock * (
        group.reserve_expense * held
        + group.benefit_expense * benefits
        + group.premium_expense * premiums
        + group.switch_expense * switched
    )


@inlined
def commissions(group: Group, reserve_rate: float, held: float, premiums: float) -> float:
    return reserve_rate * held + group.premium_commission * premiums


@inlined
def policy_expenses(group: Group, policy_years: float, claims: float) -> float:
    """Before inflation."""
    return group.expense_per_policy * policy_years + group.expense_per_claim * claims


@inlined
def clear(amounts: Floats) -> None:
    for s in range(len(amounts)):
        amounts[s] = 0.0
