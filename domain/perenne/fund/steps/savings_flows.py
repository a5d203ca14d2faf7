"""What a group of savings contracts pays and receives in a step, given its volumes."""

from typing import NamedTuple

from perenne.compiled import compiled, inlined
from perenne.fund.steps.charges import commissions, over_step, policy_expenses, variable_expenses
from perenne.fund.steps.inputs import Group
from perenne.fund.steps.state import Flows, Pool, Step, Today, Volumes


class Terms(NamedTuple):
    """What governs one group during one step."""

    date: float
    """The middle of the step, as a share of the year."""
    guaranteed_rate: float
    premium: float
    """The share of a yearly premium that is due."""
    euro_bought: float
    units_bought: float
    to_units: float
    to_euro: float
    kept_on_switch: float


@inlined
def terms_of(group: Group, step: Step) -> Terms:
    invested = 1.0 - group.premium_loading
    return Terms(
        step.elapsed + step.length / 2,
        group.guaranteed_rate,
        step.length if step.year < group.premium_years else 0.0,
        invested * (1.0 - group.premium_unit_linked_share),
        invested * group.premium_unit_linked_share,
        over_step(group.switch_to_unit_linked, step.elapsed, step.length),
        over_step(group.switch_to_euro, step.elapsed, step.length),
        1.0 - group.switch_loading,
    )


@inlined
def exit_value(euro: float, late: float, terms: Terms) -> float:
    """Money that leaves during the year earns the guaranteed rate and no bonus."""
    return euro + terms.guaranteed_rate * (euro * terms.date - late)


@inlined
def switched(total: Volumes, terms: Terms, today: Today, s: int) -> tuple[float, float]:
    """What leaves the euro fund for units, and the reverse."""
    euro = exit_value(total.euro_staying[s], total.late_staying[s], terms)
    return euro * terms.to_units, total.units_staying[s] * today.half_growth[s] * terms.to_euro


@compiled
def pay_euro_side(
    group: Group, terms: Terms, total: Volumes, pool: Pool, flows: Flows, today: Today, step: Step
) -> None:
    share = 1.0 - group.premium_unit_linked_share
    policy_share = 1.0 - group.unit_linked_share_of_policies
    closing = 1.0 if step.closes_year else 0.0
    for s in range(step.lanes):
        opening = exit_value(total.euro_held[s], total.late_held[s], terms)
        living = exit_value(total.euro_living[s], total.late_living[s], terms)
        surrendered = living - exit_value(total.euro_staying[s], total.late_staying[s], terms)
        out, from_units = switched(total, terms, today, s)
        held, premiums = total.euro_held[s] * step.length, total.premiums[s] * share
        penalty = surrendered * group.surrender_penalty
        benefits = opening - living + surrendered - penalty
        switches = (out - from_units) * terms.kept_on_switch
        loadings = premiums * group.premium_loading + out * group.switch_loading + penalty
        arrived = total.premiums[s] * terms.euro_bought + from_units * terms.kept_on_switch
        principal = total.euro_staying[s] * (1.0 - terms.to_units) + arrived
        base = principal - total.late_staying[s] * (1.0 - terms.to_units) - arrived * terms.date
        per_policy = policy_expenses(group, total.policies[s] * step.length, total.claims[s])
        flows.deaths[s] += opening - living
        flows.surrenders[s] += surrendered - penalty
        flows.premiums[s] += premiums
        flows.switches[s] += switches
        flows.expenses[s] += (
            variable_expenses(group, step, held, benefits, premiums, out)
            + per_policy * policy_share * today.expense_index[s]
        )
        flows.commissions[s] += commissions(group, group.reserve_commission, held, premiums)
        flows.loadings[s] += loadings
        flows.exit_interest[s] += (
            benefits + switches + loadings - premiums + principal - total.euro_held[s]
        )
        flows.fees[s] += closing * base * group.fee
        pool.principal[s] += principal
        pool.base[s] += base


@compiled
def pay_unit_linked_side(
    group: Group, terms: Terms, total: Volumes, flows: Flows, today: Today, step: Step
) -> None:
    """Units are sold to meet these flows and the fee; the general fund keeps the difference."""
    for s in range(step.lanes):
        price = today.half_growth[s]
        opening, living = total.units_held[s] * price, total.units_living[s] * price
        surrendered = living - total.units_staying[s] * price
        from_euro, out = switched(total, terms, today, s)
        held = opening * step.length
        premiums = total.premiums[s] * group.premium_unit_linked_share
        penalty = surrendered * group.surrender_penalty
        benefits = opening - living + surrendered - penalty
        arrived = total.premiums[s] * terms.units_bought + from_euro * terms.kept_on_switch
        staying = living - surrendered - out + arrived
        fee = staying * group.unit_linked_fee * step.length
        per_policy = policy_expenses(group, total.policies[s] * step.length, total.claims[s])
        flows.deaths[s] += opening - living
        flows.surrenders[s] += surrendered - penalty
        flows.premiums[s] += premiums
        flows.switches[s] += (out - from_euro) * terms.kept_on_switch
        flows.expenses[s] += (
            variable_expenses(group, step, held, benefits, premiums, out)
            + per_policy * group.unit_linked_share_of_policies * today.expense_index[s]
        )
        flows.commissions[s] += commissions(group, group.unit_linked_commission, held, premiums)
        flows.loadings[s] += premiums * group.premium_loading + out * group.switch_loading + penalty
        flows.fees[s] += fee
        flows.units_sold[s] += opening - staying + fee
        today.unit_linked_reserves[s] += staying * total.unit_growth[s] / price
