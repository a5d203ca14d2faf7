"""The rules of profit sharing and behaviour, against the figures of their sources."""

from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from perenne.examples.insurers import pension
from perenne.formats.settings import decode
from perenne.fund.assumptions import DynamicLapses, FundAssumptions
from perenne.fund.preparation.investment_plan import converging
from perenne.fund.preparation.rules import rules_of
from perenne.fund.steps.accounts import Accounts
from perenne.fund.steps.assets.holdings import measure_available, realise_for_policyholders
from perenne.fund.steps.contracts.charges import dynamic_lapse
from perenne.fund.steps.inputs import Pot
from perenne.fund.steps.market import technical_rate
from perenne.fund.steps.profit_sharing.financing import fund_guarantees, realise_gains
from perenne.fund.steps.profit_sharing.policies import (
    Situation,
    competitor_policy,
    competitor_rate,
    original_policy,
    wealth_policy,
    wealth_target,
)
from perenne.fund.steps.profit_sharing.sharing import legal_minimum, policyholders_share
from perenne.fund.steps.profit_sharing.spreading import common_rate
from perenne.fund.steps.reserves import liquidity_reserve, pass_through, release_oldest
from perenne.fund.steps.state import Fund, Holding


def rules(**sharing):
    values = {"products": {"plain": {}}, "profit_sharing": sharing}
    return rules_of(decode(values, FundAssumptions, "test"), 1).view(np.recarray)[0]


def accounts(**items):
    return Accounts.table(1, **items).view(np.recarray)[0]


def oldest_first(amounts):
    return np.array(amounts[::-1], dtype=float)


def pools(reserves, rates):
    return [
        SimpleNamespace(base=base, least_rate=rate, gap=0.0)
        for base, rate in zip(reserves, rates, strict=True)
    ]


CASE_RATES = [*pension.ANNUITIES, 0.0]
CASE_RESERVES = [reserve for reserve, _ in pension.ANNUITIES.values()] + [pension.EURO_SAVINGS]


def test_the_oldest_vintage_is_released_first():
    # Bellmane (2022), table 2
    vintages = oldest_first([20, 25, 30, 35, 40, 45, 50, 55, 0])
    assert release_oldest(vintages, 30) == 30
    assert vintages[::-1].tolist() == [0, 15, 30, 35, 40, 45, 50, 55, 0]


@pytest.mark.parametrize(
    ("amount", "after", "forced"),
    [
        (100, [0, 80, 70, 50, 60, 40, 30, 20, 110], 0),
        (110, [0, 70, 70, 50, 60, 40, 30, 20, 120], 0),
        (90, [0, 80, 70, 50, 60, 40, 30, 20, 100], 10),
    ],
)
def test_a_refresh_restarts_the_clock_and_the_eighth_year_forces_out_the_rest(
    amount, after, forced
):
    # Bellmane (2022), tables 3 to 6
    vintages = oldest_first([100, 80, 70, 50, 60, 40, 30, 20, 10])
    assert pass_through(vintages, amount, amount, 8, True) == forced
    assert vintages[::-1].tolist() == after


def test_the_published_portfolio_gives_its_guarantee_share_and_wealth(shared):
    # Bellmane (2022), tables 10 to 14
    folder = shared / "data/profit-sharing"
    published = pl.read_csv(folder / "annuities_by_guaranteed_rate.csv")
    assert published.rows() == [(rate, *amounts) for rate, amounts in pension.ANNUITIES.items()]
    reserves, guaranteed = sum(CASE_RESERVES), np.dot(CASE_RESERVES, CASE_RATES)
    assert (reserves, guaranteed) == pytest.approx((2_048_966_372, 45_631_577), abs=1)
    assert policyholders_share(reserves + 40_018_257, 92_667_644) == pytest.approx(
        0.95752, abs=5e-6
    )
    year = accounts(credited_base=reserves, guaranteed=guaranteed, credited=guaranteed)
    wealth_policy(year, Situation(0.022, 0.0, 40_018_257, 198_415_079, 0.0, 0.0), rules())
    assert year.wealth == pytest.approx(0.05818, abs=5e-6)


@pytest.mark.parametrize(("mean", "common"), [(0.025, 0.011906), (0.03, 0.024204)])
def test_a_credit_is_spread_over_the_published_guarantees(mean, common):
    base = sum(CASE_RESERVES)
    rate = common_rate(mean * base, base, pools(CASE_RESERVES, CASE_RATES))
    assert rate == pytest.approx(common, abs=1e-6)


@given(
    st.lists(st.tuples(st.floats(1, 1e6), st.floats(-0.01, 0.05)), min_size=1, max_size=12),
    st.floats(0, 0.05),
)
def test_spreading_hands_out_exactly_the_credit(groups, bonus):
    reserves, rates = map(np.array, zip(*groups, strict=True))
    credit = reserves @ rates + bonus * reserves.sum()
    rate = common_rate(credit, reserves.sum(), pools(reserves, rates))
    assert reserves @ np.maximum(rates, rate) == pytest.approx(credit, abs=1e-12 * reserves.sum())


@pytest.mark.parametrize(
    ("reading", "thresholds", "targets"),
    [
        ("continuous", [4.6, 6.7, 7.3], [1.6, 2.475, 3.0, 3.3, 3.6]),
        ("literal", [5.2, 7.3, 7.3], [1.6, 2.2364, 3.0, 3.0, 3.6]),
    ],
)
def test_the_target_rate_climbs_with_wealth(reading, thresholds, targets):
    law = rules(wealth={"thresholds": reading})
    found = [wealth_target(wealth / 100, 0.03, 0.02, 0.0, law) for wealth in (2, 4, 6, 7, 8)]
    assert [100 * target.rate for target in found] == pytest.approx(targets, abs=1e-4)
    assert [100 * level for level in found[0][2:]] == pytest.approx(thresholds, abs=1e-4)


