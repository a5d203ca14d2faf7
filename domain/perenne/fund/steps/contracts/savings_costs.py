"""What one unit of each weight of savings costs: the fold, run backwards.

A step first gathers the `Cost` of each strand. `keep_costs` then passes it to the strand's stakes.
"""

from perenne.compiled.functions import compiled, inlined
from perenne.compiled.lanes import Lanes, plus_product, summed
from perenne.compiled.records import Records, positions
from perenne.fund.steps.contracts.charges import (
    commissions,
    exposure_of,
    holding_cost,
    policy_expenses,
    variable_expenses,
)
from perenne.fund.steps.contracts.floors import lacking_at_term
from perenne.fund.steps.contracts.savings_flows import Terms, exit_value
from perenne.fund.steps.inputs import ALL_POLICIES, MONEY, Contracts, Group, Places, Strand
from perenne.fund.steps.ledger import clear
from perenne.fund.steps.state import Cost, Explanation, Liabilities, Pool, Step


@inlined
def with_handling(benefits: Lanes, group: Group, step: Step) -> Lanes:
    return benefits * (1.0 + variable_expenses(group, step, 0.0, 1.0, 0.0, 0.0))


@inlined
def cost_exits(cost: Cost, worth: Lanes, left: Lanes, terms: Terms) -> None:
    """Of money that would be `worth` this much if it went, and of which a share is `left`.

    The dead are those held who are not living, and the living who do not stay have surrendered.
    """
    cost.held += worth
    cost.living -= worth * terms.surrender_penalty
    cost.staying -= worth * left * (1.0 - terms.surrender_penalty)


@inlined
def cost_step(
    position: int,
    strand: Strand,
    group: Group,
    terms: Terms,
    left: Lanes,
    paid: Lanes,
    book: Liabilities,
    step: Step,
) -> None:
    """The strand's path is as the step opens. `left` and `paid` are its `own_movements`."""
    path, cost, today = book.paths[position], book.costs[position], step.today
    deflator = today.middle_deflator * today.weight
    in_euros = holding_cost(group, step, group.reserve_commission)
    in_units = holding_cost(group, step, group.unit_linked_commission)
    on_switch = variable_expenses(group, step, 0.0, 0.0, 0.0, 1.0)
    if strand.has_euro:
        held, worth = path.euro * deflator, exit_value(path.euro, path.late, terms) * deflator
        cost_exits(cost, with_handling(worth, group, step), left, terms)
        out = worth * terms.to_units * (on_switch + in_units * terms.kept_on_switch)
        cost.held += in_euros * held
        cost.staying += (in_euros * (1.0 - terms.to_units) * held + out) * left
        bonus, worth = book.bonus_costs[position], exit_value(path.bonus, 0.0, terms) * deflator
        cost_exits(bonus, worth, left, terms)
        bonus.staying += worth * left * (terms.to_units * terms.kept_on_switch)
    if strand.has_units:
        held = path.units * today.start_deflator * today.weight
        worth = held * terms.after_half_fee
        cost_exits(cost, with_handling(worth, group, step), left, terms)
        out = worth * terms.to_euro * (on_switch + in_euros * terms.kept_on_switch)
        cost.held += in_units * held
        cost.staying += (in_units * (1.0 - terms.to_euro) * held + out) * left
    if strand.takes_premiums:
        outgo = variable_expenses(group, step, 0.0, 0.0, 1.0, 0.0) - 1.0
        outgo += commissions(group, step, 0.0, 0.0, 1.0)
        outgo += in_euros * terms.euro_bought + in_units * terms.units_bought
        cost.staying += paid * deflator * outgo


@inlined
def cost_policies(group: Group, disability_cost: float, book: Liabilities, step: Step) -> None:
    cost, today = book.costs[group.first + ALL_POLICIES], step.today
    deflator, half = today.middle_deflator * today.weight, exposure_of(1.0, 0.0, step)
    indexed, cover = deflator * today.expense_index, disability_cost * half * deflator
    cost.held += policy_expenses(group, step, half, 1.0) * indexed + cover
    cost.staying += policy_expenses(group, step, half, -1.0) * indexed + cover
    if step.closes_year:
        indexed = today.end_deflator * today.weight * today.expense_index
        cost.maturing += policy_expenses(group, step, 0.0, 1.0) * indexed


@inlined
def cost_interest(position: int, pool: Pool, book: Liabilities, step: Step) -> None:
    """The social levies on the interest about to be credited."""
    path, deflator = book.paths[position], step.today.end_deflator * step.today.weight
    earning = path.euro - path.late
    levies = (pool.credited_rate - pool.kept_rate) * earning
    guaranteed = (pool.guaranteed_rate - pool.kept_guarantee) * (earning - path.bonus)
    book.costs[position].staying += levies * deflator
    book.bonus_costs[position].staying += (levies - guaranteed) * deflator


@inlined
def cost_year_end(
    position: int, strand: Strand, group: Group, book: Liabilities, step: Step
) -> None:
    """Maturities, and the reserves paid out at the horizon."""
    path, cost, bonus = book.paths[position], book.costs[position], book.bonus_costs[position]
    deflator = step.today.end_deflator * step.today.weight
    value = (path.euro + path.units) * deflator
    cost.maturing += with_handling(value, group, step)
    if strand.maturity_floor > 0.0:
        cost.maturing += lacking_at_term(strand, book.floors[position]) * deflator
    if step.is_last:
        cost.staying += value
        cost.maturing -= value
        bonus.staying += path.bonus * deflator
    elif strand.has_euro:
        bonus.maturing += path.bonus * deflator


@inlined
def pass_to_stakes(
    cost: Cost, strand: Strand, matures: bool, stakes: Places, book: Liabilities, sums: Records
) -> None:
    """Summed over the scenarios."""
    held, living, staying, maturing = cost.held, cost.living, cost.staying, cost.maturing
    for stake in positions(strand.first, strand.last):
        left, total = book.persistence[stakes[stake]], sums[stake]
        before, after = left.before, left.after
        total.opening += summed(before * held)
        total.surviving += summed(plus_product(before * living, after, staying))
        if matures:
            total.maturing += summed(after * maturing)
    clear(cost)


@compiled
def keep_costs(contracts: Contracts, book: Liabilities, sums: Explanation, step: Step) -> None:
    costs, bonuses = sums.savings_costs[step.number], sums.savings_bonuses[step.number]
    strands, stakes = contracts.strands, contracts.stakes
    for number in range(contracts.savings_groups):
        group, matures = (
            contracts.groups[number],
            contracts.group_steps[step.number, number].matures,
        )
        count = group.first + ALL_POLICIES
        pass_to_stakes(book.costs[count], strands[count], matures, stakes, book, costs)
        for position in positions(group.first + MONEY, group.last):
            strand = strands[position]
            pass_to_stakes(book.costs[position], strand, matures, stakes, book, costs)
            if strand.has_euro:
                pass_to_stakes(book.bonus_costs[position], strand, matures, stakes, book, bonuses)
