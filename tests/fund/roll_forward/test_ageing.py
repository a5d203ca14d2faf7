"""Ageing the fund year by year, against one long projection."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from perenne.formats.insurer import policies
from perenne.formats.insurer.assets.holding_columns import BOND_TYPES
from perenne.fund.model import FundModel
from perenne.fund.roll_forward.fund import roll_forward
from perenne.fund.roll_forward.year import RealWorldYear
from perenne.market.curve import Curve
from perenne.market.scenarios.scenario_set import central_path
from perenne.portfolio.assets.bonds import BondPrices
from perenne.portfolio.assets.exposures import Exposures
from perenne.portfolio.contracts.mortality import AGES
from perenne.solvency.risks.concentration import single_names
from perenne.solvency.rules.regime import regime_for
from tests.fund.funds import NO_TAX, bond, first_accounts, holding, insurer, policy, table
from tests.fund.generated import generated
from tests.fund.test_closed_forms import IMMORTAL, NO_BONUS

CURVE = Curve(np.interp(np.arange(150), [0, 10, 60], [0.01, 0.03, 0.035]))
INFLATION = 0.02


def forward(years):
    terms = np.arange(1, 151)
    return Curve((CURVE.discount(years + terms) / CURVE.discount(years)) ** (-1 / terms) - 1)


def central_year(elapsed, **changes):
    rate = forward(elapsed).spot[0]
    year = RealWorldYear(forward(elapsed), forward(elapsed + 1), rate, rate, INFLATION, INFLATION)
    return replace(year, **changes)


def central_accounts(fund, curve):
    years, steps, _ = fund.grid
    path = central_path(curve, Curve.flat(INFLATION), years, steps, fund.terms)
    return first_accounts(FundModel(fund, path, curve, 1).base)


def with_riskless_bonds(fund):
    is_bond = fund.holdings["asset_type"].is_in(BOND_TYPES).to_numpy()
    values = fund.holdings["market_value"].to_numpy().copy()
    prices = BondPrices(fund.holdings.filter(is_bond), CURVE, Curve.flat(INFLATION))
    values[is_bond] = prices.riskless_values
    return replace(fund, holdings=fund.holdings.with_columns(market_value=values))


@pytest.mark.parametrize("seed", range(300, 330))
def test_ageing_and_projecting_the_rest_reproduces_the_tail_of_one_projection(seed):
    arguments = generated(seed) | {"years": 12}
    del arguments["curve"], arguments["count"]
    arguments.pop("market", None)
    # An option's time value is not earned on the central path, so only swaps can be compared.
    arguments["hedges"] = [h for h in arguments.get("hedges", ()) if h["kind"].endswith("swap")]
    arguments["assets"] = [line for line in arguments["assets"] if "call_date" not in line]
    # Once a spouse has died in deferral, an aged line's premiums buy a single-life annuity.
    for row in arguments["contracts"]:
        if "premium" in row or "additional_premium" in row:
            row["reversion"] = 0
    # Each date draws its own bands, shares a withdrawal out again, and puts new units under floors.
    for row in arguments["contracts"]:
        product = arguments["assumptions"]["products"][row["product"]]
        if product.get("kind") != "annuity":
            product["ratio_band"] = 0
        if "premium" in row or "switch_to_unit_linked" in product:
            row["death_floor"] = row["maturity_floor"] = None
        if "unit_linked_reserve" in row or "switch_to_unit_linked" in product:
            row["withdrawal"] = None
    # A real year is a risk-neutral one only if no bond has a spread and no premium is left out.
    for product in arguments["assumptions"]["products"].values():
        product["premium_years"] = 30
    if arguments["steps"] > 1:
        # What was bought within the year stands apart, and would be sold in another order.
        arguments["assumptions"]["investment"].get("sale_order", {}).pop("bonds", None)
    fund = with_riskless_bonds(insurer(**arguments))
    whole = central_accounts(fund, CURVE)
    items = [name for name in whole.dtype.names if name not in ("deflator", "terminal_result")]
    for elapsed in range(5):
        fund, accounts = roll_forward(fund, central_year(elapsed))
        expected = {name: whole[name][elapsed] for name in items}
        assert {name: accounts[name] for name in items} == pytest.approx(
            expected, rel=1e-8, abs=1e-7
        )
    tail = central_accounts(replace(fund, grid=fund.grid._replace(years=7)), forward(5))
    for name in items:
        assert tail[name] == pytest.approx(whole[name][5:], rel=1e-8, abs=1e-7), name


def quiet(assets, product=IMMORTAL, **investment):
    investment = {"income_yield": {"equity": 0, "property": 0}, "method": "buy_only"} | investment
    assumptions = {"products": {"plain": product}, "tax": NO_TAX, "investment": investment}
    assumptions["profit_sharing"] = NO_BONUS | {"dividend_share": 0, "realisable": []}
    return insurer([policy()], assets, assumptions)


def values(fund, column="market_value"):
    return dict(fund.holdings.select("holding_id", column).iter_rows())


def test_each_holding_takes_its_own_return_and_the_new_curve():
    assets = [
        holding("equity", 40, sector="coal"),
        holding("equity", 30, sector="retail"),
        holding("property", 20),
        bond(100 / 1.02**6, 90, 100, 0.0, 6, "zero_coupon_bond"),
        bond(
            100 / 1.02**6,
            90,
            100,
            0.0,
            6,
            "zero_coupon_bond",
            category="corporate",
            rating="A",
            sector="coal",
        ),
    ]
    year = RealWorldYear(
        Curve.flat(0.02),
        Curve.flat(0.04),
        0.05,
        -0.1,
        0.0,
        0.0,
        {"coal": -0.5},
        {"coal": 0.01, "corporate": 0.5},
    )
    aged, _ = roll_forward(quiet(assets), year)
    expected = {
        "H0": 20,
        "H1": 31.5,
        "H2": 18,
        "H3": 100 / 1.04**5,
        "H4": 100 / 1.04**5 * np.exp(-0.05),
    }
    assert values(aged) == pytest.approx(expected)
    assert aged.date.year == 2026


def test_divestment_keeps_its_calendar_in_ageing_and_inside_a_later_projection():
    assets = [holding("equity", 60, 20, sector="coal"), holding("equity", 40, sector="retail")]
    weights = {2025: {"coal": 0.6, "retail": 0.4}, 2029: {"retail": 1}}
    flat = Curve.flat(0.0)
    aged, accounts = roll_forward(
        quiet(assets, sector_weights=weights), RealWorldYear(flat, flat, 0, 0, 0, 0)
    )
    assert values(aged) == pytest.approx({"H0": 45, "H1": 55})
    assert accounts["trading_gains"] == pytest.approx(10)
    assert central_accounts(aged, flat)["trading_gains"] == pytest.approx([10, 10, 10, 0, 0])


def test_purchases_carry_the_credit_risk_of_the_opening_bonds():
    rated = {"category": "corporate", "rating": "BBB"}
    assets = [bond(75, 75, 75, 0.01, 1), bond(25, 25, 25, 0.01, 1, **rated)]
    aged, _ = roll_forward(quiet(assets), central_year(0))
    by_category = dict(
        aged.holdings.select("category", "market_value").group_by("category").sum().iter_rows()
    )
    assert by_category["corporate"] == pytest.approx(25.25)
    assert by_category["sovereign_eea"] == pytest.approx(75.75)


def test_foreign_bonds_are_bought_again_in_their_currency():
    gilt = bond(25, 25, 25, 0.01, 1, category="sovereign_non_eea", rating="AA", currency="GBP")
    aged, _ = roll_forward(quiet([bond(75, 75, 75, 0.01, 1), gilt]), central_year(0))
    in_sterling = aged.holdings.filter(currency="GBP", category="sovereign_non_eea")
    assert in_sterling["market_value"].sum() == pytest.approx(25.25)


def test_bonds_inside_a_fund_lose_their_modified_duration_times_a_small_rise_in_rates():
    fund = quiet([holding("fund", 100, bond_share=1, duration=8)])
    exposures = Exposures(fund.holdings, {}, np.zeros(0), Curve.flat(0.04), CURVE)
    assert 100 - exposures.values_on(Curve.flat(0.040001))[0] == pytest.approx(8e-4, rel=1e-5)


@pytest.mark.parametrize("bought", ["equity", "property", "infrastructure", "perpetuals"])
def test_a_class_bought_for_the_first_time_is_not_one_name(bought):
    fund = quiet([holding("cash", 100)], target={bought: 1})
    for elapsed in range(2):
        fund, accounts = roll_forward(fund, central_year(elapsed))
        exposures = Exposures(fund.holdings, {}, np.zeros(0), CURVE, CURVE).table
        names = single_names(exposures, regime_for(fund.date))
        held = sum(name.exposure for name in names)
        assert held == pytest.approx(accounts["equities"] + accounts["other_investments"])
        # The lowest threshold of Regulation 2015/35, Art. 185.
        assert max(name.exposure for name in names) < 0.015 * held


def test_new_business_and_dividends_leave_the_books_balanced():
    rows = policies.KIND.read(
        table("new.csv", [policy(policy_id="N", euro_reserve=30, age=40)])
    ).table
    year = central_year(0, new_business=rows, new_business_cost=1, dividend=4)
    aged, accounts = roll_forward(quiet([holding("cash", 120)]), year)
    books = aged.books
    assert (books.reserves, books.equity) == pytest.approx((130, accounts["equity"]))
    assert accounts["expenses"] == pytest.approx(1, rel=0.02)
    assert books.equity == pytest.approx(20 + accounts["net_result"] - 4)
    assert books.assets == pytest.approx(books.reserves + books.equity)
    assert aged.lines["age"].to_list() == [61, 41, 40]


def test_a_change_in_mortality_holds_from_the_end_of_its_year():
    fund = quiet([holding("cash", 120)], product={"dynamic_lapses": False})
    usual, _ = roll_forward(fund, central_year(0))
    hotter, _ = roll_forward(fund, central_year(0, mortality=(0.2,) * AGES))
    assert hotter.books.reserves == usual.books.reserves
    deaths = [central_accounts(aged, CURVE)["benefits"][0] for aged in (usual, hotter)]
    assert deaths[1] == pytest.approx(1.2 * deaths[0])


def test_an_aged_insurer_travels_without_its_folded_book():
    aged, _ = roll_forward(quiet([holding("cash", 120)]), central_year(0))
    here = central_accounts(aged, CURVE)
    sent = pickle.loads(pickle.dumps(aged))
    assert "book" not in vars(sent)
    assert np.array_equal(central_accounts(sent, CURVE), here)


@pytest.mark.parametrize("sharing", ["wealth", "original", "competitor"])
def test_what_an_overdraft_earns_at_negative_rates_is_not_shared(sharing):
    # A fund with no assets has no investment income, so nothing to pay a bonus from.
    curve = Curve.flat(-0.01)
    assumptions = {"products": {"plain": IMMORTAL}, "profit_sharing": {"policy": sharing}}
    fund = insurer([policy()], [holding("cash", 100)], assumptions)
    ruined, _ = roll_forward(fund, RealWorldYear(curve, curve, 0, 0, 0, 0, dividend=1e6))
    accounts = central_accounts(ruined, curve)
    assert accounts["cash_interest"].min() > 9000
    assert accounts["credited"] + accounts["ppe"] == pytest.approx(0, abs=1e-6)


def test_a_long_bond_at_a_far_wider_spread_than_the_short_ones_keeps_its_price_in_the_accounts():
    # Its coupons alone, at the short bond's spread, are worth more than it is.
    rated = {"category": "corporate", "rating": "B"}
    assets = [bond(100, 100, 100, 0.02, 3, **rated), bond(55, 100, 100, 0.06, 25, **rated)]
    aged, accounts = roll_forward(quiet(assets), central_year(0))
    bonds = aged.holdings.filter(asset_type="fixed_bond")
    assert accounts["bonds"] == pytest.approx(bonds["market_value"].sum(), rel=1e-9)
