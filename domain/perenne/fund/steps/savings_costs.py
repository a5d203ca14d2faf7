"""What one unit of each weight of a savings cohort costs: the fold, run backwards."""

from typing import NamedTuple

from perenne.compiled import Records, compiled, inlined, summing
from perenne.fund.steps.charges import commissions, policy_expenses, variable_expenses
from perenne.fund.steps.inputs import Group, Strand
from perenne.fund.steps.savings_flows import Terms, exit_value
from perenne.fund.steps.state import Path, Pool, Step, Today
from perenne.portfolio.fold import POLICIES


class Measure(NamedTuple):
    """A strand at the middle of a step, deflated and summed over the scenarios."""

    euro: float
    euro_value: float
    unit_value: float
    policies: float
    indexed_policies: float


@summing
def measure(path: Path, terms: Terms, today: Today, lanes: int) -> Measure:
    euro = late = units = policies = indexed = 0.0
    for s in range(lanes):
        deflator = today.middle_deflator[s]
        euro += path.euro[s] * deflator
        late += path.late[s] * deflator
        units += path.units[s] * today.start_deflator[s]
        policies += path.in_force[s] * deflator
        indexed += path.in_force[s] * deflator * today.expense_index[s]
    return Measure(euro, exit_value(euro, late, terms), units, policies, indexed)


@inlined
def outgo(
    group: Group,
    step: Step,
    commission_rate: float,
    held: float,
    died: float,
    surrendered: float,
    premiums: float,
    switched: float,
) -> float:
    """All that one side of a contract pays out, given its volumes."""
    benefits = died + surrendered * (1.0 - group.surrender_penalty)
    expenses = variable_expenses(group, step, held, benefits, premiums, switched)
    return benefits + expenses + commissions(group, commission_rate, held, premiums) - premiums


@compiled
def cost_step(
    costs: Records,
    strand: Strand,
    group: Group,
    terms: Terms,
    before: Measure,
    after: Measure,
    premium: float,
    disability_cost: float,
    step: Step,
) -> None:
    """`before` and `after` frame the surrenders. The dead are those of the opening weight who are
    not in the surviving one."""
    euro, rate = costs[strand.first_amount, step.number], group.reserve_commission
    value, left = before.euro_value, after.euro_value
    euro.opening += outgo(group, step, rate, before.euro * step.length, value, 0.0, 0.0, 0.0)
    euro.surviving += outgo(
        group,
        step,
        rate,
        0.0,
        -value,
        value - left,
        premium * after.policies,
        left * terms.to_units,
    )
    units, rate = costs[strand.second_amount, step.number], group.unit_linked_commission
    value, left = before.unit_value, after.unit_value
    units.opening += outgo(group, step, rate, value * step.length, value, 0.0, 0.0, 0.0)
    units.surviving += outgo(
        group, step, rate, 0.0, -value, value - left, 0.0, left * terms.to_euro
    )
    if strand.counts_policies:
        policies, indexed = costs[POLICIES, step.number], before.indexed_policies
        policies.opening += policy_expenses(group, indexed * step.length, indexed)
        policies.opening += disability_cost * before.policies
        policies.surviving -= policy_expenses(group, 0.0, after.indexed_policies)


@summing
def cost_interest(
    costs: Records, path: Path, strand: Strand, pool: Pool, today: Today, step: Step
) -> None:
    """The social levies on the interest about to be credited."""
    levies = 0.0
    for s in range(step.lanes):
        rate = pool.credited_rate[s] - pool.kept_rate[s]
        levies += rate * (path.euro[s] - path.late[s]) * today.end_deflator[s]
    costs[strand.first_amount, step.number].surviving += levies


@summing
def cost_year_end(
    costs: Records, path: Path, strand: Strand, group: Group, today: Today, step: Step
) -> None:
    """Maturities, and the reserves paid out at the horizon."""
    euro = units = claims = 0.0
    for s in range(step.lanes):
        euro += path.euro[s] * today.end_deflator[s]
        units += path.units[s] * today.end_deflator[s]
        claims += path.in_force[s] * today.expense_index[s] * today.end_deflator[s]
    for amount, value in ((strand.first_amount, euro), (strand.second_amount, units)):
        cost = costs[amount, step.number]
        cost.maturing += value + variable_expenses(group, step, 0.0, value, 0.0, 0.0)
        if step.is_last:
            cost.surviving += value
            cost.maturing -= value
    if strand.counts_policies:
        costs[POLICIES, step.number].maturing += policy_expenses(group, 0.0, claims)
