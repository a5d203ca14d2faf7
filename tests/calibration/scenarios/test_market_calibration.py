import re

import numpy as np
import pytest
import QuantLib as ql

from perenne.calibration.scenarios import swaption_fit
from perenne.calibration.scenarios.equity_volatility import bootstrap
from perenne.calibration.scenarios.settings import SwaptionSettings
from perenne.calibration.scenarios.swaption_fit import (
    SwaptionQuotes,
    calibrate,
    market_quotes,
)
from perenne.datasets import Source
from perenne.errors import InputError
from perenne.formats.market import swaptions
from perenne.formats.settings import decode, encode
from perenne.market import extrapolation
from perenne.market.curve import Curve
from perenne.market.options import at_the_money_volatility
from perenne.market.scenarios.generator import ScenarioSettings, generate, rate_model
from perenne.market.swaps import Swaps
from tests.market.quantlib_market import CURVE, DAYS, handle, swaption_price

GRID = [(expiry, tenor) for expiry in (1, 2, 5, 10, 20) for tenor in (1, 2, 5, 10, 20)]
SWAPS = Swaps(CURVE, *np.array(GRID).T)
USUAL = SwaptionSettings()


def settings(**values):
    return decode(values, ScenarioSettings, "study")


def quantlib_quotes(engine):
    return SwaptionQuotes(
        SWAPS, SWAPS.normal_volatility(np.array([swaption_price(*g, engine) for g in GRID]))
    )


def test_hull_white_is_recovered_from_quantlibs_prices():
    quotes = quantlib_quotes(ql.JamshidianSwaptionEngine(ql.HullWhite(handle(), 0.11, 0.013)))
    fitted, result = calibrate(quotes, settings(), USUAL)
    assert list(encode(fitted.hull_white).values()) == pytest.approx([0.11, 0.013], rel=1e-4)
    assert result.checks[0].passed


def test_g2_is_recovered_from_quantlibs_prices():
    known = [0.8, 0.015, 0.07, 0.011, -0.55]
    quotes = quantlib_quotes(ql.G2SwaptionEngine(ql.G2(handle(), *known), 7, 100))
    fitted, _ = calibrate(quotes, settings(model="g2"), USUAL)
    assert list(encode(fitted.g2).values()) == pytest.approx(known, rel=2e-3)


def test_the_libor_model_is_recovered_from_its_own_prices():
    known = {"short": 0.04, "long": 0.045, "hump": 0.02, "decay": 0.3, "angle": 1.1}
    model = rate_model(CURVE, settings(model="libor", libor=known))
    quotes = SwaptionQuotes(SWAPS, model.swaption_volatilities(SWAPS))
    fitted, _ = calibrate(quotes, settings(model="libor"), USUAL)
    assert encode(fitted.libor) == pytest.approx(known | {"displacement": 0.1}, rel=1e-3)


def test_a_fit_that_stops_early_or_lies_far_off_fails_its_check(monkeypatch):
    quotes = SwaptionQuotes(SWAPS, 0.004 + 0.003 * (SWAPS.tenor == 5))
    with monkeypatch.context() as patch:
        patch.setattr(swaption_fit, "MOST_ITERATIONS", 2)
        stopped = calibrate(quotes, settings(), SwaptionSettings(tolerance=0.01))[1]
    assert (stopped.checks[0].passed, stopped.checks[0].figures["converged"]) == (False, 0)
    far = calibrate(quotes, settings(), SwaptionSettings(tolerance=0.0005))[1]
    assert (far.checks[0].passed, far.checks[0].figures["converged"]) == (False, 1)


def listed(rows):
    return swaptions.KIND.read(
        Source("quotes", f"expiry,tenor,volatility,shift\n{rows}\n".encode())
    )


