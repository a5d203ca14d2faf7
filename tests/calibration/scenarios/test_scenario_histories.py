"""How the scenarios study reads its histories. Expected values are plain NumPy on the inputs."""

import numpy as np
import polars as pl
import pytest

from tests.calibration.running import months, refusal, run

approx = pytest.approx
RETURNS = np.random.default_rng(4).normal([0.03, 0, 0, 0], [0.02, 0.08, 0.1, 0.07], (120, 4))
NAMES = ["a", "b", "carbon", "oil"]
LEVELS = np.cumprod(np.vstack([np.ones(4), 1 + RETURNS]), axis=0)
PRICES = pl.DataFrame({"date": months(121, "2009-12"), **dict(zip(NAMES, LEVELS.T, strict=True))})
MEMBERS = "sector,series,weight\nS,a,1\nS,b,1\n"
LATE = {"period": ["2015-01-01", "2019-12-31"]}
SETTINGS = {"valuation_date": "2025-12-31", "scenarios": {"count": 2, "years": 1}, "terms": 11}
CURVE = {"curve": "builtin:illustrative"}


def study(inputs, **settings):
    return run("scenarios", CURVE | inputs, **SETTINGS | settings)


def with_sectors(prices, more=None, **settings):
    inputs = {"sectors": MEMBERS, "history": prices} | (more or {})
    return study(inputs, sectors={"method": 2}, **settings)


def volatility(prices, **settings):
    return with_sectors(prices, **settings).tables["sector_estimates"]["historical"].item()


def held(levels):
    index = (levels[:, :2] / levels[0, :2]).mean(axis=1)
    return np.diff(np.log(index))


def test_members_take_their_weights_when_the_period_opens():
    """Over the five years before it, `a` has grown to most of the sector."""
    expected = held(LEVELS[60:]).std(ddof=1) * 12**0.5
    assert volatility(PRICES, history=LATE) == approx(expected)
    assert held(LEVELS)[60:].std(ddof=1) * 12**0.5 < 0.8 * expected


def test_a_fault_before_the_period_does_not_matter():
    spoilt = PRICES.with_columns(PRICES["b"].scatter(10, 0.0))
    assert volatility(spoilt, history=LATE) == volatility(PRICES, history=LATE)


def test_returns_in_per_cent_give_what_prices_do():
    returns = PRICES.select("date", pl.col(NAMES).pct_change() * 100).drop_nulls()
    result = with_sectors(returns, units={"history": "percent"})
    assert result.metrics["history_months"] == 120
    found = result.tables["sector_estimates"]["historical"].item()
    assert found == approx(held(LEVELS).std(ddof=1) * 12**0.5)


def test_a_month_that_is_not_whole_gives_no_return():
    daily = PRICES.upsample("date", every="1d").interpolate()
    result = with_sectors(daily.head(-25))
    found = result.tables["sector_estimates"]["historical"].item()
    assert found == approx(held(LEVELS[:-1]).std(ddof=1) * 12**0.5)
    assert "in a monthly period that is not whole" in result.tables["history_log"]["event"]


def test_returns_are_net_of_the_rate_at_which_their_month_opened():
    rates = np.random.default_rng(5).uniform(0, 0.2, 121)
    prices = PRICES.with_columns(cash=pl.Series(rates).scatter([0, 1], None))
    expected = (held(LEVELS[2:]) - np.log1p(rates[2:-1]) / 12).std(ddof=1) * 12**0.5
    assert volatility(prices, history={"cash_rate": "cash"}) == approx(expected)
    inputs = CURVE | {"sectors": MEMBERS, "history": PRICES.with_columns(cash=100 * rates)}
    cause = refusal("scenarios", inputs, history={"cash_rate": "cash"}, **SETTINGS)
    assert "is not an interest rate" in cause


PATHWAYS = """\
Model,Scenario,Region,Variable,Unit,2025,2030
M,S,R,CO2,EUR,50,100
M,S,R,Brent,EUR,10,5
"""


