"""What only the stayers of a step pay: the closed forms of docs/fund.md, at both steps."""

import numpy as np
import pytest

from perenne.fund.projection import COMPONENTS
from tests.fund.funds import NO_TAX, holding, policy, valued
from tests.fund.test_closed_forms import NO_BONUS
from tests.laws.test_economic_laws import seeds, with_table, without_bonuses

LAPSE = 0.2
both_steps = pytest.mark.parametrize("steps", [1, 12])


def first_year(component, steps, terms, curve=0.0, **columns):
    product = {"lapse": [LAPSE], "mortality_factor": 0, "dynamic_lapses": False}
    assumptions = {
        "products": {"plain": product | {"unit_linked_fund": "cash"} | terms},
        "unit_linked_funds": {"cash": {"cash": 1}},
        "profit_sharing": NO_BONUS,
        "tax": NO_TAX,
    }
    fund = valued(
        [policy(**columns)], [holding("cash", 120)], assumptions, curve=curve, steps=steps
    )
    return fund.model.base_central.explained.deflated[0, :, COMPONENTS.index(component)].sum()


def stayers(steps):
    """The mean, over the year's steps, of the share still there as each ends."""
    return 1 - LAPSE * (steps + 1) / (2 * steps)


@both_steps
def test_only_those_who_stay_for_a_step_switch_in_it(steps):
    terms = {"switch_to_unit_linked": 0.05, "switch_expense": 0.002}
    assert first_year("expenses", steps, terms) == pytest.approx(
        100 * 0.05 * 0.002 * stayers(steps)
    )


@both_steps
@pytest.mark.parametrize("cost", ["expense", "commission"])
def test_only_those_who_stay_for_a_step_pay_its_premium(steps, cost):
    paid = first_year(f"{cost}s", steps, {"premium_years": 5, f"premium_{cost}": 0.01}, premium=6)
    assert paid == pytest.approx(6 * 0.01 * stayers(steps))


@both_steps
def test_a_floor_is_charged_for_as_it_stands_when_a_step_ends(steps):
    # The charges are too small to move the units, whose discounted value stays at 100.
    terms = {"floor_risk_charge": 1e-6, "floor_charge": 1e-7}
    amounts = {"euro_reserve": 0.0, "unit_linked_reserve": 100.0, "death_floor": 120.0}
    ends = np.arange(1, steps + 1) / steps
    yearly = (1 - LAPSE * ends) * (1e-6 * (120 * 1.03**-ends - 100) + 1e-7 * 100)
    assert first_year("fees", steps, terms, 0.03, **amounts) == pytest.approx(
        yearly.mean(), rel=1e-5
    )


@seeds
def test_on_usual_funds_those_gaps_leave_the_two_steps_within_two_percent(seed):
    # Not a law: among generated funds, a few have the larger gaps of docs/fund.md.
    def values(steps):
        arguments = with_table(without_bonuses(seed), "investment", rebalancings_per_year=1)
        curve = min(0.06, arguments["curve"])
        fund = valued(**arguments | {"steps": steps, "years": 12, "curve": curve})
        flows = fund.model.base_central.explained.deflated.sum(axis=(0, 1))
        return {name: flows[COMPONENTS.index(name)] for name in ("fees", "commissions", "expenses")}

    assert values(1) == pytest.approx(values(12), rel=0.02)
