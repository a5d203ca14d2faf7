"""Lasting impairment, the spreading of the liquidity-risk reserve, and what the fund buys."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from perenne.company.assembly.funds import rules_of
from perenne.company.assumptions import Assumptions
from perenne.errors import InputError
from perenne.formats.settings import decode
from perenne.fund.roll_forward.fund import roll_forward
from perenne.fund.roll_forward.year import RealWorldYear
from perenne.fund.steps.reserves import deferred_charge, liquidity_reserve
from perenne.market.curve import Curve
from tests.company.parts import companies
from tests.fund.funds import NO_TAX, bond, first_accounts, holding, insurer, policy, valued
from tests.fund.test_closed_forms import IMMORTAL, NO_BONUS
from tests.fund.test_fund_invariants import assert_exact

FLAT = Curve.flat(0.0)
QUIET_YEAR = RealWorldYear(FLAT, FLAT, 0.0, 0.0, 0.0, 0.0)
IMPAIRS = {"impairment_threshold": 0.2}


def assumptions(opening=(), **investment):
    quiet = {"income_yield": {"equity": 0, "funds": 0}, "method": "buy_only"}
    return {
        "products": {"plain": IMMORTAL},
        "tax": NO_TAX,
        "opening": dict(opening),
        "investment": quiet | investment,
        "profit_sharing": NO_BONUS | {"dividend_share": 0, "realisable": []},
    }


def accounts_of(assets, index, **keys):
    """On a nil curve, with equities at these levels at each year-end."""

    def path(scenarios):
        return replace(scenarios.central(), equity=np.array([1.0, *index])[:, None])

    fund = valued([policy()], assets, assumptions(**keys), curve=0.0, market=path, years=len(index))
    return first_accounts(fund.model.base)


def test_the_deferral_account_of_a_constant_loss():
    # A343-1-3, for a loss of 90 and a duration of 8.
    reserve, deferrals = 0.0, [0.0]
    for _ in range(8):
        previous, reserve = reserve, liquidity_reserve(reserve, 90, 1 / 3)
        deferrals.append(deferred_charge(deferrals[-1], reserve - previous, 90, 1 / 8))
    assert deferrals[1:5] == pytest.approx([18.75, 37.5, 56.25, 45])
    assert deferrals[8] == pytest.approx(0)


def test_a_spread_charge_is_even_and_comes_back_with_the_market():
    accounts = accounts_of(
        [holding("equity", 110, 200)], [1] * 4 + [2], liquidity_spreading_years=8
    )
    assert accounts["liquidity_charge"] == pytest.approx([11.25] * 4 + [-45])
    gross = accounts["liquidity_reserve"] + accounts["liquidity_deferral"]
    assert gross == pytest.approx([30, 60, 90, 90, 0])


@pytest.mark.parametrize(("years", "charge"), [(8, 11.25), (None, 56.25)])
def test_an_opening_deferral_runs_off_or_is_cleared_once_the_option_is_given_up(years, charge):
    opening = {"liquidity_reserve": 90, "liquidity_deferral": 56.25}
    assets = [holding("equity", 110, 200)]
    accounts = accounts_of(assets, [1], opening=opening, liquidity_spreading_years=years)
    assert accounts["liquidity_charge"] == pytest.approx([charge])


def test_a_deferral_above_the_reserve_is_refused():
    with pytest.raises(InputError, match="cannot exceed liquidity_reserve"):
        accounts_of([holding("cash", 100)], [1], opening={"liquidity_deferral": 1})


def test_a_lasting_loss_is_provided_for_line_by_line_and_reverses():
    lines = [holding("equity", 70, 100), holding("equity", 140, 100)]
    accounts = accounts_of(lines, [1, 0.9, 1.2], **IMPAIRS)
    assert accounts["impairment_result"] == pytest.approx([-30, -7, 37])
    assert not accounts["liquidity_reserve"].any()
    assert not accounts_of(lines, [1, 0.9, 1.2])["impairment_result"].any()


def test_a_loss_is_lasting_only_at_its_second_year_end_and_then_leaves_the_liquidity_reserve():
    accounts = accounts_of([holding("equity", 100)], [0.7, 0.7], **IMPAIRS)
    assert accounts["impairment_result"] == pytest.approx([0, -30])
    assert accounts["liquidity_reserve"] == pytest.approx([10, 0])


def test_an_opening_impairment_reverses_and_is_carried_by_ageing():
    line = holding("equity", 70, 70, impairment=30)
    assert accounts_of([line], [1, 1.5], **IMPAIRS)["impairment_result"] == pytest.approx([0, 30])
    fund = insurer([policy(euro_reserve=50)], [line], assumptions(**IMPAIRS))
    aged, accounts = roll_forward(fund, replace(QUIET_YEAR, equity_return=-0.1))
    assert accounts["impairment_result"] == pytest.approx(-7)
    assert aged.holdings.select("book_value", "impairment").row(0) == pytest.approx((63, 37))


def after_investing(assets, target, **investment):
    keys = assumptions(target=target, method="full", **investment)
    fund = insurer([policy()], [*assets, holding("cash", 100)], keys)
    return roll_forward(fund, QUIET_YEAR)[0].holdings


def test_a_money_fund_is_added_to_and_not_replaced_by_equities():
    held = after_investing([holding("fund", 10, cash_share=1)], {"funds": 1})
    assert held.filter(cash_share=1)["market_value"].sum() == pytest.approx(110)


def test_new_funds_take_the_mix_that_is_stated():
    mix = {"equity": 0.25, "bonds": 0.75, "duration": 3}
    held = after_investing([holding("fund", 10, cash_share=1)], {"funds": 1}, new_funds=mix)
    new = held.filter(equity_share=0.25, bond_share=0.75, duration=3)
    assert new["market_value"].sum() == pytest.approx(100)


PURCHASES = [
    {"weight": 0.6, "term": 15, "credit": "sovereign"},
    {"weight": 0.3, "term": 7, "credit": "bbb"},
    {"weight": 0.1, "term": 7},
]


def test_bonds_are_bought_in_the_stated_classes_and_terms():
    own = bond(10, 10, 10, 0.0, 3, category="corporate", rating="AA")
    held = after_investing([own], {"bonds": 1}, bond_purchases=PURCHASES)
    bought = held.filter(pl.col("holding_id").str.starts_with("Bought"))
    values = bought.group_by("years", "credit_step").agg(pl.sum("market_value")).rows()
    expected = {(15, None): 60, (7, 3): 30, (7, 1): 10}
    assert {(years, step): value for years, step, value in values} == pytest.approx(expected)


def test_purchases_are_risky_only_in_a_class_that_has_credit_risk():
    def spread_of_income(credit):
        keys = assumptions(target={"bonds": 1}, bond_purchases=[{"weight": 1, "credit": credit}])
        market = {"hull_white": {"volatility": 0}, "credit": {"volatility": 0.07}}
        fund = valued([policy()], [holding("cash", 110)], keys, market=market)
        assert_exact(fund)
        return fund.model.base.explained.accounts["bond_income"][2].std()

    assert spread_of_income("sovereign") == pytest.approx(0, abs=1e-9)
    assert spread_of_income("bbb") > 0.3


def test_only_the_general_fund_inherits_the_spreading():
    keys = assumptions(liquidity_spreading_years=8) | {"euro_funds": {"per": {}}}
    stated = decode(keys, Assumptions, "test")
    held = pl.DataFrame({"asset_type": ["equity"], "sector": [""]})
    funds = (rules_of(name, stated, held, 0.5) for name in ("general", "per"))
    assert [fund.investment.liquidity_spreading_years for fund in funds] == [8, None]


def test_a_ring_fenced_fund_that_spreads_the_charge_departs_from_the_law():
    # R343-6, second paragraph: the deferral does not affect a separate set of books.
    contracts, assets = companies.savings_fund()
    both = (each + companies.in_fund("per", each) for each in (contracts, assets))
    spreading = {"investment": {"liquidity_spreading_years": 8}}
    keys = spreading | {"euro_funds": {"per": spreading | {"ring_fenced": True}}}
    result = companies.run(*both, keys, companies.STILL)
    assert [each.about for each in result.findings if each.code == "departs_from_law"] == [
        "assumptions.euro_funds.per.investment.liquidity_spreading_years"
    ]
