"""Rebalancing, sales and the statutory reserves, on funds whose trades can be worked out."""

from dataclasses import replace

import numpy as np
import pytest

from tests.fund.funds import NO_TAX, bond, first_accounts, holding, insurer, policy, valued
from tests.fund.test_closed_forms import IMMORTAL, NO_BONUS


def accounts_of(assets, investment=None, *, paid=0.0, returns=(0, 0, 0), steps=1, **tables):
    """At a rate of zero, with reserves of 100 of which the share `paid` leaves each year."""
    assumptions = {"products": {"plain": IMMORTAL | {"lapse": [paid]}}, "tax": NO_TAX}
    assumptions["investment"] = {"income_yield": {"equity": 0, "property": 0}} | (investment or {})
    assumptions["profit_sharing"] = NO_BONUS | {"dividend_share": 0, "realisable": []}
    index = np.cumprod([1, *np.repeat(np.add(1, returns) ** (1 / steps), steps)])[:, None]
    fund = valued(
        [policy()],
        assets,
        assumptions | tables,
        curve=0.0,
        years=len(returns),
        steps=steps,
        market=lambda drawn: replace(drawn.central(), equity=index),
    )
    return first_accounts(fund.model.base)


def weights(year):
    return [year[name] for name in ("bonds", "equities", "other_investments", "cash")]


def mixed(cash):
    return [
        bond(40, 40, 40, 0.0, 8),
        holding("equity", 40),
        holding("property", 20 - cash),
        holding("cash", cash),
    ]


TARGET = {"bonds": 0.5, "equity": 0.25, "property": 0.2, "cash": 0.05}


@pytest.mark.parametrize(
    ("method", "cash", "expected"),
    [
        ("full", 15, [50, 25, 20, 5]),
        ("cash_driven", 15, [44, 40, 11, 5]),
        ("buy_only", 15, [44, 40, 11, 5]),
        ("cash_driven", 2, [40, 37, 18, 5]),
        ("buy_only", 2, [40, 40, 18, 2]),
    ],
)
def test_each_method_trades_as_much_as_it_may(method, cash, expected):
    year = accounts_of(mixed(cash), {"method": method, "target": TARGET})[0]
    assert weights(year) == pytest.approx(expected)


@pytest.mark.parametrize(("most", "equities"), [(0.45, 40), (0.35, 25)])
def test_nothing_trades_until_a_weight_leaves_its_corridor(most, equities):
    corridor = {"bonds": [0.3, 0.6], "equity": [0.2, most], "property": [0.1, 0.3]}
    year = accounts_of(mixed(5), {"target": TARGET, "corridor": corridor})[0]
    assert year["equities"] == pytest.approx(equities)


@pytest.mark.parametrize(
    ("method", "classes", "warning"),
    [
        ("full", ["equity", "cash"], "none is set for bonds, property"),
        ("full", list(TARGET), None),
        ("full", [], None),
        ("cash_driven", ["equity", "cash"], "The corridor of equity has no effect"),
        ("buy_only", ["cash"], None),
    ],
)
def test_a_corridor_that_holds_back_no_trade_is_pointed_out(method, classes, warning):
    investment = {
        "method": method,
        "target": TARGET,
        "corridor": {name: [0, 1] for name in classes},
    }
    fund = insurer([policy()], mixed(5), {"products": {"plain": {}}, "investment": investment})
    assert [warning in text for text in fund.findings] == ([True] if warning else [])


def test_the_allocation_converges_in_equal_steps_and_then_stays():
    accounts = accounts_of(mixed(5), {"target": TARGET, "convergence_year": 2028}, returns=[0] * 4)
    assert accounts["equities"] == pytest.approx([35, 30, 25, 25])


@pytest.mark.parametrize(
    ("paid", "expected"), [(0.35, [40, 40 * 25 / 55, 15 * 25 / 55, 0]), (0.7, [30, 0, 0, 0])]
)
def test_a_deficit_is_met_from_risky_assets_first_and_bonds_last(paid, expected):
    year = accounts_of(mixed(5), {"method": "buy_only"}, paid=paid)[0]
    assert weights(year) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("order", "gain"), [("pro_rata", 3), ("highest_gain", 10)])
def test_the_sale_order_decides_which_gains_are_realised(order, gain):
    assets = [holding("property", 50, 25), holding("property", 50, 60)]
    year = accounts_of(assets, {"sale_order": {"property": order}}, paid=0.2)[0]
    assert year["trading_gains"] == pytest.approx(gain)


