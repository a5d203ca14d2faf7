import numpy as np
import pytest
import QuantLib as ql

from perenne.market.options import (
    at_the_money_price,
    at_the_money_volatility,
    implied_volatilities,
)
from perenne.market.scenarios.generator import generate, rate_model
from perenne.market.scenarios.scenario_settings import (
    CorrelationSettings,
    LiborSettings,
    ScenarioSettings,
)
from perenne.market.swaps import Swaps
from tests.market.quantlib_market import CURVE, DAYS, TODAY, date, handle, swaption_price

GRID = [(1, 1), (1, 10), (5, 5), (10, 10), (20, 10), (10, 1)]
SWAPS = Swaps(CURVE, *np.array(GRID).T)
LINKED = CorrelationSettings(rates_equity=0.4)


def quantlib_model(name):
    if name == "g2":
        return ql.G2(handle(), 0.5, 0.009, 0.05, 0.009, -0.7)
    return ql.HullWhite(handle(), 0.04, 0.008)


def quantlib_swaptions(name):
    model = quantlib_model(name)
    engine = (
        ql.G2SwaptionEngine(model, 7, 200) if name == "g2" else ql.JamshidianSwaptionEngine(model)
    )
    return np.array([swaption_price(expiry, tenor, engine) for expiry, tenor in GRID])


@pytest.fixture(scope="module")
def drawn():
    return {
        name: generate(CURVE, ScenarioSettings(count=20_000, years=20, model=name), 10)
        for name in ("hull_white", "g2", "libor")
    }


def assert_price(scenarios, payoffs, expected, relative=0.025):
    assert payoffs.mean() == pytest.approx(expected, abs=4 * scenarios.standard_error(payoffs))
    assert payoffs.mean() == pytest.approx(expected, rel=relative)


def payer(scenarios, row):
    expiry = SWAPS.expiry[row]
    fixed_leg = scenarios.zero_coupon[expiry] @ SWAPS.flows[row]
    return scenarios.deflator[expiry] * np.maximum(1 - fixed_leg, 0)


@pytest.mark.parametrize("name", ["hull_white", "g2"])
def test_swaption_formulas_match_quantlib(name):
    ours = rate_model(CURVE, ScenarioSettings(model=name)).swaption_volatilities(SWAPS)
    assert ours == pytest.approx(SWAPS.normal_volatility(quantlib_swaptions(name)), rel=1e-5)


def test_normal_volatilities_match_quantlibs_bachelier_engine():
    engine = ql.BachelierSwaptionEngine(handle(), ql.QuoteHandle(ql.SimpleQuote(0.007)), DAYS)
    prices = np.array([swaption_price(*terms, engine) for terms in GRID])
    assert SWAPS.normal_volatility(prices) == pytest.approx(0.007, rel=1e-9)


@pytest.mark.parametrize("name", ["hull_white", "g2"])
def test_swaptions_on_the_paths_match_quantlib(drawn, name):
    for row, expected in enumerate(quantlib_swaptions(name)):
        assert_price(drawn[name], payer(drawn[name], row), expected)


@pytest.mark.parametrize("name", ["hull_white", "g2"])
def test_bond_options_away_from_the_money_match_quantlib(drawn, name):
    scenarios, strike = drawn[name], 0.95 * CURVE.discount(20) / CURVE.discount(10)
    payoffs = scenarios.deflator[10] * np.maximum(strike - scenarios.zero_coupon[10, :, 9], 0)
    expected = quantlib_model(name).discountBondOption(ql.Option.Put, float(strike), 10, 20)
    assert_price(scenarios, payoffs, expected)


