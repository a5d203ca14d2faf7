"""What several studies ask of a market and of a fund: other draws, and another target."""

from dataclasses import replace

import numpy as np
import pytest
from msgspec.structs import replace as changed

from perenne.fund.assets.targets import with_investment, with_target
from perenne.market.scenarios.calibrated import Generator
from perenne.market.scenarios.scenario_settings import HullWhiteSettings
from perenne.market.scenarios.stored_scenarios import scenario_dataset


@pytest.fixture(scope="module")
def opening(savings):
    return savings.assembled({})


def supplied(market):
    return scenario_dataset(market.scenario_set(10), "supplied")


@pytest.mark.parametrize("is_supplied", [False, True])
def test_other_draws_come_from_the_same_models_with_the_next_seed(opening, is_supplied):
    market = opening[1]
    expected = changed(market.scenarios, seed=market.scenarios.seed + 1, count=8)
    if is_supplied:
        given = Generator(market.scenarios).kept_with(supplied(market))
        market = replace(market, supplied=given, scenarios=changed(expected, seed=99))
    drawn = market.on_other_draws(8).scenario_set(10)
    assert market.can_draw
    assert np.array_equal(
        drawn.equity, replace(opening[1], scenarios=expected).scenario_set(10).equity
    )


def test_a_stored_set_prices_calls_with_the_model_that_drew_it(opening):
    fitted = HullWhiteSettings(mean_reversion=0.0034, volatility=0.00655)
    market = replace(opening[1], scenarios=changed(opening[1].scenarios, hull_white=fitted))
    stored = Generator(market.scenarios).kept_with(supplied(market))
    assert replace(opening[1], supplied=stored).scenario_set(10).hull_white == fitted


def test_a_set_that_was_drawn_elsewhere_prices_calls_with_the_studys_own_table(opening):
    fitted = HullWhiteSettings(mean_reversion=0.0034, volatility=0.00655)
    settings = changed(opening[1].scenarios, hull_white=fitted, model="g2")
    market = replace(opening[1], scenarios=settings, supplied=supplied(opening[1]))
    assert market.scenario_set(10).hull_white == fitted
    assert [len(settings.idle_table_warnings(calls)) for calls in (False, True)] == [1, 0]


def test_a_set_that_was_drawn_elsewhere_has_no_other_draws(opening):
    market = replace(opening[1], supplied=supplied(opening[1]))
    assert not market.can_draw
    assert market.on_other_draws(8) is market


def test_a_corridor_moves_with_its_target_and_stays_between_zero_and_one(opening):
    fund = with_investment(
        opening[0].main_fund,
        target={"bonds": 0.8, "equity": 0.15, "cash": 0.05},
        corridor={"bonds": (0.7, 0.9), "equity": (0.1, 0.2), "cash": (0.02, 0.06)},
    )
    moved = with_target(fund, {"bonds": 0.93, "equity": 0.02, "cash": 0.05})
    assert moved.assumptions.investment.corridor == {
        "bonds": pytest.approx((0.83, 1.0)),
        "equity": pytest.approx((0.0, 0.07)),
        "cash": pytest.approx((0.02, 0.06)),
    }
