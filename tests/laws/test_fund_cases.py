"""Small fictional funds whose economics can be reasoned out."""

import math

import numpy as np
import pytest

from tests.fund.funds import best_estimate, bond, central_accounts, holding, policy, valued
from tests.fund.test_closed_forms import IMMORTAL
from tests.laws.runs import STILL, findings, first_year, run, safe_cash


def ladder(total, coupon, rate, years):
    def price(term):
        return sum(coupon / (1 + rate) ** k for k in range(1, term + 1)) + (1 + rate) ** -term

    each = total / years
    return [bond(each * price(t), each, each, coupon, t) for t in range(1, years + 1)]


@pytest.mark.parametrize(("guarantee", "dynamic"), [(0.015, True), (0, True), (0, False)])
def test_fdb_is_the_benefits_above_a_reserve_that_earns_its_guarantee_alone(guarantee, dynamic):
    product = {"fee": 0.007, "reserve_expense": 0.003, "lapse": [0.05], "dynamic_lapses": dynamic}
    opening = {"last_credited_rate": 0.02, "ppe": 2, "capitalisation_reserve": 1.5}
    assumptions = {"products": {"plain": product}, "opening": opening}
    contract = policy(age=55, guaranteed_rate=guarantee)
    fund = valued([contract], ladder(115, 0.02, 0.03, 20), assumptions, years=50, count=32)
    years = fund.model.base.explained.accounts
    guaranteed, before, value = 100.0, 1.0, 0.0
    for year, deflator in enumerate(years["deflator"]):
        part = guaranteed / years["opening_reserves"][year]
        staying = part * years["credited_base"][year]
        value += (1 - part) * years["benefits"][year] * np.sqrt(before * deflator)
        value += (years["social_levies"][year] - 0.172 * guarantee * staying) * deflator
        guaranteed, before = staying * (1 + guarantee * (1 - 0.172)), deflator
    value += (years["reserves"][-1] - guaranteed + years["ppe"][-1]) * before
    assert fund.model.base.fdb.sum(axis=0) == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize("steps", [1, 12])
@pytest.mark.parametrize("commission", [0.009, 0.006])
def test_the_margin_on_units_is_fee_less_commission_on_one_base(commission, steps):
    product = IMMORTAL | {"unit_linked_fee": 0.009, "unit_linked_commission": commission}
    assumptions = {"products": {"plain": product | {"lapse": [0.08], "unit_linked_fund": "f"}}}
    assumptions["unit_linked_funds"] = {"f": {"equity": 1}}
    contract = policy(euro_reserve=0, unit_linked_reserve=100)
    fund = valued([contract], [safe_cash(5.0)], assumptions, years=50, steps=steps)
    force = 0.009 - math.log(0.92)
    margin = 100 * (0.009 - commission) * (1 - math.exp(-50 * force)) / force
    assert 100 - fund.model.base_central.outgo[0] == pytest.approx(margin, rel=0.005, abs=1e-9)


@pytest.mark.parametrize("sharing", ["wealth", "competitor"])
@pytest.mark.parametrize(("common_rate", "gap"), [("net", 0), ("gross", 0.007)])
def test_under_a_common_gross_rate_a_fee_lowers_its_own_products_rate(common_rate, gap, sharing):
    products = {"plain": IMMORTAL | {"fee": 0.010}, "cheap": IMMORTAL | {"fee": 0.003}}
    assumptions = {"products": products, "tax": {"social_levies": 0}}
    assumptions["profit_sharing"] = {"common_rate": common_rate, "policy": sharing}
    contracts = [policy(term=1), policy(product="cheap", term=1)]
    fund = valued(
        contracts, [safe_cash(200.0)], assumptions, curve=0.05, market=lambda s: s.central()
    )
    dear, cheap = fund.model.fund.book.by_contract(fund.contract_values.by_line)
    assert cheap - dear == pytest.approx(100 * gap / 1.05, abs=1e-9)


