"""Figures of the Tutélaire thesis, of Germain and of CEIOPS (2010), and closed forms."""

from statistics import NormalDist

import numpy as np
import polars as pl
import pytest

from perenne.calibration.shocks import tails
from perenne.calibration.shocks.equity import mix_shock
from perenne.calibration.shocks.sector_law import SectorLaw
from perenne.climate.spread_factors import published_factors, scaled_factors
from perenne.climate.transition import mixture_add_on, mixture_shock, published_add_ons
from perenne.market.statistics.regression import least_squares
from perenne.market.statistics.value_at_risk import Z, normal_shock
from tests.calibration.running import months

approx = pytest.approx


@pytest.mark.parametrize(
    ("mean", "deviation", "shock"),
    [
        (0.0743, 0.1816, 0.39347),
        (0.0741, 0.0993, 0.1817),
        (0.0916, 0.1881, 0.3929),
        (0.0401, 0.1349, 0.3074),
    ],
)
def test_the_normal_quantile(mean, deviation, shock):
    assert normal_shock(mean, deviation) == approx(shock, abs=1e-4)


def test_germains_five_normal_quantiles(shared):
    table = pl.read_csv(shared / "data/climate-mortality/equity_historical_shocks.csv")
    rows = table.drop_nulls("mean")["mean", "std_dev", "normal_quantile_pct"].rows()
    assert len(rows) == 5
    for mean, deviation, printed in rows:
        assert 100 * normal_shock(mean, deviation) == approx(-printed, abs=0.03)


def test_eight_years_at_16_per_cent_leave_a_standard_error_near_12_points():
    assert tails.standard_error(0.16, 8) == approx(0.124, abs=0.001)


@pytest.mark.parametrize("years", [8, 40, 150, 2000])
@pytest.mark.parametrize("method", [tails.normal, tails.empirical])
def test_intervals_hold_the_true_shock(method, years):
    dates, truth = months(12 * years)[11::12], -NormalDist(0.07, 0.18).inv_cdf(0.005)
    draws = np.random.default_rng(years).normal(0.07, 0.18, (300, years))
    found = [method(tails.Sample(dates, values)) for values in draws]
    assert np.mean([each.low <= truth <= each.high for each in found]) > 0.88
    # An interval that said nothing would also hold it.
    narrowest = 2 * 1.96 * tails.standard_error(0.18, years)
    assert np.mean([each.high - each.low for each in found]) < 4 * narrowest


@pytest.mark.parametrize(
    ("drift", "volatility", "exact", "printed"),
    [
        (0.0847, 0.1526, 27.39, 27.18), (0.1883, 0.2475, 38.11, 37.94),
        (0.1256, 0.1841, 30.62, 30.75), (0.4877, 0.3244, 33.00, 32.89),
        (0.0509, 0.2089, 39.89, 40.01), (0.0873, 0.2767, 48.51, 48.70),
        (0.0707, 0.2090, 38.71, 38.53), (0.0936, 0.2649, 46.41, 46.70),
        (0.1245, 0.1756, 29.05, 28.90), (0.2291, 0.2948, 43.66, 42.87),
    ],
)  # fmt: skip
def test_black_scholes_shocks(drift, volatility, exact, printed):
    assert 100 * tails.black_scholes_shock(drift, volatility) == approx(exact, abs=0.01)
    returns = tails.lognormal_returns(
        drift, volatility, np.random.default_rng(1).standard_normal(50_000)
    )
    assert 100 * tails.simulated_shock(returns) == approx(printed, abs=1.5)


def test_without_its_drift_the_green_index_is_the_riskier():
    assert tails.black_scholes_shock(0, 0.3244) == approx(0.5886, abs=1e-4)
    assert tails.black_scholes_shock(0, 0.2475) == approx(0.4873, abs=1e-4)


def test_the_even_mix_of_the_cac_indices():
    draws = np.random.default_rng(1).standard_normal((400_000, 2))
    parameters = [0.0509, 0.0707], [0.2089, 0.2090], [[1, 0.9871], [0.9871, 1]], [0.5, 0.5]
    assert mix_shock(*map(np.array, parameters), draws) == approx(0.391, abs=0.003)