@pytest.mark.parametrize("name", ["hull_white", "g2", "libor"])
def test_a_coupon_bond_sold_after_twenty_years_is_worth_quantlibs_price(drawn, name):
    scenarios = drawn[name]
    dates = ql.Schedule([date(year) for year in range(31)], ql.NullCalendar(), ql.Unadjusted)
    bond = ql.FixedRateBond(0, 1.0, dates, [0.03], DAYS)
    bond.setPricingEngine(ql.DiscountingBondEngine(handle()))
    sale = 0.03 * scenarios.zero_coupon[20].sum(axis=1) + scenarios.zero_coupon[20, :, 9]
    values = 0.03 * scenarios.deflator[1:].sum(axis=0) + scenarios.deflator[20] * sale
    assert_price(scenarios, values, bond.NPV(), relative=5e-4)


def test_hull_white_bond_prices_follow_quantlibs_affine_formula(drawn):
    # One bond's price gives the short rate, which must then give every other price.
    model, prices = quantlib_model("hull_white"), drawn["hull_white"].zero_coupon[7, 3]
    at_zero, at_one = (np.log(model.discountBond(7, 8, rate)) for rate in (0.0, 1.0))
    rate = (np.log(prices[0]) - at_zero) / (at_one - at_zero)
    assert prices == pytest.approx([model.discountBond(7, 8 + k, rate) for k in range(10)], 1e-9)


def test_libor_caplets_match_quantlibs_displaced_black_formula():
    flat = LiborSettings(displacement=0.03, short=0.15, long=0.15, hump=0)
    settings = ScenarioSettings(count=20_000, years=10, model="libor", libor=flat)
    scenarios, forward = generate(CURVE, settings, 10), float(SWAPS.rate[-1])
    deviation, annuity = 0.15 * np.sqrt(10), float(CURVE.discount(11))
    expected = ql.blackFormula(ql.Option.Call, forward, forward, deviation, annuity, 0.03)
    assert_price(scenarios, payer(scenarios, 5), expected)
    formula = rate_model(CURVE, settings).swaption_volatilities(SWAPS)[-1]
    assert formula == pytest.approx(SWAPS.normal_volatility(np.full(6, expected))[-1], rel=1e-9)


def test_the_libor_swaption_approximation_is_within_two_per_cent_of_the_paths(drawn):
    prices = np.array([payer(drawn["libor"], row).mean() for row in range(len(GRID))])
    formula = rate_model(CURVE, ScenarioSettings(model="libor")).swaption_volatilities(SWAPS)
    assert SWAPS.normal_volatility(prices) == pytest.approx(formula, rel=0.02)


def quantlib_put(strike, years):
    flat = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.18, DAYS))
    process = ql.BlackScholesProcess(ql.QuoteHandle(ql.SimpleQuote(1.0)), handle(), flat)
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, float(strike))
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(date(years)))
    option.setPricingEngine(
        ql.AnalyticBSMHullWhiteEngine(0.4, process, quantlib_model("hull_white"))
    )
    return option.NPV()


def test_equity_options_on_monthly_paths_match_quantlibs_hybrid_model():
    settings = ScenarioSettings(count=20_000, years=10, steps_per_year=12, correlations=LINKED)
    scenarios = generate(CURVE, settings, 0)
    for years, strike in ((1, 1.0), (10, 1.0), (10, 1.6)):
        payoffs = scenarios.deflator * np.maximum(strike - scenarios.equity, 0)
        assert_price(scenarios, payoffs[12 * years], quantlib_put(strike, years))


def test_the_implied_volatility_formula_tends_to_quantlibs_as_the_step_shrinks():
    exposures = rate_model(CURVE, ScenarioSettings()).bond_exposures(20, 2000)
    ours = implied_volatilities(exposures, np.full(20, 0.18), np.full(20, 0.18 * 0.4))[-1]
    expected = at_the_money_volatility(quantlib_put(1 / CURVE.discount(20), 20), 20)
    assert ours == pytest.approx(expected, abs=2e-6)


def test_at_the_money_calls_have_their_reference_prices():
    # Black-Scholes with S = K = 100, no interest and the 19.81% of Francony (2024)
    assert 100 * at_the_money_price(0.1981, [1, 10]) == pytest.approx([7.8901, 24.5889], abs=1e-4)
