"""What a group of savings contracts pays and receives in a step, given its volumes."""

from typing import NamedTuple

from perenne.compiled.functions import inlined
from perenne.compiled.lanes import Lanes
from perenne.fund.steps.accounts import Flows
from perenne.fund.steps.contracts.charges import (
    commissions,
    exposure_of,
    guarantee_in,
    over_step,
    policy_expenses,
    variable_expenses,
)
from perenne.fund.steps.inputs import Group
from perenne.fund.steps.state import Pool, Step


class Terms(NamedTuple):
    """What governs one group during one step."""

    date: float
    """The middle of the step, as a share of the year."""
    guaranteed_rate: float
    surrender_penalty: float
    premium: float
    """The share of a yearly premium that is due."""
    euro_bought: float
    units_bought: float
    to_units: float
    to_euro: float
    kept_on_switch: float
    after_half_fee: float
    """What remains of units that bear the fee for half the step, as they come in or leave."""


class Stock(NamedTuple):
    """One amount as the step opens, after deaths, and after surrenders too."""

    held: Lanes
    living: Lanes
    staying: Lanes


class Volumes(NamedTuple):
    """A group's sums over its strands during one step. See `Path` for the first four."""

    euro: Stock
    late: Stock
    bonus: Stock
    units: Stock
    policies: Stock
    premiums: Lanes


@inlined
def terms_of(group: Group, surrender_penalty: float, step: Step) -> Terms:
    invested = 1.0 - group.premium_loading
    return Terms(
        step.elapsed + step.length / 2,
        guarantee_in(step.year, group),
        surrender_penalty,
        step.length if step.year < group.premium_years else 0.0,
        invested * (1.0 - group.premium_unit_linked_share),
        invested * group.premium_unit_linked_share,
        over_step(group.switch_to_unit_linked, step),
        over_step(group.switch_to_euro, step),
        1.0 - group.switch_loading,
        1.0 - group.unit_linked_fee * step.length / 2,
    )


@inlined
def exit_value(euro: Lanes, late: Lanes, terms: Terms) -> Lanes:
    """Money that leaves during the year earns the guaranteed rate and no bonus."""
    return euro + terms.guaranteed_rate * (euro * terms.date - late)


@inlined
def switched(total: Volumes, terms: Terms, step: Step) -> tuple[Lanes, Lanes]:
    """What leaves the euro fund for units, and the reverse."""
    euro = exit_value(total.euro.staying, total.late.staying, terms)
    units = total.units.staying * step.today.half_growth * terms.after_half_fee
    return euro * terms.to_units, units * terms.to_euro


@inlined
def indexed_expenses(group: Group, policies: Stock, step: Step) -> Lanes:
    years, claims = (
        exposure_of(policies.held, policies.staying, step),
        policies.held - policies.staying,
    )
    return policy_expenses(group, step, years, claims) * step.today.expense_index


@inlined
def pay_euro_side(
    group: Group, terms: Terms, total: Volumes, pool: Pool, flows: Flows, step: Step
) -> None:
    euro, late = total.euro, total.late
    opening = exit_value(euro.held, late.held, terms)
    living = exit_value(euro.living, late.living, terms)
    surrendered = living - exit_value(euro.staying, late.staying, terms)
    out, from_units = switched(total, terms, step)
    premiums = total.premiums * (1.0 - group.premium_unit_linked_share)
    penalty = surrendered * terms.surrender_penalty
    benefits = opening - living + surrendered - penalty
    switches = (out - from_units) * terms.kept_on_switch
    loadings = premiums * group.premium_loading + out * group.switch_loading + penalty
    arrived = total.premiums * terms.euro_bought + from_units * terms.kept_on_switch
    principal = euro.staying * (1.0 - terms.to_units) + arrived
    base = principal - late.staying * (1.0 - terms.to_units) - arrived * terms.date
    per_policy = indexed_expenses(group, total.policies, step)
    exposure = exposure_of(euro.held, principal, step)
    expenses = variable_expenses(group, step, exposure, benefits, premiums, out)
    flows.expenses += expenses + per_policy * (1.0 - group.unit_linked_share_of_policies)
    flows.commissions += commissions(group, step, group.reserve_commission, exposure, premiums)
    flows.deaths += opening - living
    flows.surrenders += surrendered - penalty
    flows.premiums += premiums
    flows.switches += switches
    flows.loadings += loadings
    flows.exit_interest += benefits + switches + loadings - premiums + principal - euro.held
    flows.exposure += exposure
    flows.fees += exposure * group.fee
    flows.exit_fees += (exposure - base if step.closes_year else exposure) * group.fee
    pool.principal += principal
    pool.base += base


@inlined
def pay_bonuses(terms: Terms, bonus: Stock, pool: Pool, discretionary: Flows, step: Step) -> None:
    """The part of the euro side's benefits that past bonuses made (Art. 1(35) of the Regulation).

    It leaves with the scenario's own exits, so what those cost the guarantees is no part of it.
    """
    worth = step.today.middle_deflator * (1.0 + terms.guaranteed_rate * terms.date)
    surrendered = bonus.living - bonus.staying
    discretionary.deaths += (bonus.held - bonus.living) * worth
    discretionary.surrenders += surrendered * (1.0 - terms.surrender_penalty) * worth
    discretionary.switches += bonus.staying * (terms.to_units * terms.kept_on_switch) * worth
    pool.bonus += bonus.staying * (1.0 - terms.to_units)


@inlined
def pay_unit_linked_side(
    group: Group, terms: Terms, total: Volumes, flows: Flows, step: Step
) -> Lanes:
    """Units are sold to meet these flows and the fee; the general fund keeps the difference.

    Returns the mid-step value of the units that stay, after the fee.
    """
    price, net = step.today.half_growth, terms.after_half_fee
    opening = total.units.held * price
    died = (total.units.held - total.units.living) * (price * net)
    surrendered = (total.units.living - total.units.staying) * (price * net)
    from_euro, out = switched(total, terms, step)
    premiums = total.premiums * group.premium_unit_linked_share
    penalty = surrendered * terms.surrender_penalty
    arrived = total.premiums * terms.units_bought + from_euro * terms.kept_on_switch
    stayed = total.units.staying * price * (1.0 - terms.to_euro)
    exposure = exposure_of(opening, stayed + arrived, step)
    closing = stayed * (1.0 - group.unit_linked_fee * step.length) + arrived * net
    per_policy = indexed_expenses(group, total.policies, step)
    expenses = variable_expenses(group, step, exposure, died + surrendered - penalty, premiums, out)
    flows.expenses += expenses + per_policy * group.unit_linked_share_of_policies
    flows.commissions += commissions(group, step, group.unit_linked_commission, exposure, premiums)
    on_premiums = step.expense_shock * (group.premium_expense + group.premium_commission)
    flows.acquisition += on_premiums * premiums
    flows.deaths += died
    flows.surrenders += surrendered - penalty
    flows.premiums += premiums
    flows.switches += (out - from_euro) * terms.kept_on_switch
    flows.loadings += premiums * group.premium_loading + out * group.switch_loading + penalty
    flows.fees += exposure * group.unit_linked_fee
    flows.units_sold += opening - closing
    return closing
