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
from perenne.fund.steps.contracts.surrenders import Stock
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


class Volumes(NamedTuple):
    """A group's sums over its strands during one step. See `Path` for the first four."""

    euro: Stock
    late: Stock
    bonus: Stock
    units: Stock
    policies: Stock
    unit_policies: Stock
    """Those of them that count in the unit-linked segment."""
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
        over_step(group.switch_to_unit_linked, step) if group.has_inflows else 0.0,
        over_step(group.switch_to_euro, step) if group.has_inflows else 0.0,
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
def indexed_expenses(group: Group, held: Lanes, staying: Lanes, step: Step) -> Lanes:
    """Of these policies."""
    years = exposure_of(held, staying, step)
    return policy_expenses(group, step, years, held - staying) * step.today.expense_index


@inlined
def pay_inflows(
    group: Group, terms: Terms, premiums: Lanes, out: Lanes, back: Lanes, flows: Flows, step: Step
) -> Lanes:
    """One side's premiums, and its switches `out` and `back`. Returns what they take from it."""
    switches = (out - back) * terms.kept_on_switch
    loadings = premiums * group.premium_loading + out * group.switch_loading
    flows.expenses += variable_expenses(group, step, 0.0, 0.0, premiums, out)
    flows.commissions += commissions(group, step, 0.0, 0.0, premiums)
    flows.premiums += premiums
    flows.switches += switches
    flows.loadings += loadings
    return switches + loadings - premiums


@inlined
def pay_exits(
    group: Group, terms: Terms, died: Lanes, surrendered: Lanes, flows: Flows, step: Step
) -> None:
    penalty = surrendered * terms.surrender_penalty
    flows.deaths += died
    flows.surrenders += surrendered - penalty
    flows.loadings += penalty
    flows.expenses += (died + (surrendered - penalty)) * (
        step.expense_shock * group.benefit_expense
    )


@inlined
def pay_running_costs(
    group: Group, commission: float, exposure: Lanes, of_policies: Lanes, flows: Flows, step: Step
) -> None:
    flows.expenses += exposure * (step.expense_shock * group.reserve_expense) + of_policies
    flows.commissions += exposure * (step.expense_shock * commission)


@inlined
def pay_euro_side(
    group: Group, terms: Terms, total: Volumes, pool: Pool, flows: Flows, step: Step
) -> None:
    euro, late, every, in_units = total.euro, total.late, total.policies, total.unit_policies
    died = exit_value(euro.held - euro.living, late.held - late.living, terms)
    surrendered = exit_value(euro.living - euro.staying, late.living - late.staying, terms)
    pay_exits(group, terms, died, surrendered, flows, step)
    paid, principal, base = died + surrendered, euro.staying, euro.staying
    if group.has_inflows:
        out, from_units = switched(total, terms, step)
        premiums = total.premiums * (1.0 - group.premium_unit_linked_share)
        paid += pay_inflows(group, terms, premiums, out, from_units, flows, step)
        arrived = total.premiums * terms.euro_bought + from_units * terms.kept_on_switch
        principal = euro.staying * (1.0 - terms.to_units) + arrived
        base = principal - late.staying * (1.0 - terms.to_units) - arrived * terms.date
    held, staying = every.held - in_units.held, every.staying - in_units.staying
    exposure = exposure_of(euro.held, principal, step)
    of_policies = indexed_expenses(group, held, staying, step)
    pay_running_costs(group, group.reserve_commission, exposure, of_policies, flows, step)
    flows.exit_interest += paid + principal - euro.held
    flows.exposure += exposure
    flows.fees += exposure * group.fee
    flows.exit_fees += (exposure - base if step.closes_year else exposure) * group.fee
    pool.principal += principal
    pool.base += base


@inlined
def pay_bonuses(
    group: Group, terms: Terms, bonus: Stock, pool: Pool, discretionary: Flows, step: Step
) -> None:
    """The part of the euro side's benefits that past bonuses made (Art. 1(35) of the Regulation).

    It leaves with the scenario's own exits, so what those cost the guarantees is no part of it.
    """
    worth = step.today.middle_deflator * (1.0 + terms.guaranteed_rate * terms.date)
    surrendered = bonus.living - bonus.staying
    discretionary.deaths += (bonus.held - bonus.living) * worth
    discretionary.surrenders += surrendered * (1.0 - terms.surrender_penalty) * worth
    if group.has_inflows:
        discretionary.switches += bonus.staying * (terms.to_units * terms.kept_on_switch) * worth
    pool.bonus += bonus.staying * (1.0 - terms.to_units)


@inlined
def pay_unit_linked_side(
    group: Group, terms: Terms, total: Volumes, flows: Flows, step: Step
) -> None:
    """Units are sold to meet these flows and the fee; the general fund keeps the difference."""
    units, price, net = total.units, step.today.half_growth, terms.after_half_fee
    died = (units.held - units.living) * (price * net)
    pay_exits(group, terms, died, (units.living - units.staying) * (price * net), flows, step)
    opening, stayed = units.held * price, units.staying * price * (1.0 - terms.to_euro)
    closing = stayed * (1.0 - group.unit_linked_fee * step.length)
    if group.has_inflows:
        from_euro, out = switched(total, terms, step)
        premiums = total.premiums * group.premium_unit_linked_share
        pay_inflows(group, terms, premiums, out, from_euro, flows, step)
        on_premiums = step.expense_shock * (group.premium_expense + group.premium_commission)
        flows.acquisition += on_premiums * premiums
        arrived = total.premiums * terms.units_bought + from_euro * terms.kept_on_switch
        stayed, closing = stayed + arrived, closing + arrived * net
    exposure, policies = exposure_of(opening, stayed, step), total.unit_policies
    of_policies = indexed_expenses(group, policies.held, policies.staying, step)
    pay_running_costs(group, group.unit_linked_commission, exposure, of_policies, flows, step)
    flows.fees += exposure * group.unit_linked_fee
    flows.units_sold += opening - closing