def test_the_lookup_gives_the_six_published_shocks():
    shocks = [
        base + 100 * published_add_ons()[jump]
        for base in (39, 36.58)
        for jump in (-0.4, -0.5, -0.6)
    ]
    assert shocks == approx([51, 59, 69, 48.58, 56.58, 66.58], abs=1e-12)


def test_the_exact_mixture():
    jumps = (-0.4, -0.5, -0.6)
    assert [mixture_shock(0.04, j) for j in jumps] == approx([0.5421, 0.6356, 0.7347], abs=1e-4)
    assert [mixture_add_on(0.03, j) for j in jumps] == approx([0.1221, 0.2101, 0.3081], abs=1e-4)
    assert [mixture_add_on(0.04, j) for j in (-0.2, 0.4)] == approx([0.0295, -0.0026], abs=1e-4)
    assert [mixture_add_on(*each) for each in ((0, -0.4), (0.04, 0), (1, -0.4))] == [0, 0, 0.4]


def test_simulations_of_15000_draws_scatter_around_the_mixture():
    random, shape = np.random.default_rng(1), (300, 15_000)
    years = random.normal(0.0743, 0.1816, shape) - 0.4 * (random.random(shape) < 0.04)
    shocks = [tails.simulated_shock(returns) for returns in years]
    assert np.mean(shocks) == approx(mixture_shock(0.04, -0.4), abs=0.003)
    assert np.std(shocks) == approx(0.0116, abs=0.0015)


@pytest.mark.parametrize(
    "column", ["msci_2014_2021", "msci_2015_2022", "solactive_2014_2021", "solactive_2015_2022"]
)
def test_scaling_gives_the_published_spread_factors(column):
    printed = published_factors(column)
    assert scaled_factors(printed["AA"]) == approx(printed, abs=1e-5)


def test_the_uk_study_extrapolates_to_half_the_lapse_rate(shared):
    table = pl.read_csv(shared / "data/sustainability-scr/lapse_uk_quantiles.csv").to_numpy()
    design = np.array([(1, NormalDist().inv_cdf(level / 100)) for level in table[:, 0]])
    line = least_squares(design, table[:, 1:]).coefficients[:, 0]
    assert line @ [1, Z] == approx(-48.9, abs=0.1)


@pytest.mark.parametrize(
    ("betas", "base", "stressed"), [((0.13, 0.65), 0.218, 0.363), ((1.38, 0.25), 0.496, 0.520)]
)
def test_the_sector_shocks_of_energy_and_financials(betas, base, stressed):
    law = SectorLaw(np.array([0, *betas]), np.array([0.0698, -0.0255]), np.array([0.1503, 0.1520]))
    plain, detrended, _, doubled, uplift = law.shocks(
        np.random.default_rng(1).standard_normal((3, 10**6)), 2
    )
    assert (detrended, doubled) == approx((base, stressed), abs=0.003)
    assert uplift == approx(stressed / base - 1, abs=0.02)
    assert detrended - plain == approx(np.expm1([0.0698, -0.0255]) @ betas, abs=0.001)


def test_germains_uplifts_are_relative_rises_of_the_detrended_shock(shared):
    folder, keys = shared / "data/climate-mortality", ["universe", "sector", "period"]
    shocks = pl.read_csv(folder / "sector_shocks.csv", schema_overrides={"period": pl.String})
    wide = shocks.pivot("bmg_volatility_multiplier", index=keys, values="detrended_shock_pct")
    printed = pl.read_csv(
        folder / "sector_shock_uplift.csv", schema_overrides={"period": pl.String}
    )
    rows = wide.join(printed, keys)["1", "2", "uplift_pct"].rows()
    assert len(rows) == 44
    for base, stressed, uplift in rows:
        low, high = (tails.uplift(-base + way, -stressed - way) for way in (0.06, -0.06))
        assert low <= uplift / 100 <= high
    assert tails.uplift(20.77, 36.6) == approx(0.762, abs=1e-3)