def test_the_horizon_decides_own_funds_unless_fixed_expenses_follow_the_book():
    def result(years, follows):
        product = {"fee": 0.007, "reserve_expense": 0.001, "lapse": [0.06]}
        expenses = {"fixed": 2e7, "fixed_follows_book": follows}
        contract = policy(age=55, policy_count=2.5e5, euro_reserve=1e10)
        assumptions = {"products": {"plain": product}, "expenses": expenses}
        assets = ladder(1.1e10, 0.033, 0.033, 10)
        return run([contract], assets, assumptions, STILL | {"scenarios.years": years})

    short, long = (result(years, False) for years in (40, 60))
    assert long.metrics["own_funds"] < 0.7 * short.metrics["own_funds"]
    assert findings(short, "horizon_decides_own_funds")
    assert findings(long, "fixed_expenses_outlive_book")
    short, long = (result(years, True) for years in (40, 60))
    assert long.metrics["own_funds"] == pytest.approx(short.metrics["own_funds"], rel=0.01)
    for code in ("horizon_decides_own_funds", "fixed_expenses_outlive_book"):
        assert not findings(short, code) + findings(long, code)


def test_fixed_expenses_that_follow_the_book_shrink_with_its_mean_count():
    assumptions = {"products": {"plain": IMMORTAL | {"lapse": [0.1]}}}
    assumptions["expenses"] = {"fixed": 2, "fixed_follows_book": True}
    prices = {"inflation": {"rate": 0, "volatility": 0}}
    fund = valued([policy(policy_count=7)], [safe_cash(120.0)], assumptions, market=prices)
    assert central_accounts(fund)["expenses"] == pytest.approx(2 * 0.95 * 0.9 ** np.arange(5))


@pytest.mark.parametrize(("price", "warned"), [(1.5e6, True), (0.97e6, False)])
def test_a_bond_priced_far_above_its_flows_is_named(price, warned):
    line = bond(price, 0.98e6, 1e6, 0.0, 1, "zero_coupon_bond", holding_id="ZERO")
    result = run([policy(euro_reserve=9e5)], [line], {"products": {"plain": {}}}, STILL)
    named = findings(result, "bond_above_its_flows")
    assert ["ZERO" in text and text.severity == "serious" for text in named] == [True] * warned


def test_the_last_contract_takes_no_part_of_the_shareholders_gains():
    # Its reserve is an eighth of the book assets. Equities gain 3% and pay out 2% of that value.
    assets = [safe_cash(3e6), holding("equity", 7e6, 5e6)]
    assumptions = {"products": {"plain": IMMORTAL}, "profit_sharing": {"realisable": []}}
    assumptions["investment"] = {"method": "buy_only", "target": {"equity": 0, "cash": 1}}
    year = central_accounts(valued([policy(euro_reserve=1e6, term=1)], assets, assumptions))[0]
    gains = 7e6 * 1.03 * 0.98 - 5e6
    assert year["final_bonus"] - year["ppe_forced_release"] == pytest.approx(0.85 * gains / 8)


def test_a_gain_on_assets_goes_to_policyholders_in_their_share_only():
    def value(cost):
        assets = [safe_cash(200.0 - cost), holding("equity", 100.0, cost, income_yield=0)]
        assumptions = {"products": {"plain": IMMORTAL}, "profit_sharing": {"realisable": []}}
        assumptions["investment"] = {"method": "buy_only", "target": {"equity": 0, "cash": 1}}
        fund = valued(
            [policy()], assets, assumptions, curve=0.0, years=1, market=lambda s: s.central()
        )
        return best_estimate(fund.base)

    assert value(60.0) - value(100.0) == pytest.approx(0.85 * 40 * 100 / 200)


@pytest.mark.parametrize("rule", ["risky_first", "overweight_first"])
def test_a_net_buyer_of_equities_realises_no_gain_on_them(rule):
    assets = [bond(80e6, 80e6, 80e6, 0.03, 20), holding("equity", 20e6, 12e6)]
    assumptions = {"products": {"plain": IMMORTAL | {"lapse": [0.1]}}}
    assumptions["investment"] = {"target": {"bonds": 0.75, "equity": 0.25}, "deficit_sales": rule}
    year = first_year(run([policy(euro_reserve=90e6)], assets, assumptions, STILL))
    assert year["equities"] > 21e6
    assert year["trading_gains"] == pytest.approx(0, abs=1e-6)
