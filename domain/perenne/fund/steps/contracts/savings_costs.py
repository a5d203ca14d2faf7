"""What one unit of each weight of a savings strand costs: the fold, run backwards.

`costs` are one strand's in one step, by role. They are deflated, and summed over scenarios.
"""

from perenne.compiled.functions import inlined
from perenne.compiled.lanes import Lanes, summed
from perenne.compiled.records import Records
from perenne.fund.steps.contracts.charges import (
    commissions,
    exposure_of,
    holding_cost,
    policy_expenses,
    variable_expenses,
)
from perenne.fund.steps.contracts.savings_flows import Terms, exit_value
from perenne.fund.steps.inputs import COUNT, FIRST, SECOND, Group
from perenne.fund.steps.state import Path, Pool, Step
from perenne.portfolio.contracts.savings import Survival


@inlined
def outgo(group: Group, step: Step, benefits: float, premiums: float, switched: float) -> float:
    """What one side of a contract pays out on these movements."""
    expenses = variable_expenses(group, step, 0.0, benefits, premiums, switched)
    return benefits + expenses + commissions(group, step, 0.0, 0.0, premiums) - premiums


@inlined
def cost_step(
    costs: Records,
    path: Path,
    group: Group,
    terms: Terms,
    stay: Lanes,
    kept: Lanes,
    premium: float,
    disability_cost: float,
    step: Step,
) -> None:
    """`path` is as the step opens. The dead are those of the opening weight who are not in the
    surviving one."""
    today, deflator = step.today, step.today.middle_deflator * step.today.weight
    in_euros = holding_cost(group, step, group.reserve_commission)
    in_units = holding_cost(group, step, group.unit_linked_commission)
    in_force, worth = path.in_force * deflator, exit_value(path.euro, path.late, terms) * deflator
    remaining, after_penalty = stay * kept, 1.0 - terms.surrender_penalty
    value, left = summed(worth), summed(worth * remaining)
    paid = premium * summed(in_force * stay) if premium > 0.0 else 0.0
    stayed = summed(path.euro * deflator * remaining) * (1.0 - terms.to_units)
    euro, out = costs[FIRST], left * terms.to_units
    euro.opening += outgo(group, step, value, 0.0, 0.0)
    euro.opening += in_euros * summed(path.euro * deflator)
    euro.surviving += outgo(group, step, (value - left) * after_penalty - value, paid, out)
    euro.surviving += in_euros * (stayed + paid * terms.euro_bought)
    euro.surviving += in_units * (out * terms.kept_on_switch + paid * terms.units_bought)
    if group.has_units:
        worth = path.units * today.start_deflator * today.weight
        value, left, net = summed(worth), summed(worth * remaining), terms.after_half_fee
        units, out = costs[SECOND], left * net * terms.to_euro
        units.opening += outgo(group, step, value * net, 0.0, 0.0) + in_units * value
        units.surviving += outgo(
            group, step, ((value - left) * after_penalty - value) * net, 0.0, out
        )
        units.surviving += in_units * left * (1.0 - terms.to_euro)
        units.surviving += in_euros * out * terms.kept_on_switch
    policies, indexed = costs[COUNT], in_force * today.expense_index
    count, staying, half = summed(indexed), summed(indexed * stay), exposure_of(1.0, 0.0, step)
    policies.opening += policy_expenses(group, step, count * half, count)
    policies.surviving += policy_expenses(group, step, staying * half, -staying)
    if disability_cost != 0.0:
        policies.opening += disability_cost * half * summed(in_force)
        policies.surviving += disability_cost * half * summed(in_force * stay)


@inlined
def cost_bonus_step(cost: Survival, path: Path, terms: Terms, left: Lanes, step: Step) -> None:
    """The discretionary part of the benefits in `cost_step`."""
    worth = exit_value(path.bonus, 0.0, terms) * step.today.middle_deflator * step.today.weight
    value, staying = summed(worth), summed(worth * left)
    cost.opening += value
    cost.surviving += (value - staying) * (1.0 - terms.surrender_penalty) - value
    cost.surviving += staying * terms.to_units * terms.kept_on_switch


@inlined
def cost_interest(costs: Records, bonus: Survival, path: Path, pool: Pool, step: Step) -> None:
    """The social levies on the interest about to be credited."""
    earning, deflator = path.euro - path.late, step.today.end_deflator * step.today.weight
    levies = summed((pool.credited_rate - pool.kept_rate) * earning * deflator)
    guaranteed = (pool.guaranteed_rate - pool.kept_guarantee) * (earning - path.bonus)
    costs[FIRST].surviving += levies
    bonus.surviving += levies - summed(guaranteed * deflator)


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
    costs[COUNT].maturing += policy_expenses(group, step, 0.0, claims)


@inlined
def cost_bonus_year_end(cost: Survival, path: Path, step: Step) -> None:
    """The discretionary part of the benefits in `cost_year_end`."""
    value = summed(path.bonus * step.today.end_deflator * step.today.weight)
    if step.is_last:
        cost.surviving += value
    else:
        cost.maturing += value