@pytest.mark.parametrize("drift", [False, True])
def test_volatility_follows_drivers_from_files_of_their_own(drift):
    own = {f"{name}_history": PRICES.select("date", name) for name in ("carbon", "oil")}
    pathway = {
        "scenario": "S",
        "drivers": ["carbon", "oil"],
        "carbon_variable": "CO2",
        "oil_variable": "Brent",
        "last_year": 2030,
        "rolling_months": 6,
        "historical_drift": drift,
        "lowest_volatility": 0,
    }
    inputs = own | {"ngfs": PATHWAYS}
    path = with_sectors(PRICES, inputs, pathway=pathway).tables["volatility_paths"]["volatility"]
    rolling = pl.Series(held(LEVELS)).rolling_std(6).drop_nulls().to_numpy() * 12**0.5
    drivers, changes = np.log1p(RETURNS[6:, 2:]), np.diff(rolling)
    slopes = np.linalg.lstsq(np.c_[np.ones(114), drivers], changes)[0][1:]
    move = slopes @ (np.log([2, 0.5]) - 60 * drivers.mean(axis=0)) + drift * 60 * changes.mean()
    assert (len(path), path[-1]) == approx((61, rolling[-1] + move))
    capped = with_sectors(PRICES, inputs, pathway=pathway | {"highest_volatility": 0.01})
    assert capped.tables["volatility_paths"]["volatility"].max() == 0.01
    assert any("lowest or highest" in warning for warning in capped.warnings)


def test_slopes_show_their_errors_and_noise_is_not_applied_in_silence():
    from statsmodels.regression.linear_model import OLS

    pathway = {"scenario": "S", "carbon_variable": "CO2", "last_year": 2030, "rolling_months": 6}
    inputs = {"carbon_history": PRICES.select("date", "carbon"), "ngfs": PATHWAYS}
    rolling = pl.Series(held(LEVELS)).rolling_std(6).drop_nulls().to_numpy() * 12**0.5
    fit = OLS(np.diff(rolling), np.c_[np.ones(114), np.log1p(RETURNS[6:, 2])]).fit()
    assert fit.pvalues[1] > 0.05
    applied = with_sectors(PRICES, inputs, pathway=pathway)
    assert applied.tables["volatility_slopes"].row(0)[2:] == approx(
        (fit.params[1], fit.bse[1], fit.pvalues[1], fit.params[1])
    )
    left_out = with_sectors(PRICES, inputs, pathway=pathway | {"zero_insignificant": True})
    assert left_out.tables["volatility_paths"]["volatility"].n_unique() == 1
    code = "volatility_slopes_not_significant"
    severities = [[f.severity for f in r.findings if f.code == code] for r in (applied, left_out)]
    assert severities == [["serious"], []]


def index_of(levels, spacing=3):
    dates = months(spacing * len(levels), "2000-03")[::spacing]
    return {"property_history": pl.DataFrame({"date": dates, "index": list(levels)})}


def test_property_volatility_is_twice_the_quarterly_deviation():
    result = study(index_of(np.exp([0, 0.03] * 10 + [0])))
    assert result.metrics["property_volatility"] == approx(2 * 0.03 * np.sqrt(20 / 19))
    assert not any("smoothed" in warning for warning in result.warnings)


def test_a_smoothed_property_index_is_flagged():
    result = study(index_of(np.exp(0.2 * np.sin(np.arange(60) / 6))))
    assert any("smoothed" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("inputs", "words"),
    [
        (index_of([100, 101, 102]), "too short a history, with 2 common periods"),
        (index_of([100]), "has no return"),
        (index_of([100, 101, None, *[100, 103] * 8]), "2 periods cannot be used, from 2000-09-30"),
        (index_of([100, -1, 102]), 'row 3, column index: "-1" is not a positive price'),
        (index_of([100, 103] * 8, spacing=2), "is quarterly, but has another value too soon"),
    ],
)
def test_an_unusable_index_is_named(inputs, words):
    assert words in refusal("scenarios", CURVE | inputs, **SETTINGS)


def test_lognormal_quotes_are_converted_on_the_swap_curve():
    """At the money, a small lognormal volatility times the forward rate is the normal one."""
    flat = pl.DataFrame({"maturity": range(1, 151), "spot": 0.05})
    inputs = {"swaptions": "expiry,1Y,2Y\n1Y,0.1,0.1\n", "swap_curve": flat}
    result = study(inputs, swaptions={"type": "lognormal"})
    assert result.tables["swaption_fit"]["market"].to_list() == approx([0.005] * 2, rel=1e-3)
