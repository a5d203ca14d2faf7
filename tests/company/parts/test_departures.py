"""A run says so when a known departure from the law, or its yearly step, concerns it."""

import datetime

import pytest

from perenne.company.assembly import assemble
from perenne.company.value import value
from perenne.company.valued.best_estimate import beside_own_funds
from tests.company.parts.companies import (
    SAVINGS,
    STILL,
    cash,
    codes,
    in_fund,
    par_bonds,
    prepared,
    run,
    savings_fund,
)
from tests.fund.funds import holding, policy
from tests.fund.test_closed_forms import NO_BONUS
from tests.laws.runs import findings

UNITS = {"unit_linked_funds": {"cash": {"cash": 1}}, "tax": {"corporate": 0}}
IN_CASH = {"unit_linked_fund": "cash", "mortality_factor": 0, "dynamic_lapses": False}
FENCED = {"euro_funds": {"per": {"ring_fenced": True}}}
PENSION = {"kind": "annuity", "retirement_age": 64, "premium_years": 5, "paid_up_rate": 0.1}


def test_a_plain_fund_is_told_of_none():
    assert not codes(run(*savings_fund(), {})) & {
        *("withdrawals_not_shocked", "paid_up_annuities_not_shocked", "perp_account_not_built_in"),
        *("ring_fenced_unit_profit_not_restricted", "deep_losses_not_impaired"),
        *("financial_risk_provision_not_booked", "yearly_steps_miss_margins"),
    }


@pytest.mark.parametrize(("amount", "severity"), [(1, "note"), (2000, "serious")])
def test_fixed_withdrawals_are_said_to_escape_the_lapse_shocks(amount, severity):
    contracts = [policy(euro_reserve=0.0, unit_linked_reserve=1e4, withdrawal=amount)]
    product = IN_CASH | {"reserve_expense": 0.01, "lapse": [0.05]}  # a fall in lapses binds
    result = run(contracts, [cash(500)], UNITS | {"products": {"plain": product}}, STILL)
    (found,) = findings(result, "withdrawals_not_shocked")
    assert (found.figures["amount"], found.severity) == (amount, severity)


def test_a_ring_fenced_pension_plan_is_told_of_its_account_and_of_its_premiums():
    contracts, assets = savings_fund()
    contracts += in_fund("per", [policy(product="pension", age=50, premium=7)])
    products = {"products": {"plain": SAVINGS, "pension": PENSION}}
    result = run(contracts, assets + in_fund("per", par_bonds(120)), products | FENCED, STILL)
    assert findings(result, "paid_up_annuities_not_shocked")[0].figures["amount"] == 7
    assert findings(result, "perp_account_not_built_in")[0].figures["names"] == ["per"]


def test_the_profit_on_a_ring_fenced_funds_units_is_what_guideline_8_would_restrict():
    # Art. 81(1): the fund's book own funds already exceed its notional SCR, so all more is deducted
    contracts, assets = savings_fund()
    units = policy(product="units", euro_reserve=0.0, unit_linked_reserve=1e4)
    products = {"plain": SAVINGS, "units": IN_CASH | {"unit_linked_fee": 0.01, "lapse": [0.05]}}
    assumptions = UNITS | FENCED | {"products": products}
    assets += in_fund("per", [cash(2000)])
    result = run(contracts + in_fund("per", [units]), assets, assumptions, STILL)
    (found,) = findings(result, "ring_fenced_unit_profit_not_restricted")
    profit = 1e4 - result.metrics["best_estimate_unit_linked"]
    assert profit - result.metrics["risk_margin"] < found.figures["amount"] <= profit
    assert found.severity == "serious"


@pytest.mark.parametrize(
    ("threshold", "expected"), [({}, [30]), ({"impairment_threshold": 0.2}, [])]
)
def test_a_deep_loss_that_is_never_impaired_is_told(threshold, expected):
    contracts, assets = savings_fund()
    assets += [holding("equity", 70, 100), holding("equity", 81, 100)]
    result = run(contracts, assets, {"investment": threshold}, STILL)
    assert [f.figures["amount"] for f in findings(result, "deep_losses_not_impaired")] == expected


@pytest.mark.parametrize(("rate", "is_told"), [(0.02, False), (0.028, True)])
def test_guarantees_near_the_yield_are_told_of_the_missing_provision(rate, is_told):
    contracts = [policy(euro_reserve=1e4, guaranteed_rate=rate)]
    products = {"products": {"plain": {"guarantee": "net"}}}
    result = run(contracts, par_bonds(1.1e4, rate=0.03), products, STILL)
    assert ("financial_risk_provision_not_booked" in codes(result)) == is_told


@pytest.mark.parametrize(
    ("terms", "amounts"),
    [
        (
            {"premium_years": 10, "premium_loading": 0.05, "premium_unit_linked_share": 1},
            {"premium": 2000},
        ),
        ({"switch_to_euro": 0.1, "switch_loading": 0.05}, {}),
        ({"floor_risk_charge": 0.02}, {"death_floor": 1.3e4}),
        ({"mortality_factor": 1}, {"death_floor": 2e4, "age": 85}),
    ],
    ids=["premiums", "switches", "floor charges", "floor claims"],
)
def test_what_yearly_steps_miss_is_told_at_about_its_size(terms, amounts):
    contracts = [policy(euro_reserve=0.0, unit_linked_reserve=1e4, **amounts)]
    assumptions = UNITS | {"products": {"plain": IN_CASH | {"lapse": [0.2]} | terms}}
    assumptions["profit_sharing"] = NO_BONUS
    yearly, monthly = (
        value(*assemble(study.settings, inputs))
        for steps in (1, 12)
        for study, inputs in [
            prepared(
                contracts, [cash(100)], assumptions, STILL | {"scenarios.steps_per_year": steps}
            )
        ]
    )
    gap = yearly.summary.metrics["best_estimate"] - monthly.summary.metrics["best_estimate"]

    def told(position, own_funds):
        found = beside_own_funds(position.valued, own_funds)
        return [f.figures["amount"] for f in found if f.code == "yearly_steps_miss_margins"]

    assert told(yearly, 20 * gap) == pytest.approx([gap], rel=0.35)
    assert told(yearly, 100 * gap) == told(monthly, gap) == []


def test_a_date_before_2023_is_told_that_it_takes_later_parameters():
    contracts, early = [policy()], {"valuation_date": datetime.date(2021, 12, 31)}
    assert "rules_later_than_date" in codes(run(contracts, [cash(110)], {}, STILL | early))
    assert "rules_later_than_date" not in codes(run(contracts, [cash(110)], {}, STILL))
