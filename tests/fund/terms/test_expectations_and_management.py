"""The expected rate, laws by product, budgets, the margin given up and bonuses tied to units."""

from types import SimpleNamespace

import numpy as np
import pytest

from perenne.errors import InputError
from perenne.fund.steps.profit_sharing.spreading import common_rate, set_gaps, set_rates
from tests.fund.funds import NO_TAX, bond, central_accounts, holding, policy, valued

STILL = {"hull_white": {"volatility": 0}}


def fund_of(contracts=None, *, product=None, assets=None, curve=0.0333, years=3, **assumed):
    assumptions = {"products": {"plain": {"mortality_factor": 0} | (product or {})}, "tax": NO_TAX}
    assets = assets or [holding("cash", 110)]
    return valued(
        contracts or [policy()],
        assets,
        assumptions | assumed,
        curve=curve,
        years=years,
        count=2,
        market=STILL,
    )


SMOOTHED = {"weight": 0.2, "spread": 0.005, "opening": 0.0263}


def test_a_smoothed_expectation_adds_no_lapse_where_the_ten_year_rate_adds_four_points():
    # 2.63% + 0.2 x (3.33% - 0.5% - 2.63%), and 30% x (1.53% - 1%) / 4%
    sharing = {"budget": [0.018], "ppe_refresh": False}
    smoothed = central_accounts(fund_of(expected_rate=SMOOTHED, profit_sharing=sharing))
    raw = central_accounts(fund_of(profit_sharing=sharing))
    assert smoothed["credited_rate"][0] == raw["credited_rate"][0] == pytest.approx(0.018)
    assert smoothed["expected_rate"][:2] == pytest.approx([0.0267, 0.02702])
    assert smoothed["dynamic_lapse_rate"][1] == 0
    assert raw["dynamic_lapse_rate"][1] == pytest.approx(0.03975)


def test_regulated_savings_floor_the_expectation_without_entering_its_memory():
    accounts = central_accounts(fund_of(expected_rate=SMOOTHED | {"regulated_savings": 0.81}))
    assert accounts["expected_rate"][:2] == pytest.approx([0.81 * 0.0333, 0.02702])


@pytest.mark.parametrize(
    ("name", "market_rate"),
    [("wealth", 0.8 * 0.022 + 0.2 * 0.0267), ("original", 0.0267), ("competitor", 0.0267)],
)
def test_every_policy_aims_at_the_expected_rate(name, market_rate):
    accounts = central_accounts(fund_of(expected_rate=SMOOTHED, profit_sharing={"policy": name}))
    assert accounts["market_amount"][0] / accounts["credited_base"][0] == pytest.approx(market_rate)


def test_a_product_follows_its_own_laws_for_lapses_and_for_partial_surrenders():
    laws = {
        "full": {"alpha": -0.02, "beta": 0.0, "most": 0.2},
        "partial": {"alpha": -0.04, "beta": 0.0, "most": 0.1},
    }
    product = {"lapse_law": "full", "partial_surrender_law": "partial", "partial_surrender": [0.02]}
    first = central_accounts(fund_of(product=product, dynamic_laws=laws, curve=0.032))[0]
    assert first["policies"] == pytest.approx(0.9)  # one point behind: half of 20%
    assert first["surrenders"] == pytest.approx(100 * (1 - 0.9 * (1 - 0.02 - 0.025)))


def test_a_law_that_does_not_exist_is_refused():
    with pytest.raises(InputError, match=r"products.plain.lapse_law.*is not in dynamic_laws"):
        fund_of(product={"lapse_law": "nervous"})


@pytest.mark.parametrize("name", ["wealth", "original", "competitor"])
def test_a_budget_is_met_from_the_ppe_and_then_the_policy_takes_over(name):
    sharing = {"policy": name, "budget": [0.04, 0.035]}
    opening = {"ppe": 3, "ppe_vintages": [3]}
    accounts = central_accounts(fund_of(profit_sharing=sharing, opening=opening))
    assert accounts["credited_rate"][:2] == pytest.approx([0.04, 0.035])
    assert not accounts["margin_given_up"][:2].any()
    assert accounts["target"][2] / accounts["credited_base"][2] != pytest.approx(0.035)


def test_a_budget_beyond_the_funds_means_is_missed():
    first = central_accounts(fund_of(profit_sharing={"budget": [0.1]}))[0]
    assert first["credited"] == pytest.approx(first["distributable"])


@pytest.mark.parametrize("name", ["wealth", "original", "competitor"])
def test_the_margin_given_up_for_a_target_is_limited_but_not_that_for_a_guarantee(name):
    def given_up(limit, **contract):
        sharing = {"policy": name, "margin_limit": limit, "original": {"lower_multiple": 1}}
        sharing["wealth"] = {"lowest_factor": 2}
        assets = [bond(100, 100, 100, 0.0333, 10)]
        product, opening = {"dynamic_lapses": False}, {"last_credited_rate": 0.05}
        fund = fund_of(
            [policy(**contract)],
            product=product,
            assets=assets,
            profit_sharing=sharing,
            opening=opening,
        )
        return central_accounts(fund)["margin_given_up"][0]

    assert given_up(0.4) == pytest.approx(0.4 * 0.15 * 3.33)
    assert given_up(0.0) == 0
    assert given_up(0.0, guaranteed_rate=0.04) == pytest.approx(4 - 0.85 * 3.33)


@pytest.mark.parametrize(
    ("groups", "credit", "expected"),
    [
        ([(600, 0, 0), (400, 0, 0.01)], 26.3, [0.0223, 0.0323]),
        ([(600, 0, 0), (400, 0, 0.01), (100, 0.035, 0)], 28.93, [0.02143, 0.03143, 0.035]),
    ],
)
def test_the_common_rate_leaves_room_for_bonuses_and_guarantees(groups, credit, expected):
    pools = [SimpleNamespace(base=base, least_rate=least) for base, least, _ in groups]
    base = sum(pool.base for pool in pools)
    set_gaps(base, [SimpleNamespace(deduction=-bonus) for *_, bonus in groups], pools)
    set_rates(common_rate(credit, base, pools), 1.0, 0.0, pools)
    assert [pool.credited_rate for pool in pools] == pytest.approx(expected)


def test_a_bonus_follows_the_whole_contracts_share_of_units_and_counts_in_the_fdb():
    contracts = [
        policy(euro_reserve=600, unit_linked_reserve=100),
        policy(euro_reserve=400, policy_id="two pockets", pocket="euro"),
        policy(euro_reserve=0, unit_linked_reserve=400, policy_id="two pockets", pocket="units"),
    ]
    product = {"unit_bonus": {30: 0.005, 50: 0.01}, "unit_linked_fund": "cash"}
    fund = fund_of(
        contracts,
        product=product | {"dynamic_lapses": False},
        assets=[holding("cash", 1000)],
        curve=0.0263 / 0.85,
        years=1,
        unit_linked_funds={"cash": {"cash": 1}},
        profit_sharing={"budget": [0.0263]},
    )
    discount = 1 / (1 + 0.0263 / 0.85)
    expected = np.array([600 * 1.0223, 400 * 1.0323]) * discount + [100, 0]
    assert fund.contract_values.by_line[:2] == pytest.approx(expected)
    assert sum(fund.base.fdb.values()) == pytest.approx(26.3 * discount)