def test_a_shifted_lognormal_quote_has_quantlibs_price():
    quotes = market_quotes(listed("5,10,0.25,0.02"), CURVE, SwaptionSettings(type="lognormal"))
    engine = ql.BlackSwaptionEngine(handle(), ql.QuoteHandle(ql.SimpleQuote(0.25)), DAYS, 0.02)
    expected = quotes.swaps.normal_volatility(swaption_price(5, 10, engine))
    assert quotes.volatilities == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("rows", "kind", "words"),
    [
        ("5,10,0.25,", "normal", "too large for a normal"),
        ("5,10,0.006,0.02", "lognormal", "too small to be lognormal"),
        ("5,10,12,0.02", "lognormal", "holds percentages"),
        ("5,10,0.25,", "lognormal", "row 2.*not positive"),
        ("6M,10,0.006,", "normal", "no normal quote of whole years"),
    ],
)
def test_quotes_of_the_wrong_type_are_named(rows, kind, words):
    with pytest.raises(InputError, match=words):
        market_quotes(listed(rows), Curve.flat(-0.002), SwaptionSettings(type=kind))


@pytest.mark.parametrize(
    ("name", "model", "most"),
    [
        ("ore_market_20160205_eur.txt", "hull_white", 12e-4),
        ("ore_market_20160205_eur.txt", "g2", 5e-4),
        ("ore_market_20160205_eur.txt", "libor", 5e-4),
        ("swaption_atm_vols.csv", "hull_white", 5e-4),
        ("swaption_atm_vols.csv", "g2", 2.5e-4),
    ],
)
def test_real_euro_swaptions_are_fitted(shared, name, model, most):
    folder = shared / "data" / "public" / "markets"
    text = (folder / "ore_market_20160205_eur.txt").read_text()
    rates = {int(t): float(r) for t, r in re.findall(r"EUR/2D/6M/(\d+)Y (\S+)", text)}
    curve = extrapolation.bootstrap({1: 0.000334} | rates)
    quotes = market_quotes(swaptions.KIND.read(Source.from_path(folder / name)), curve, USUAL)
    _, result = calibrate(quotes, settings(model=model), USUAL)
    assert result.checks[0].passed
    assert result.metrics["swaption_rmse"] < most


def test_without_rate_risk_the_bootstrap_is_that_of_forward_variance():
    still = rate_model(CURVE, settings(hull_white={"volatility": 0}))
    yearly, _ = bootstrap({1: 0.18, 2: 0.2, 4: 0.21}, still, 0.3, 1)
    later = (4 * 0.21**2 - 2 * 0.2**2) / 2
    assert yearly**2 == pytest.approx([0.18**2, 2 * 0.2**2 - 0.18**2, later, later])


@pytest.mark.parametrize("correlation", [-0.4, 0.4])
def test_paths_reprice_the_implied_volatilities_once_rates_are_netted_out(correlation):
    # Without the netting, the twenty-year volatility would be about two points out.
    implied = {1: 0.18, 5: 0.19, 20: 0.21}
    yearly, _ = bootstrap(implied, rate_model(CURVE, settings()), correlation, 1)
    values = {
        "equity": {"volatility": yearly.tolist()},
        "correlations": {"rates_equity": correlation},
    }
    paths = generate(CURVE, settings(count=20_000, years=20, **values), 0)
    for year, volatility in implied.items():
        put = paths.deflator[year] * np.maximum(1 / CURVE.discount(year) - paths.equity[year], 0)
        assert at_the_money_volatility(put.mean(), year) == pytest.approx(volatility, abs=0.002)


@pytest.mark.parametrize("implied", [{1: 0.3, 2: 0.2}, {30: 0.05}])
def test_a_negative_forward_variance_is_named(implied):
    with pytest.raises(InputError, match=rf"implied_volatilities.{max(implied)}.*negative forward"):
        bootstrap(implied, rate_model(CURVE, settings()), 0.1, 1)


def test_the_longest_expiry_and_tenor_choose_the_quotes():
    rows = b"expiry,1Y,10Y\n1Y,0.005,0.006\n20Y,0.007,0.008\n"
    dataset = swaptions.KIND.read(Source("quotes.csv", rows))
    quotes = market_quotes(dataset, CURVE, SwaptionSettings(longest_expiry=19))
    assert quotes.volatilities.tolist() == [0.005, 0.006]
    quotes = market_quotes(dataset, CURVE, SwaptionSettings(longest_tenor=9))
    assert quotes.volatilities.tolist() == [0.005, 0.007]
    assert "2 of the 4" in quotes.warnings[0]
