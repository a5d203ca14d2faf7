import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from perenne.errors import InputError
from perenne.formats.settings import decode
from perenne.market.curve import Curve
from perenne.market.scenarios.generator import ScenarioSettings, generate
from perenne.market.scenarios.sampling import draw, sampling_error
from perenne.market.scenarios.validation import martingale_checks
from perenne.market.sector_model import SectorModel

CURVE = Curve(-0.005 + 0.035 * (1 - np.exp(-np.arange(150) / 9)))
MODELS = ["hull_white", "g2", "libor"]
ARRAYS = ("deflator", "zero_coupon", "equity", "real_estate", "inflation", "inflation_forward")
STILL = {
    **{name: {"volatility": 0} for name in ("hull_white", "equity", "property", "inflation")},
    "g2": {"first_volatility": 0, "second_volatility": 0},
    "libor": {"short": 0, "long": 0, "hump": 0},
}


def drawn(terms=10, curve=CURVE, sectors=None, **values):
    return generate(curve, decode(values, ScenarioSettings, "study"), terms, sectors)


def assert_same(first, second):
    for name in ARRAYS:
        np.testing.assert_allclose(getattr(first, name), getattr(second, name), rtol=1e-11)


@given(st.integers(1, 130), st.integers(1, 4), st.sampled_from([1, 12]), st.sampled_from(MODELS))
def test_any_count_gives_finite_contiguous_paths_that_open_on_the_curve(count, years, steps, model):
    scenarios = drawn(3, count=count, years=years, steps_per_year=steps, model=model)
    assert scenarios.zero_coupon.shape == (years * steps + 1, count, 3)
    for values in (getattr(scenarios, name) for name in ARRAYS):
        scenarios_last = values.swapaxes(1, 2) if values.ndim == 3 else values
        assert scenarios_last.flags.c_contiguous
        assert values.dtype == np.float64
        assert (np.isfinite(values) & (values > 0)).all()
    assert scenarios.zero_coupon[0, -1] == pytest.approx(CURVE.discount([1, 2, 3]), rel=1e-14)
    assert np.isfinite(scenarios.standard_error(scenarios.equity[-1]))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("steps", [1, 12])
def test_without_volatility_the_one_path_is_the_central_one(model, steps):
    still = drawn(count=1, years=8, steps_per_year=steps, model=model, **STILL)
    assert_same(still, drawn(count=2, years=8, steps_per_year=steps, model=model).central())
    assert still.inflation[-1, 0] == pytest.approx(1.02**8)
    assert still.deflator[-1, 0] == pytest.approx((1 + CURVE.spot[7]) ** -8)
    assert all(check.passed for check in martingale_checks(still))


@pytest.mark.parametrize("model", MODELS)
def test_paths_do_not_depend_on_the_number_of_terms(model):
    short, long = (drawn(terms, count=30, years=6, model=model) for terms in (2, 40))
    for name in ("deflator", "equity", "real_estate", "inflation"):
        assert np.array_equal(getattr(short, name), getattr(long, name))
    assert np.array_equal(short.zero_coupon, long.zero_coupon[:, :, :2])


@pytest.mark.parametrize("model", MODELS)
def test_cash_earns_the_one_year_rate_and_rates_go_negative(model):
    scenarios = drawn(count=100, years=10, model=model)
    earned = scenarios.deflator[1:] / scenarios.deflator[:-1]
    np.testing.assert_allclose(earned, scenarios.zero_coupon[:-1, :, 0], rtol=1e-12)
    assert scenarios.zero_coupon[5, :, 0].max() > 1.005


@pytest.mark.parametrize("model", ["hull_white", "g2"])
@pytest.mark.parametrize("steps", [1, 12])
def test_rebasing_a_gaussian_set_equals_drawing_it_on_the_other_curve(model, steps):
    shocked, values = Curve(CURVE.spot + 0.01), {"count": 24, "years": 5, "model": model}
    rebased = drawn(steps_per_year=steps, **values).rebased(shocked)
    assert_same(rebased, drawn(curve=shocked, steps_per_year=steps, **values))


