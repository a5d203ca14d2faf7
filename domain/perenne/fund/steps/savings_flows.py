"""What a group of savings contracts pays and receives in a step, given its volumes."""

from typing import NamedTuple

from perenne.compiled.functions import inlined
from perenne.compiled.lanes import Lanes
from perenne.fund.steps.accounts import Flows
from perenne.fund.steps.charges import commissions, over_step, policy_expenses, variable_expenses
from perenne.fund.steps.inputs import Group
from perenne.fund.steps.state import Pool, Step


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


class Stock(NamedTuple):
    """One amount as the step opens, after deaths, and after surrenders too."""

    held: Lanes
    living: Lanes
    staying: Lanes


class Volumes(NamedTuple):
    """A group's sums over its strands during one step. See `Path` for the first three."""

    euro: Stock
    late: Stock
    units: Stock
    policies: Stock
    premiums: Lanes


@inlined
def terms_of(group: Group, step: Step) -> Terms:
    invested = 1.0 - group.premium_loading
    return Terms(
        step.elapsed + step.length / 2,
        group.guaranteed_rate,
        step.length if step.year < group.premium_years else 0.0,
        invested * (1.0 - group.premium_unit_linked_share),
        invested * group.premium_unit_linked_share,
        over_step(group.switch_to_unit_linked, step),
        over_step(group.switch_to_euro, step),
        1.0 - group.switch_loading,
    )


@inlined
def exit_value(euro: Lanes, late: Lanes, terms: Terms) -> Lanes:
    """Money that leaves during the year earns the guaranteed rate and no bonus."""
    return euro + terms.guaranteed_rate * (euro * terms.date - late)


@inlined
def switched(total: Volumes, terms: Terms, step: Step) -> tuple[Lanes, Lanes]:
    """What leaves the euro fund for units, and the reverse."""
    euro = exit_value(total.euro.staying, total.late.staying, terms)
    return euro * terms.to_units, total.units.staying * step.today.half_growth * terms.to_euro


@inlined
def indexed_expenses(group: Group, policies: Stock, step: Step) -> Lanes:
    claims = policies.held - policies.staying
    return policy_expenses(group, policies.held * step.length, claims) * step.today.expense_index


@inlined
def pay_euro_side(
    group: Group, terms: Terms, total: Volumes, pool: Pool, flows: Flows, step: Step
) -> None:
    euro, late = total.euro, total.late
    opening = exit_value(euro.held, late.held, terms)
    living = exit_value(euro.living, late.living, terms)
    surrendered = living - exit_value(euro.staying, late.staying, terms)
    out, from_units = switched(total, terms, step)
    held = euro.held * step.length
    premiums = total.premiums * (1.0 - group.premium_unit_linked_share)
    penalty = surrendered * group.surrender_penalty
    benefits = opening - living + surrendered - penalty
    switches = (out - from_units) * terms.kept_on_switch
    loadings = premiums * group.premium_loading + out * group.switch_loading + penalty
    arrived = total.premiums * terms.euro_bought + from_units * terms.kept_on_switch
    principal = euro.staying * (1.0 - terms.to_units) + arrived
    base = principal - late.staying * (1.0 - terms.to_units) - arrived * terms.date
    per_policy = indexed_expenses(group, total.policies, step)
    expenses = variable_expenses(group, step, held, benefits, premiums, out)
    flows.expenses += expenses + per_policy * (1.0 - group.unit_linked_share_of_policies)
    flows.commissions += commissions(group, group.reserve_commission, held, premiums)
    flows.deaths += opening - living
    flows.surrenders += surrendered - penalty
    flows.premiums += premiums
    flows.switches += switches
    flows.loadings += loadings
    flows.exit_interest += benefits + switches + loadings - premiums + principal - euro.held
    if step.closes_year:
        flows.fees += base * group.fee
    pool.principal += principal
    pool.base += base


@inlined
def pay_unit_linked_side(
    group: Group, terms: Terms, total: Volumes, flows: Flows, step: Step
) -> Lanes:
    """Units are sold to meet these flows and the fee; the general fund keeps the difference.

    Returns the mid-step value of the units that stay, before the fee.
    """
    price = step.today.half_growth
    opening, living = total.units.held * price, total.units.living * price
    surrendered = living - total.units.staying * price
    from_euro, out = switched(total, terms, step)
    held = opening * step.length
    premiums = total.premiums * group.premium_unit_linked_share
    penalty = surrendered * group.surrender_penalty
    benefits = opening - living + surrendered - penalty
    arrived = total.premiums * terms.units_bought + from_euro * terms.kept_on_switch
    staying = living - surrendered - out + arrived
    fee = staying * group.unit_linked_fee * step.length
    per_policy = indexed_expenses(group, total.policies, step)
    expenses = variable_expenses(group, step, held, benefits, premiums, out)
    flows.expenses += expenses + per_policy * group.unit_linked_share_of_policies
    flows.commissions += commissions(group, group.unit_linked_commission, held, premiums)
    flows.deaths += opening - living
    flows.surrenders += surrendered - penalty
    flows.premiums += premiums
    flows.switches += (out - from_euro) * terms.kept_on_switch
    flows.loadings += premiums * group.premium_loading + out * group.switch_loading + penalty
    flows.fees += fee
    flows.units_sold += opening - staying + fee
    return staying
