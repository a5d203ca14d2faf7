"""Perpetual bonds, whose coupon is net of defaults like any other bond's."""

from dataclasses import replace

import numpy as np
import pytest

from perenne.fund.roll_forward.fund import roll_forward
from perenne.fund.roll_forward.year import RealWorldYear
from perenne.market.curve import Curve
from perenne.market.scenarios.generator import generate
from perenne.market.scenarios.scenario_set import central_path
from perenne.market.scenarios.scenario_settings import ScenarioSettings
from perenne.portfolio.assets.exposures import Exposures
from perenne.portfolio.assets.perpetuals import PERPETUAL_TERMS, perpetual_returns
from tests.fund.funds import NO_TAX, bond, central_accounts, holding, insurer, policy, valued
from tests.fund.test_closed_forms import IMMORTAL, NO_BONUS

PERPETUAL = holding(
    "perpetual_bond", 10, nominal=10, coupon_rate=0.06, category="corporate", rating="BBB"
)
QUIET = {"products": {"plain": IMMORTAL}, "tax": NO_TAX, "profit_sharing": NO_BONUS}


def test_a_perpetual_with_a_spread_earns_the_risk_free_rate_and_keeps_its_value():
    assets = [PERPETUAL, bond(90, 90, 90, 0.01, 10)]
    accounts = central_accounts(valued([policy()], assets, QUIET, curve=0.01, years=50))
    held = np.append(10, accounts["other_investments"][:-1])
    assert accounts["dividends_and_rents"] == pytest.approx(0.01 * held)
    assert accounts["liquidity_reserve"] == pytest.approx(0, abs=1e-9)


def test_a_perpetual_that_is_sold_out_and_bought_back_pays_again():
    assumptions = QUIET | {"products": {"plain": IMMORTAL | {"lapse": [0.5, 0]}}}
    accounts = central_accounts(
        valued([policy()], [PERPETUAL, bond(90, 90, 90, 0.03, 10)], assumptions)
    )
    assert accounts["other_investments"][0] > 4
    assert accounts["dividends_and_rents"][1] == pytest.approx(
        0.03 * accounts["other_investments"][0]
    )


def test_the_coupon_stays_put_when_rates_move():
    path = central_path(Curve.flat(0.04), Curve.flat(0.0), 2, 1, PERPETUAL_TERMS)
    prices = path.zero_coupon.copy()
    prices[1:] = 1.05 ** -np.arange(1.0, PERPETUAL_TERMS + 1)
    growth, income = perpetual_returns(replace(path, zero_coupon=prices))
    price = growth[0, 0] - income[0, 0]
    # Beyond thirty years the forward rates stay at 4%, so neither figure is quite a perpetuity's.
    assert 0.04 / 0.05 < price < 0.85
    assert price * income[1, 0] == pytest.approx(0.04, rel=5e-3)


@pytest.mark.parametrize("steps", [1, 12])
def test_a_deflated_perpetual_is_a_martingale(steps):
    settings = ScenarioSettings(count=2000, years=10, steps_per_year=steps)
    scenarios = generate(Curve.flat(0.02), settings, PERPETUAL_TERMS)
    values = perpetual_returns(scenarios).growth.prod(axis=0) * scenarios.deflator[-1]
    assert abs(values.mean() - 1) < 4 * scenarios.standard_error(values) < 0.01


def test_ageing_buys_nominal_at_the_years_closing_price():
    curve, target = Curve.flat(0.03), {"perpetuals": 0.2, "cash": 0.8}
    assumptions = QUIET | {"investment": {"target": target}}
    fund = insurer([policy()], [PERPETUAL, holding("cash", 90)], assumptions)
    aged, _ = roll_forward(fund, RealWorldYear(curve, curve, 0.03, 0.03, 0.02, 0.02))
    line = aged.holdings.filter(asset_type="perpetual_bond").row(0, named=True)
    assert (line["market_value"], line["nominal"]) == pytest.approx((20.6, 20.6))


FIRST_PURCHASE = QUIET | {"investment": {"target": {"perpetuals": 0.2, "cash": 0.8}}}


def test_the_first_perpetuals_that_a_fund_buys_pay_the_par_yield_too():
    accounts = central_accounts(
        valued([policy()], [holding("cash", 100)], FIRST_PURCHASE, curve=0.01)
    )
    held = accounts["other_investments"][:-1]
    assert accounts["dividends_and_rents"][1:] == pytest.approx(0.01 * held)


def test_the_first_perpetuals_that_a_fund_buys_have_the_duration_of_a_perpetuity_at_par():
    curve = Curve.flat(0.03)
    fund = insurer([policy(euro_reserve=1e8)], [holding("cash", 1e8)], FIRST_PURCHASE)
    for _ in range(2):
        fund, _ = roll_forward(fund, RealWorldYear(curve, curve, 0.03, 0.03, 0.02, 0.02))
        bonds = Exposures(fund.holdings, {}, np.zeros(0), curve, curve).table.filter(
            asset_class="bond"
        )
        # The modified duration of a par bond, with a coupon of 4% for 150 years.
        assert bonds["duration"].to_numpy() == pytest.approx((1 - 1.04**-150) / 0.04)
