"""What one unit of each weight of a savings strand costs: the fold, run backwards.

`costs` are one strand's in one step, by role. They are deflated, and summed over scenarios.
"""

from perenne.compiled.functions import inlined
from perenne.compiled.lanes import Lanes, summed
from perenne.compiled.records import Records
from perenne.fund.steps.charges import commissions, policy_expenses, variable_expenses
from perenne.fund.steps.inputs import COUNT, FIRST, SECOND, Group
from perenne.fund.steps.savings_flows import Terms, exit_value
from perenne.fund.steps.state import Path, Pool, Step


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


@inlined
def cost_step(
    costs: Records,
    path: Path,
    group: Group,
    terms: Terms,
    stay: Lanes,
    kept: float,
    premium: float,
    disability_cost: float,
    step: Step,
) -> None:
    """`path` is as the step opens. The dead are those of the opening weight who are not in the
    surviving one."""
    today, deflator = step.today, step.today.middle_deflator * step.today.weight
    in_force, worth = path.in_force * deflator, exit_value(path.euro, path.late, terms) * deflator
    held = summed(path.euro * deflator) * step.length
    value, left = summed(worth), summed(worth * stay) * kept
    paid = premium * summed(in_force * stay) if premium > 0.0 else 0.0
    euro, rate = costs[FIRST], group.reserve_commission
    euro.opening += outgo(group, step, rate, held, value, 0.0, 0.0, 0.0)
    euro.surviving += outgo(
        group, step, rate, 0.0, -value, value - left, paid, left * terms.to_units
    )
    if group.has_units:
        worth = path.units * today.start_deflator * today.weight
        value, left = summed(worth), summed(worth * stay) * kept
        units, rate = costs[SECOND], group.unit_linked_commission
        units.opening += outgo(group, step, rate, value * step.length, value, 0.0, 0.0, 0.0)
        units.surviving += outgo(
            group, step, rate, 0.0, -value, value - left, 0.0, left * terms.to_euro
        )
    policies, indexed = costs[COUNT], in_force * today.expense_index
    count = summed(indexed)
    policies.opening += policy_expenses(group, count * step.length, count)
    policies.surviving -= policy_expenses(group, 0.0, summed(indexed * stay))
    if disability_cost != 0.0:
        policies.opening += disability_cost * summed(in_force)


@inlined
def cost_interest(costs: Records, path: Path, pool: Pool, step: Step) -> None:
    """The social levies on the interest about to be credited."""
    levies = (pool.credited_rate - pool.kept_rate) * (path.euro - path.late)
    deflator = step.today.end_deflator * step.today.weight
    costs[FIRST].surviving += summed(levies * deflator)


@inlined
def cost_year_end(costs: Records, path: Path, group: Group, step: Step) -> None:
    """Maturities, and the reserves paid out at the horizon."""
    deflator = step.today.end_deflator * step.today.weight
    euro, units = summed(path.euro * deflator), summed(path.units * deflator)
    for role, value in ((FIRST, euro), (SECOND, units)):
        cost = costs[role]
        cost.maturing += value + variable_expenses(group, step, 0.0, value, 0.0, 0.0)
        if step.is_last:
            cost.surviving += value
            cost.maturing -= value
    claims = summed(path.in_force * step.today.expense_index * deflator)
    costs[COUNT].maturing += policy_expenses(group, 0.0, claims)
