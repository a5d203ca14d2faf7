"""Funds simple enough to have a formula."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from tests.fund.funds import (
    NO_TAX,
    best_estimate,
    bond,
    central_accounts,
    holding,
    policy,
    shock,
    valued,
)

IMMORTAL = {"mortality_factor": 0, "dynamic_lapses": False}
NO_BONUS = {
    "policy": "original",
    "financial_share": 0,
    "technical_share": 0,
    "terminal_share_of_gains": 0,
}
NO_BONUS |= {"original": {"upper_multiple": 0}}
FLAT_RATES = {"hull_white": {"volatility": 0}, "equity": {"volatility": 0.2}}


def call(strike, years, rate=0.03, volatility=0.2):
    """Black and Scholes, on an index of one."""
    spread, discount = volatility * math.sqrt(years), (1 + rate) ** -years
    above = math.log(1 / (strike * discount)) / spread + spread / 2
    return norm.cdf(above) - strike * discount * norm.cdf(above - spread)


def all_in_equities(product, sharing, investment, years):
    investment = {"income_yield": {"equity": 0}, "liquidity_reserve": "none"} | investment
    assumptions = {"products": {"plain": IMMORTAL | product}, "tax": NO_TAX}
    assumptions |= {"profit_sharing": NO_BONUS | sharing, "investment": investment}
    return valued(
        [policy()],
        [holding("equity", 100)],
        assumptions,
        count=8000,
        years=years,
        market=FLAT_RATES,
    )


def test_a_guarantee_with_a_share_of_the_years_return_is_a_bond_and_a_call():
    product = {"guaranteed_rate": 0.02, "profit_share": 0.9}
    fund = all_in_equities(product, {}, {"automatic_realisation": 1}, years=1)
    expected = 102 / 1.03 + 90 * call(1 + 0.02 / 0.9, years=1)
    assert best_estimate(fund.base) == pytest.approx(expected, abs=0.02)
    assert sum(fund.base.fdb.values()) == pytest.approx(expected - 102 / 1.03, abs=0.02)


def test_a_share_of_the_final_gain_is_a_ten_year_call():
    fund = all_in_equities({}, {"terminal_share_of_gains": 0.85}, {}, years=10)
    assert best_estimate(fund.base) == pytest.approx(100 / 1.03**10 + 85 * call(1, 10), abs=0.15)


def plain_value(product, contract, *, years=12, steps=1, funds=None, **more):
    assumptions = {
        "products": {"plain": IMMORTAL | product},
        "tax": NO_TAX,
        "profit_sharing": NO_BONUS,
    }
    assumptions |= {"unit_linked_funds": funds or {}, **more}
    market = {"hull_white": {"volatility": 0}, "inflation": {"volatility": 0}}
    return valued(
        [policy(**contract)],
        [holding("cash", 150)],
        assumptions,
        years=years,
        steps=steps,
        market=market,
    )


def central_value(*arguments, **keywords):
    return plain_value(*arguments, **keywords).model.base_central.outgo[0]


@pytest.mark.parametrize("steps", [1, 12])
def test_a_contract_pays_its_guaranteed_capital_at_its_term(steps):
    value = central_value({"guaranteed_rate": 0.02}, {"term": 7}, steps=steps)
    assert value == pytest.approx(100 * (1.02 / 1.03) ** 7, rel=1e-12)


def test_a_gross_guarantee_bears_the_fee():
    value = central_value(
        {"guaranteed_rate": 0.02, "guarantee": "gross", "fee": 0.006}, {"term": 7}
    )
    assert value == pytest.approx(100 * (1.014 / 1.03) ** 7, rel=1e-12)


@pytest.mark.parametrize("steps", [1, 12])
def test_units_are_worth_their_value_less_future_fees(steps):
    contract = {
        "euro_reserve": 0,
        "unit_linked_reserve": 100,
        "unit_linked_fund": "mix",
        "term": 10,
    }
    funds = {"mix": {"equity": 0.5, "bonds": 0.3, "property": 0.2}}
    value = central_value({"unit_linked_fee": 0.01}, contract, funds=funds, steps=steps)
    assert value == pytest.approx(100 * (1 - 0.01 / steps) ** (10 * steps), rel=1e-12)


@pytest.mark.parametrize("steps", [1, 12])
def test_premiums_are_valued_up_to_the_contract_boundary_only(steps):
    product = {
        "premium_years": 3,
        "premium_loading": 0.04,
        "premium_commission": 0.02,
        "premium_expense": 0.01,
    }
    value = central_value(product, {"euro_reserve": 0, "premium": 10, "term": 8}, steps=steps)
    dates = (np.arange(3 * steps) + 0.5) / steps
    expected = 3 * 9.6 / 1.03**8 - 9.7 / steps * (1.03**-dates).sum()
    assert value == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("steps", [1, 12])
def test_full_and_partial_surrenders_bear_the_penalty_and_only_full_ones_end_the_policy(steps):
    product = {"lapse": [0.1, 0.2, 0.05], "partial_surrender": [0.04], "surrender_penalty": 0.01}
    accounts = central_accounts(plain_value(product, {"seniority": 1}, steps=steps))
    reserves = 100 * np.cumprod([0.8 * 0.96, 0.95 * 0.96, 0.95 * 0.96])
    assert accounts["reserves"][:3] == pytest.approx(reserves)
    assert accounts["surrenders"][:3] == pytest.approx(0.99 * -np.diff(reserves, prepend=100))
    assert accounts["policies"][:3] == pytest.approx([0.8, 0.76, 0.722])


def test_switches_move_reserves_both_ways_less_their_loading():
    product = {"switch_to_unit_linked": 0.1, "switch_to_euro": 0.05, "switch_loading": 0.01}
    contract = {"unit_linked_reserve": 40, "unit_linked_fund": "cash"}
    first = central_accounts(plain_value(product, contract, funds={"cash": {"cash": 1}}))[0]
    units = 40 * 1.03**0.5
    assert first["reserves"] == pytest.approx(90 + 0.05 * units * 0.99)
    assert first["unit_linked_reserves"] == pytest.approx((0.95 * units + 9.9) * 1.03**0.5)
    assert first["loadings"] == pytest.approx(0.01 * (10 + 0.05 * units))


def test_expenses_follow_their_bases_and_inflation():
    product = {
        "expense_per_policy": 0.5,
        "expense_per_claim": 2,
        "benefit_expense": 0.01,
        "lapse": [0.1],
    }
    product |= {"reserve_expense": 0.003, "reserve_commission": 0.002}
    expenses = {"fixed": 0.7, "fixed_years": 1, "one_off": 0.2, "inflation_margin": 0.01}
    accounts = central_accounts(plain_value(product, {}, expenses=expenses))
    prices = np.array([1.01, 1.01 * 1.02]) * 1.01 ** np.array([0.5, 1.5])
    mean, leaving = np.array([0.95, 0.855]), np.array([0.1, 0.09])
    indexed = prices * (0.5 * mean + 2 * leaving + [0.7 + 0.2, 0])
    assert accounts["expenses"][:2] == pytest.approx(indexed + 0.3 * mean + leaving)
    assert accounts["commissions"][:2] == pytest.approx(0.2 * mean)


def test_disability_claims_cost_their_expected_amount_and_follow_their_shock():
    fund = plain_value({"disability_rate": 0.01, "disability_benefit": 50}, {"term": 3})
    claims = 0.5 * 1.03 ** -np.array([0.5, 1.5, 2.5])
    assert best_estimate(fund.base) == pytest.approx(100 / 1.03**3 + claims.sum())
    rows = [
        {"risk": "disability", "selector": "year", "key": key, "size": size}
        for key, size in [("1", 0.35), ("later", 0.25)]
    ]
    rise = best_estimate(fund.revalue(shock(*rows))) - best_estimate(fund.base)
    assert rise == pytest.approx(claims @ [0.35, 0.25, 0.25])


def held_bond_accounts(line, rate=0.03, years=6):
    """The bond is never sold: nothing leaves the fund, and coupons stay in cash."""
    investment = {"method": "buy_only", "target": {"bonds": 0, "perpetuals": 0, "cash": 1}}
    assumptions = {"products": {"plain": IMMORTAL}, "tax": NO_TAX, "investment": investment}
    assumptions["profit_sharing"] = NO_BONUS | {"dividend_share": 0}
    return central_accounts(valued([policy()], [line], assumptions, curve=rate, years=years))


def test_a_bond_bought_above_par_is_amortised_at_its_effective_yield():
    # Price 105, nominal 100, coupon 3%, five years: a yield of 1.9410% and then a value of 104.0381
    first = held_bond_accounts(bond(100, 105, 100, 0.03, 5))[0]
    assert first["bond_income"] / 105 == pytest.approx(0.019410, abs=1e-6)
    assert first["book_assets"] - first["cash"] == pytest.approx(104.0381, abs=1e-4)


def test_a_bonds_flows_are_scaled_to_its_market_value():
    # A 2% five-year bond is worth 95.420293 on a flat 3% curve; at 93 its flows scale by 0.974635
    first = held_bond_accounts(bond(93, 100, 100, 0.02, 5))[0]
    assert first["cash"] == pytest.approx(2 * 0.974635, abs=2e-6)
    assert first["market_assets"] == pytest.approx(93 * 1.03)


def test_a_zero_coupon_bond_accretes_to_its_nominal():
    accounts = held_bond_accounts(bond(100 / 1.03**4, 80, 100, 0.0, 4, "zero_coupon_bond"))
    assert accounts["book_assets"][:4] == pytest.approx(80 * 1.25 ** (np.arange(1, 5) / 4))
    assert accounts["cash"][:4] == pytest.approx([0, 0, 0, 100])


def test_a_floating_bond_pays_the_short_rate_and_its_margin():
    value = 100 + sum(1 / 1.05**year for year in range(1, 5))
    first = held_bond_accounts(bond(value, 100, 100, 0.01, 4, "floating_bond"), rate=0.05)[0]
    assert (first["cash"], first["bond_income"]) == pytest.approx((6, 6))


def test_a_linked_bond_pays_its_flows_in_todays_prices():
    real = (1.02 / 1.03) ** np.arange(1, 4)
    accounts = held_bond_accounts(
        bond(real.sum() + 100 * real[-1], 100, 100, 0.01, 3, "linked_bond")
    )
    assert accounts["cash"][0] == pytest.approx(1.02)
    assert accounts["bond_income"][0] == pytest.approx(1.02 + 2)
    assert accounts["cash"][2] - 1.03 * accounts["cash"][1] == pytest.approx(101 * 1.02**3)


def test_a_perpetual_bond_pays_its_coupon_and_stays_at_cost():
    line = holding(
        "perpetual_bond", 120, 100, nominal=100, coupon_rate=0.036, category="sovereign_eea"
    )
    accounts = held_bond_accounts(line)
    assert accounts["dividends_and_rents"] == pytest.approx(3.6)
    assert accounts["other_investments"] == pytest.approx(120)
    assert accounts["book_assets"] - accounts["cash"] == pytest.approx(100)


def test_the_expense_shock_raises_every_cost_and_inflation_only_those_that_inflate():
    product = {"reserve_expense": 0.003, "reserve_commission": 0.002, "expense_per_policy": 0.4}
    fund = plain_value(product, {"term": 3}, expenses={"investment": 0.001})
    shocked = fund.revalue(
        shock({"risk": "expense", "size": 0.1}, {"risk": "expense_inflation", "size": 0.01})
    )
    dates = np.array([0.5, 1.5, 2.5])
    proportional = (0.3 + 0.2) * 1.03**-dates + 0.1 * 1.03 ** -(dates + 0.5)
    indexed = 0.4 * 1.01 * 1.02 ** (dates - 0.5) * 1.03**-dates
    rise = best_estimate(shocked) - best_estimate(fund.base)
    assert rise == pytest.approx(0.1 * proportional.sum() + indexed @ (1.1 * 1.01**dates - 1))


def test_a_contract_with_units_alone_ignores_the_credited_rate():
    product = {"lapse": [0.04], "dynamic_lapses": True}
    contract = {"euro_reserve": 0, "unit_linked_reserve": 100, "unit_linked_fund": "cash"}
    accounts = central_accounts(plain_value(product, contract, funds={"cash": {"cash": 1}}))
    assert accounts["policies"] == pytest.approx(0.96 ** np.arange(1, 13))


def test_a_clause_above_the_legal_share_costs_the_margin_before_any_gain():
    def first_year(share):
        assumptions = {"products": {"plain": IMMORTAL | {"profit_share": share}}, "tax": NO_TAX}
        assumptions["profit_sharing"] = {"policy": "original", "original": {"upper_multiple": 0}}
        assumptions["investment"] = {
            "method": "buy_only",
            "target": {"equity": 0, "cash": 1},
            "income_yield": {"equity": 0},
        }
        return central_accounts(
            valued([policy()], [holding("cash", 80), holding("equity", 50, 20)], assumptions)
        )[0]

    for share in (0.9, 1.0):
        year = first_year(share)
        assert year["financial_margin"] == pytest.approx((1 - share) * 2.4, abs=1e-12)
        assert year["realised_gains"] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("policy_name", ["wealth", "original", "competitor"])
def test_a_horizon_beyond_the_last_contract_changes_nothing(policy_name):
    assumptions = {
        "products": {"plain": {}},
        "opening": {"ppe": 5},
        "profit_sharing": {"policy": policy_name},
    }
    assets = [holding("equity", 60, 30), holding("cash", 85)]
    short, long = (
        valued([policy(term=5)], assets, assumptions, years=n).model.base_central for n in (5, 30)
    )
    assert long.outgo[0] == pytest.approx(short.outgo[0], abs=0.01)
    assert long.explained.accounts["final_bonus"][4, 0] > 1


@pytest.mark.parametrize(("rate", "years"), [(-0.02, 50), (-0.18, 9)])
def test_a_floating_bond_with_negative_coupons_has_a_yield(rate, years):
    first = held_bond_accounts(bond(100, 100, 100, 0.0, years, "floating_bond"), rate=rate)[0]
    assert first["bond_income"] == pytest.approx(100 * rate)


def test_a_bond_about_to_mature_has_a_duration_of_a_year_at_most():
    line = bond(
        104, 104, 100, 0.0, 1, maturity_date="2026-01-01", category="corporate", rating="BBB"
    )
    assert valued([policy()], [line], {"products": {"plain": {}}}).exposures["duration"][0] <= 1
