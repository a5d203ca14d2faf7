"""Small fictional insurers whose right figure follows from one article."""

import math

import numpy as np
import pytest

from perenne.solvency import regime_for, spread_stress
from tests.fund.funds import DATE, bond, central_accounts, holding, policy, valued
from tests.fund.test_closed_forms import IMMORTAL, NO_BONUS
from tests.laws.runs import findings, run, safe_cash

STATE_BOND = bond(110e6, 110e6, 110e6, 0.031, 15)


@pytest.mark.parametrize("step", [None, 3])
def test_an_insurer_below_its_mcr_is_charged_as_such_whatever_its_rating(step):
    # Art. 180(5): 7.5% for each of four years. Art. 199(4): 4.2%, on half the recoverables.
    assert spread_stress(
        "corporate", step, 4, regime_for(DATE), issuer_type="insurer_below_mcr"
    ) == pytest.approx(0.30)
    party = {"name": "Fictional Re", "kind": "reinsurance", "value": 1e6}
    party |= {"issuer_type": "insurer_below_mcr"} | ({"credit_step": step} if step else {})
    assumptions = {"products": {"plain": {}}, "solvency": {"counterparties": [party]}}
    result = run([policy(euro_reserve=1e6)], [safe_cash(2e6)], assumptions)
    # Art. 200(1): three deviations, since one is under 7% of all that could be lost, cash included.
    assert result.metrics["scr_default"] == pytest.approx(3 * 0.5e6 * math.sqrt(0.042 * 0.958))


def test_commissions_bear_the_expense_shock_and_count_in_operational_risk():
    def metrics(key):
        product = {"unit_linked_fee": 0.009, key: 0.004, "lapse": [0.05], "unit_linked_fund": "f"}
        assumptions = {"products": {"plain": product | {"mortality_factor": 0}}}
        assumptions["unit_linked_funds"] = {"f": {"cash": 1}}
        contract = policy(euro_reserve=0.0, unit_linked_reserve=100e6)
        return run([contract], [safe_cash(5e6)], assumptions).metrics

    commission, expense = metrics("unit_linked_commission"), metrics("reserve_expense")
    for name in ("best_estimate", "scr_expense", "scr_operational", "risk_margin", "scr"):
        assert commission[name] == pytest.approx(expense[name], rel=1e-9), name
    # Deflated units fall by lapses and the fee. Art. 140 adds 10%; Art. 204 takes 25% of a year.
    costs = 0.004 * 97.5e6 * (0.95 * 0.991) ** np.arange(50)
    assert commission["scr_expense"] == pytest.approx(0.1 * costs.sum(), rel=1e-6)
    assert commission["scr_operational"] == pytest.approx(0.25 * costs[0] * 1.021**0.5, rel=1e-3)


@pytest.mark.parametrize("rating", ["A", "unrated"])
def test_an_equity_is_concentrated_as_an_unrated_name(rating):
    share = holding("equity", 5e6, issuer="Fictional SA", rating=rating)
    assets = [bond(95e6, 95e6, 95e6, 0.03, 10, issuer="France"), share]
    # With dynamic lapses, the gross charge would also hold what they cost the guarantees.
    product = {"lapse": [0.05], "dynamic_lapses": False}
    result = run([policy(euro_reserve=90e6)], assets, {"products": {"plain": product}})
    assert result.metrics["scr_concentration"] == pytest.approx(0.73 * (5e6 - 0.015 * 100e6))


def with_dynamic_lapses(sharing, **terms):
    contract = policy(age=50, euro_reserve=100e6, guaranteed_rate=terms.pop("guarantee"))
    assumptions = {"products": {"plain": {"lapse": [0.05]} | terms}, "profit_sharing": sharing}
    return run([contract], [STATE_BOND], assumptions, {"scenarios.count": 128})


def test_dynamic_lapses_are_no_discretionary_benefit():
    result = with_dynamic_lapses(NO_BONUS, guarantee=0.02)
    assert result.metrics["fdb"] == pytest.approx(0, abs=0.01)
    assert result.metrics["bscr"] == pytest.approx(result.metrics["net_bscr"])
    assert [check.name for check in result.checks if not check.passed] == []


def test_the_scr_before_tax_covers_the_loss_in_each_of_its_own_scenarios():
    metrics = with_dynamic_lapses({}, guarantee=0.025, fee=0.005).metrics
    assert metrics["scr"] - metrics["adj_dt"] > metrics["net_bscr"] > metrics["net_scr_interest"]


def test_a_run_notices_what_the_central_path_definition_gets_wrong():
    result = with_dynamic_lapses(NO_BONUS | {"fdb_definition": "central_path"}, guarantee=0.02)
    failed = {check.name for check in result.checks if not check.passed}
    assert failed == {"fdb_comes_from_bonuses", "net_bscr_within_gross"}
    assert any("fdb_definition" in text for text in findings(result, "departs_from_law"))