def test_a_rebased_libor_set_keeps_its_martingales():
    rebased = drawn(model="libor", years=20).rebased(Curve.flat(0.05))
    assert rebased.deflator[20].mean() == pytest.approx(1.05**-20, rel=2e-3)
    assert all(check.passed for check in martingale_checks(rebased))


@pytest.mark.parametrize("steps", [1, 12])
def test_indexed_bonds_are_martingales_even_when_prices_follow_rates(steps):
    # Leaving out the covariance with rates would move these means by about 2%.
    scenarios = drawn(
        20,
        count=2000,
        years=20,
        steps_per_year=steps,
        inflation={"volatility": 0.03},
        correlations={"rates_inflation": 0.9},
    )
    today = 1.02**20 * CURVE.discount(20)
    indexed = scenarios.deflator * scenarios.inflation
    assert indexed[-1].mean() == pytest.approx(today, rel=2e-3)
    for date in (5 * steps, 12 * steps + steps // 2):
        term = 19 - date // steps
        price = scenarios.zero_coupon[date, :, term] * scenarios.inflation_forward[date, term]
        assert (indexed[date] * price).mean() == pytest.approx(today, rel=2e-3)


def test_a_mean_reversion_of_zero_is_the_ho_lee_model():
    scenarios = drawn(count=4000, years=9, hull_white={"mean_reversion": 0, "volatility": 0.01})
    assert np.log(scenarios.zero_coupon[9, :, 0]).std() == pytest.approx(0.03, rel=0.01)


def test_dividends_have_the_moments_of_cox_ingersoll_ross_and_leave_returns_alone():
    paying = drawn(count=8000, years=5, equity={"dividends": {"initial": 0.05}})
    decay = np.exp(-0.3 * 5)
    variance = 0.04**2 / 0.3 * (0.05 * (decay - decay**2) + 0.03 / 2 * (1 - decay) ** 2)
    assert paying.dividend_yield[5].mean() == pytest.approx(0.03 + 0.02 * decay, rel=0.01)
    assert paying.dividend_yield[5].var() == pytest.approx(variance, rel=0.06)
    assert paying.price_index(paying.equity)[1] == pytest.approx(paying.equity[1] * np.exp(-0.05))
    assert np.array_equal(paying.equity, drawn(count=8000, years=5).equity)


def test_sectors_that_move_as_one_are_the_equity_index():
    model = SectorModel(("a", "b"), np.array([0.3, 0.7]), np.full((6, 2, 2), 0.18**2))
    scenarios = drawn(count=40, years=6, sectors=model)
    np.testing.assert_allclose(scenarios.sectors["a"], drawn(count=40, years=6).equity, rtol=1e-12)
    assert scenarios.central().sectors["b"] == pytest.approx(scenarios.central().equity)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"correlations": {"rates_equity": 0.9, "rates_property": -0.9}}, "contradict"),
        ({"equity": {"volatility": 18}}, "write 0.18 for 18%"),
        ({"steps_per_year": 4}, "steps_per_year"),
        ({"model": "libor", "correlations": {"rates_inflation": 0.2}}, "rates_inflation is 0"),
        ({"model": "libor", "libor": {"displacement": 0}}, "lowest forward rate"),
        ({"model": "libor", "count": 50, "libor": {"long": 1, "displacement": 1}}, "explode"),
        ({"equity": {"dividends": {"volatility": 0.5}}}, "could reach zero"),
        ({"count": 100_000, "steps_per_year": 12}, "GB"),
    ],
)
def test_unusable_settings_are_named(values, words):
    with pytest.raises(InputError, match=words):
        drawn(**values)


def test_perfectly_correlated_drivers_are_allowed():
    same = {"equity_property": 1, "rates_property": 0.1, "property_inflation": 0}
    scenarios = drawn(count=20, years=3, correlations=same, property={"volatility": 0.18})
    np.testing.assert_allclose(scenarios.real_estate, scenarios.equity)


def test_draws_are_exactly_normal_even_in_the_smallest_replicates():
    # Matching moments over two or three pairs would give a fourth moment near 1.7.
    values = np.array([draw([1, 0.5], 80, 6, 1, [seed]).ravel() for seed in range(600)])
    for power, expected in ((2, 1), (4, 3)):
        moments = (values**power).mean(axis=1)
        assert moments.mean() == pytest.approx(expected, abs=4 * moments.std() / np.sqrt(600))