def test_the_legal_minimum_takes_nine_tenths_of_a_technical_profit_and_all_of_a_loss():
    distributable = 0.85 * 0.95 * 100 - 10
    assert legal_minimum(distributable, 6, 0, rules()) - 55 == pytest.approx(21.15)
    assert legal_minimum(distributable, -6, 0, rules()) == pytest.approx(64.75)
    assert legal_minimum(distributable, 6, 100, rules(premium_allowance=0.045)) == pytest.approx(
        72.25
    )


def test_the_liquidity_reserve_builds_by_thirds_and_follows_the_loss_down():
    reserves = [0.0]
    for loss in (90, 90, 40, 0):
        reserves.append(liquidity_reserve(reserves[-1], loss, 1 / 3))
    assert reserves[1:] == pytest.approx([30, 60, 40, 0])


def test_a_weight_converges_in_equal_steps():
    # Bellmane (2022), figure 68
    path = converging(np.array([27.846]), np.array([26.1]), np.arange(1.0, 10), 7)[:, 0]
    expected = [27.597, 27.347, 27.098, 26.848, 26.599, 26.349, 26.1, 26.1, 26.1]
    assert path == pytest.approx(expected, abs=1e-3)


def test_dynamic_lapses_follow_the_middle_of_the_acpr_corridor():
    added = [dynamic_lapse(gap / 100, DynamicLapses()) for gap in (-6, -3, 0, 2, 4)]
    assert added == pytest.approx([0.3, 0.15, 0, -0.025, -0.05])


def test_the_competitor_rate_rises_by_a_third_and_falls_by_half_down_to_a_floor():
    rates = [competitor_rate(0.02, market, rules()) for market in (0.035, 0.018, 0.005)]
    assert rates == pytest.approx([0.025, 0.019, 0.017])


def test_additional_premiums_get_three_fifths_of_the_government_yield_within_bounds():
    rates = [technical_rate(government) for government in (-0.004, 0.025, 0.033, 0.08)]
    assert rates == pytest.approx([0, 0.015, 0.0175, 0.035])


@pytest.mark.parametrize(
    ("values", "books", "share", "taken"),
    [
        ([60, 50, 20], [40, 40, 60], 1.0, [8, 4, 0]),
        ([60, 50, 20], [40, 40, 60], 0.8, [10, 5, 0]),  # 15 are realised, of which 12 are theirs
        ([130], [140], 1.0, [0]),
    ],
)
def test_a_winning_sector_gives_gains_while_the_class_stands_at_a_loss(values, books, share, taken):
    holdings = Holding.table(len(values), value=values, book=books).view(np.recarray)
    fund = Fund(None, accounts(policyholders_share=share), None, None, holdings, None)
    pots = Pot.table(len(values), realisable=True).view(np.recarray)
    measure_available(fund, pots)
    realise_gains(fund.year, 12, 1.0)
    realise_for_policyholders(fund, pots)
    assert holdings.book - books == pytest.approx(taken)


def financed(policy, law, *, income, gains=0, losses=0, ppe=0, margin=0, first=0, target=0):
    """On reserves of 1,000 that are owed 10, with a reference rate of 2%."""
    year = accounts(credited_base=1000, guaranteed=10, distributable=income, target=target)
    year.available_gains, year.available_losses = gains, losses
    fund_guarantees(year, first)
    policy(year, Situation(0.02, 0.02, ppe, gains - losses, margin, first), law)
    moved = (
        "credited",
        "realised_gains",
        "realised_losses",
        "ppe_allocation",
        "ppe_release",
        "margin_given_up",
    )
    return {item: round(float(year[item]), 9) for item in moved if abs(year[item]) > 1e-9}


@pytest.mark.parametrize(
    ("situation", "expected"),
    [
        ({"income": 40, "losses": 3}, {"credited": 32, "realised_losses": 3, "ppe_allocation": 5}),
        (
            {"income": 25, "gains": 2, "ppe": 3, "margin": 9},
            {"credited": 30, "realised_gains": 2, "ppe_release": 3},
        ),
        (
            {"income": 11, "gains": 1, "ppe": 1, "margin": 1},
            {"credited": 14, "realised_gains": 1, "ppe_release": 1, "margin_given_up": 1},
        ),
        (
            {"income": 2, "gains": 3, "margin": 4},
            {"credited": 10, "realised_gains": 3, "margin_given_up": 5},
        ),
    ],
)
def test_the_original_policy_takes_each_of_its_three_branches(situation, expected):
    # The upper target is 10 + 1.1 x 20, and the lower one 10 + 5
    assert (
        financed(original_policy, rules(original={"lower_margin": 0.005}), **situation) == expected
    )


@pytest.mark.parametrize(
    ("situation", "expected"),
    [
        ({"income": 30, "ppe": 20}, {"credited": 25, "ppe_allocation": 8, "ppe_release": 3}),
        ({"income": 12, "ppe": 200}, {"credited": 40, "ppe_allocation": 2, "ppe_release": 30}),
        (
            {"income": 15, "ppe": 4, "first": 2, "gains": 9},
            {"credited": 25, "ppe_release": 4, "margin_given_up": 2, "realised_gains": 4},
        ),
        (
            {"income": 5, "first": 1, "gains": 3},
            {"credited": 10, "margin_given_up": 2, "realised_gains": 3},
        ),
    ],
)
def test_the_competitor_policy_draws_on_its_sources_in_order(situation, expected):
    assert financed(competitor_policy, rules(), target=25, **situation) == expected