@pytest.mark.parametrize(("kind", "reserved"), [("floating_bond", 0), ("fixed_bond", 1)])
def test_only_fixed_bonds_feed_the_capitalisation_reserve_and_net_of_tax(kind, reserved):
    line = bond(104e6, 100e6, 100e6, 0.005 if kind == "floating_bond" else 0.035, 10, kind)
    assumptions = {"products": {"plain": {}}, "tax": {"corporate": 0.25}}
    assumptions["investment"] = {"target": {"bonds": 0.5, "cash": 0.5}}
    year = central_accounts(valued([policy(euro_reserve=90e6)], [line], assumptions))[0]
    gain, coupons = year["bond_sale_result"], year["bond_income"] + year["cash_interest"]
    assert gain > 1e6
    assert year["capitalisation_reserve"] == pytest.approx(0.75 * reserved * gain)
    assert year["financial_income"] == pytest.approx(coupons + (1 - reserved) * gain)


@pytest.mark.parametrize("sharing", ["wealth", "original", "competitor"])
@pytest.mark.parametrize("reserve", [0, 5e6])
def test_the_legal_share_is_provisions_over_all_investments(reserve, sharing):
    assumptions = {"products": {"plain": IMMORTAL}, "profit_sharing": {"policy": sharing}}
    assumptions["opening"] = {"capitalisation_reserve": reserve}
    year = central_accounts(valued([policy(euro_reserve=100e6)], [safe_cash(110e6)], assumptions))[
        0
    ]
    assert year["legal_minimum"] == pytest.approx(0.85 * 100 / 110 * 0.03 * 110e6)


@pytest.mark.parametrize("carried", [True, False])
def test_a_debit_balance_lowers_the_next_legal_minimum(carried):
    # Costs of 5 in the first year, against 85% of an income of 3 less their funding.
    assumptions = {"products": {"plain": IMMORTAL}, "expenses": {"one_off": 5}}
    assumptions["profit_sharing"] = NO_BONUS | {"financial_share": 0.85}
    assumptions["profit_sharing"] |= {"carry_losses_forward": carried}
    prices = {"inflation": {"rate": 0, "volatility": 0}}
    years = central_accounts(valued([policy()], [safe_cash(100.0)], assumptions, market=prices))
    debit = 5 - 0.85 * (3 - 5 * (1.03**0.5 - 1))
    assert years["legal_minimum"][0] == pytest.approx(-debit)
    second = 0.85 * years["financial_income"][1]
    assert years["legal_minimum"][1] == pytest.approx(second - carried * debit)


def test_stopping_premiums_is_a_mass_lapse_for_contracts_that_cannot_be_surrendered():
    product = {"kind": "annuity", "retirement_age": 65, "premium_years": 20, "fee": 0.008}
    product |= {"premium_loading": 0.04, "expense_per_policy": 30}

    def metrics(paying):
        contract = policy(age=45, policy_count=1000.0, euro_reserve=20e6, premium=paying * 3e6)
        assumptions = {"products": {"plain": product}}
        return run([contract], [safe_cash(22e6)], assumptions, {"scenarios.years": 70}).metrics

    base = metrics(1.0)
    loss = metrics(0.6)["best_estimate"] - base["best_estimate"]
    assert loss > 1e6
    assert base["net_scr_lapse"] == pytest.approx(loss, rel=1e-9)


def test_the_risk_margin_of_annuities_is_the_same_under_any_adjustment():
    contract = policy(age=65, euro_reserve=100e6, guaranteed_rate=0.025)
    insurer = [contract], [STATE_BOND], {"products": {"plain": {"kind": "annuity", "fee": 0.005}}}
    expected = run(*insurer).metrics["risk_margin"]
    for size in (0.0014, 0.0046):
        changes = {"volatility_adjustment": True, "curve.volatility_adjustment": size}
        assert run(*insurer, changes).metrics["risk_margin"] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("table", "key", "value"),
    [
        ("profit_sharing", "financial_share", 0.8),
        ("profit_sharing", "technical_share", 0.8),
        ("profit_sharing", "premium_allowance", 0.045),
        ("profit_sharing", "carry_losses_forward", False),
        ("profit_sharing", "ppe_years", 15),
        ("investment", "capitalisation_net_of_tax", False),
        ("investment", "liquidity_reserve", "none"),
    ],
)
def test_a_setting_that_departs_from_the_law_is_named_and_no_other(table, key, value):
    fund = valued([policy()], [safe_cash(110.0)], {"products": {"plain": {}}, table: {key: value}})
    assert [finding.about for finding in fund.model.fund.findings] == [f"assumptions.{table}.{key}"]
