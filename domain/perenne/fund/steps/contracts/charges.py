"""What contracts cost to run, and how their owners react: common to savings and annuities."""

from perenne.compiled.functions import inlined
from perenne.compiled.lanes import Lanes
from perenne.fund.steps.inputs import DynamicLaw, Group, Promise
from perenne.fund.steps.state import Step


@inlined
def dynamic_lapse(gap: Lanes, law: DynamicLaw) -> Lanes:
    """The lapse rate added when the credited rate exceeds the market's by `gap`."""
    behind = min(1.0, max(0.0, (gap - law.beta) * (1.0 / (law.alpha - law.beta))))
    ahead = min(1.0, max(0.0, (gap - law.gamma) * (1.0 / (law.delta - law.gamma))))
    return law.most * behind + law.least * ahead


@inlined
def guarantee_in(year: int, terms: Group | Promise) -> float:
    return terms.guaranteed_rate - (terms.guarantee_drop if year >= terms.guarantee_years else 0.0)


@inlined
def over_step(rate: Lanes, step: Step) -> Lanes:
    """The share of those still there who leave in a step, when exits are even over the year.

    Written so that a rate of one leaves exactly nobody, and so no fixed expenses.
    """
    return rate * step.length / (step.remaining + (1.0 - rate) * step.elapsed)


@inlined
def exposure_of(opening: Lanes, closing: Lanes, step: Step) -> Lanes:
    """The one base of fees, commissions and expenses: the step's mean amount, times its length."""
    return (opening + closing) * (step.length / 2)


@inlined
def variable_expenses(
    group: Group, step: Step, exposure: Lanes, benefits: Lanes, premiums: Lanes, switched: Lanes
) -> Lanes:
    return step.expense_shock * (
        group.reserve_expense * exposure
        + group.benefit_expense * benefits
        + group.premium_expense * premiums
        + group.switch_expense * switched
    )


@inlined
def commissions(group: Group, step: Step, rate: float, exposure: Lanes, premiums: Lanes) -> Lanes:
    """They bear the expense shock (Regulation 2015/35, Art. 140; EIOPA's Q&A 1995 and 2188)."""
    return step.expense_shock * (rate * exposure + group.premium_commission * premiums)


@inlined
def policy_expenses(group: Group, step: Step, policy_years: Lanes, claims: Lanes) -> Lanes:
    """Before inflation."""
    yearly = group.expense_per_policy + step.overheads_per_policy
    return yearly * policy_years + group.expense_per_claim * claims


@inlined
def holding_cost(group: Group, step: Step, commission_rate: float) -> float:
    """Of one euro of reserve at either end of the step."""
    exposure = exposure_of(1.0, 0.0, step)
    expenses = variable_expenses(group, step, exposure, 0.0, 0.0, 0.0)
    return expenses + commissions(group, step, commission_rate, exposure, 0.0)