@pytest.mark.parametrize(
    ("order", "result"), [("shortest_first", -2), ("highest_gain", 4), ("pro_rata", 1)]
)
def test_bond_sales_go_to_the_capitalisation_reserve_and_a_loss_beyond_it_to_income(order, result):
    # After a year of amortisation the bonds stand at 55 and at 40, and both are worth 50
    assets = [bond(50, 50 * 1.1**2, 50, 0.0, 2), bond(50, 50 * 0.8 ** (9 / 8), 50, 0.0, 9)]
    opening = {"capitalisation_reserve": 1.5}
    year = accounts_of(assets, {"sale_order": {"bonds": order}}, paid=0.2, opening=opening)[0]
    assert year["bond_sale_result"] == pytest.approx(result)
    assert year["capitalisation_reserve"] == pytest.approx(max(0, 1.5 + result))
    assert year["financial_income"] - year["bond_income"] == pytest.approx(min(0, 1.5 + result))


def test_the_capitalisation_reserve_can_move_net_of_notional_tax():
    assets = [bond(100, 100 * 0.8 ** (9 / 8), 100, 0.0, 9)]
    year = accounts_of(
        assets, {"capitalisation_net_of_tax": True}, paid=0.2, tax={"corporate": 0.25}
    )[0]
    assert year["capitalisation_reserve"] == pytest.approx(0.75 * 4)
    assert year["tax"] == pytest.approx(0.25 * year["bond_income"])


def test_gains_are_realised_automatically_by_sector_but_not_on_long_term_equity():
    assets = [
        holding("equity", 60, 40, sector="energy"),
        holding("equity", 20, 60, sector="retail"),
        holding("equity", 50, 10, sector="energy", category="long_term_type1"),
    ]
    accounts = accounts_of(assets, {"automatic_realisation": 0.1})
    assert accounts["automatic_gains"] == pytest.approx([2, 1.8, 1.62])


@pytest.mark.parametrize(
    ("rule", "expected"), [("thirds", [10, 20, 16]), ("at_once", [30, 30, 16]), ("none", [0, 0, 0])]
)
def test_the_liquidity_reserve_is_charged_to_income(rule, expected):
    accounts = accounts_of(
        [holding("equity", 100)], {"liquidity_reserve": rule}, returns=[-0.3, 0, 0.2]
    )
    assert accounts["liquidity_reserve"] == pytest.approx(expected)
    assert -accounts["financial_income"].cumsum() == pytest.approx(expected)


@pytest.mark.parametrize("count", [1, 4, 12])
def test_rebalancing_inside_the_year_compounds_the_constant_mix(count):
    assets = [holding("equity", 50), holding("cash", 50)]
    investment = {"rebalancings_per_year": count, "interim_method": "full"}
    year = accounts_of(assets, investment, returns=[0.6], steps=12)[0]
    assert year["market_assets"] == pytest.approx(100 * (0.5 + 0.5 * 1.6 ** (1 / count)) ** count)


def test_no_ppe_outlives_its_limit_and_the_cap_releases_the_excess():
    def released(**sharing):
        opening = {"ppe": 10, "ppe_vintages": [6, 0, 4]}
        sharing = NO_BONUS | {"ppe_cap": 1, "ppe_years": 4} | sharing
        return accounts_of(
            [holding("cash", 120)], returns=[0] * 5, opening=opening, profit_sharing=sharing
        )

    assert released()["credited"] == pytest.approx([0, 4, 0, 6, 0])
    capped = released(ppe_cap=0.07)
    assert capped["ppe_cap_release"][0] == pytest.approx(3)
    assert capped["credited"] == pytest.approx([3, 1, 0, 6, 0])


@pytest.mark.parametrize(("carried", "owed"), [(False, 6.8), (True, 0)])
def test_a_negative_legal_balance_can_be_carried_forward(carried, owed):
    sharing = NO_BONUS | {
        "financial_share": 0.85,
        "carry_losses_forward": carried,
        "ppe_cap": 1,
        "realisable": [],
    }
    investment = {"liquidity_reserve": "at_once"}
    accounts = accounts_of(
        [holding("equity", 100)], investment, returns=[-0.2, 0.1], profit_sharing=sharing
    )
    assert max(0, accounts["legal_minimum"][1]) == pytest.approx(owed)


def test_funds_at_constant_weights_keep_their_mix():
    # Turned into new funds, which are pure equity, they would double in the second year.
    shares = {"equity_share": 0, "property_share": 0, "bond_share": 0, "cash_share": 1}
    assets = [holding("fund", 50, income_yield=0, **shares), holding("cash", 50)]
    investment = {
        "target": {"funds": 0.8, "cash": 0.2},
        "sale_order": {"funds": "constant_weights"},
    }
    accounts = accounts_of(assets, investment, returns=(0, 1))
    assert accounts["other_investments"] == pytest.approx([80, 80])