def test_monthly_draws_are_independent_and_add_up_to_the_yearly_ones():
    monthly = draw([1.0], 4000, 2, 12, [5])[0]
    yearly = monthly.reshape(2, 12, -1).sum(axis=1) / np.sqrt(12)
    np.testing.assert_allclose(yearly, draw([1.0], 4000, 2, 1, [5])[0], atol=1e-12)
    np.testing.assert_allclose(np.cov(monthly), np.eye(24), atol=0.11)


def test_the_error_of_independent_scenarios_is_the_textbook_one_and_survives_pickling():
    values = np.arange(9.0) ** 2
    error = pickle.loads(pickle.dumps(sampling_error(9)))
    assert error(values) == pytest.approx(values.std(ddof=1) / 3)


def run_off(scenarios):
    """A fund with a floor on its credited rate and dynamic lapses: its cost, and its leak."""
    assets, reserve, units, cost, paid = 0.78, 0.70, 0.22, 0.0, 0.0
    for year in range(50):
        equity = scenarios.equity[year + 1] / scenarios.equity[year]
        estate = scenarios.real_estate[year + 1] / scenarios.real_estate[year]
        bond = scenarios.zero_coupon[year + 1, :, 6] / scenarios.zero_coupon[year, :, 7]
        assets = assets * (0.14 * equity + 0.08 * estate + 0.78 * bond)
        units = units * (0.8 * equity + 0.2 * bond)
        credited = np.maximum(0.01, 0.02 + 0.15 * (assets / reserve - 1.1))
        reserve = reserve * (1 + credited)
        spread = scenarios.zero_coupon[year + 1, :, 7] ** (-1 / 8) - 1.01 - credited
        leaving, selling = (np.clip(0.08 + 2 * spread, 0.08, 0.3), 0.08) if year < 49 else (1, 1)
        cost += scenarios.deflator[year + 1] * (leaving * reserve + selling * units)
        paid += scenarios.deflator[year + 1] * (leaving * assets + selling * units)
        assets, reserve = assets * (1 - leaving), reserve * (1 - leaving)
        units = units * (1 - selling)
    return cost, 1 - paid


def test_a_funds_leak_is_small_and_its_standard_errors_match_the_spread_over_seeds():
    means, errors = [], []
    for seed in range(60):
        scenarios = drawn(8, seed=seed)
        values = run_off(scenarios)
        means.append([value.mean() for value in values])
        errors.append([scenarios.standard_error(value) for value in values])
    ratios = np.array(errors) / np.std(means, axis=0, ddof=1)
    assert np.median(np.abs(means)[:, 1]) < 0.0005
    assert np.median(ratios, axis=0) == pytest.approx(1, abs=0.25)
    assert ((ratios > 0.5) & (ratios < 2)).mean() >= 0.95


def test_threads_change_no_digit():
    settings = ScenarioSettings(count=1801, years=3, steps_per_year=12, model="g2")
    sectors = SectorModel(("a", "b"), np.array([0.3, 0.7]), np.tile(0.04 * np.eye(2), (3, 1, 1)))
    one, several = (generate(CURVE, settings, 4, sectors, threads) for threads in (1, 3))
    assert all(np.array_equal(getattr(one, name), getattr(several, name)) for name in ARRAYS)
    assert np.array_equal(one.sectors["b"], several.sectors["b"])


SCRIPT = """
import hashlib, sys
from perenne.market.curve import Curve
from perenne.market.scenarios.generator import ScenarioSettings, generate
from perenne.market.scenarios.validation import martingale_checks
paths = generate(Curve.flat(0.02), ScenarioSettings(count=1600, years=120, model="g2"), 3)
martingale_checks(paths)
print(hashlib.sha256(paths.equity.tobytes()).hexdigest(), "scipy.stats" in sys.modules)
"""


def test_the_algebra_librarys_thread_count_changes_no_digit_and_scipy_stats_stays_unloaded():
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", SCRIPT], env=os.environ | {"OPENBLAS_NUM_THREADS": threads}
        )
        for threads in "12"
    )
    assert first == second
    assert first.split()[1] == b"False"
