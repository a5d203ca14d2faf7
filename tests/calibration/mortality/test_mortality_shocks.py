import numpy as np
import polars as pl
import pytest

from perenne.calibration.mortality import shocks
from perenne.calibration.mortality.history import History
from perenne.calibration.mortality.lee_carter import LeeCarter
from perenne.calibration.mortality.model import Model, fit_climate
from perenne.calibration.mortality.projection import Process, vector_borne_amounts
from perenne.calibration.mortality.results.validation import by_band, measures_by_age
from perenne.calibration.mortality.settings import MortalitySettings, VectorBorne
from tests.calibration.mortality.simulated import simulated

AGES = np.array([40, 65, 90])
DYNAMICS = ["random_walk", "floored_walk", "trend"]


def gompertz(last_age=110):
    """mu = 2e-5 exp(0.1 x), constant in time; a unit of k multiplies it by e."""
    ages, nothing = np.arange(last_age + 1), np.zeros((last_age + 1, 10))
    fit = LeeCarter(np.log(2e-5) + 0.1 * ages, np.ones(len(ages)), np.zeros(10))
    model = Model(History(ages, np.arange(2000, 2010), nothing, nothing), fit)
    return shocks.lives_ahead(Process.of(model, "random_walk"), AGES, "period")


@pytest.fixture(scope="module")
def model():
    history, drivers, _, _ = simulated(1)
    return fit_climate(history, drivers, None, MortalitySettings())


@pytest.mark.parametrize("last_age", [110, 80])
def test_life_expectancy_on_a_gompertz_table_even_if_extended(last_age):
    q = shocks.probabilities(gompertz(last_age).log_rates)[1]
    assert shocks.life_expectancy(q) == pytest.approx(18.3059, abs=1e-4)
    assert shocks.life_expectancy(1.15 * q) == pytest.approx(17.2076, abs=1e-4)


@pytest.mark.parametrize(
    ("move", "years", "expected"),
    [
        (2.575829 * 0.02, 99, [5.145, 5.094, 4.671]),
        (0.1, 99, [10.234, 10.129, 9.254]),
        (0.1, 1, [0.047, 0.313, 1.850]),
    ],
)
def test_a_known_move_gives_its_known_shock(move, years, expected):
    lives = gompertz()
    lives.on_k[:, years:] = 0
    found = shocks.one_year_shocks(lives, np.full(1000, move), np.zeros(1000))
    assert 100 * found == pytest.approx(expected, abs=1e-3)


def test_normal_scenarios_give_the_shock_of_the_normal_quantile():
    moves = np.random.default_rng(1).normal(0, 0.02, 100_000)
    found = shocks.one_year_shocks(gompertz(), moves, 0 * moves)
    assert 100 * found == pytest.approx([5.145, 5.094, 4.671], rel=0.02)


@pytest.mark.parametrize("dynamics", DYNAMICS)
@pytest.mark.parametrize("reading", shocks.READINGS)
def test_screening_changes_a_shock_by_under_a_hundredth_of_itself(model, dynamics, reading):
    process = Process.of(model, dynamics)
    arguments = shocks.lives_ahead(process, AGES, reading), *shocks.surprises(process, 5000, 1)
    exact = shocks.one_year_shocks(*arguments)
    assert shocks.screened_shocks(*arguments) == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize(("dynamics", "later"), [("random_walk", 1), ("trend", 0)])
def test_the_cohort_reading_follows_the_diagonal_of_a_shocked_projection(model, dynamics, later):
    process = Process.of(model, dynamics)
    variables = process.variables(46) + 2 * np.array([1] + [later] * 45)[:, None]
    table = model.log_rates(process.k(46) + 3, *process.effects(variables))
    lives = shocks.lives_ahead(process, np.array([65]), "cohort")
    surprise = 2 / model.climate.values[1:].std(ddof=1)
    moved = lives.log_rates + 3 * lives.on_k + surprise * lives.on_index
    assert moved[0] == pytest.approx(np.diagonal(table[65:111]), abs=1e-12)


def test_the_walk_has_the_mean_and_covariance_of_past_changes(model):
    past = np.c_[model.lee_carter.k, model.climate.values[1:]]
    k, variables = Process.of(model, "random_walk").simulate(4, 100_000, 1)
    changes = np.diff(past, axis=0)
    assert np.cov(k[3], variables[3, :, 0]) == pytest.approx(
        4 * np.cov(changes.T), rel=0.02, abs=0.2
    )
    assert k[3].mean() == pytest.approx(past[-1, 0] + 4 * changes[:, 0].mean(), abs=0.03)


@pytest.mark.parametrize(
    ("dynamics", "negative"), [("random_walk", True), ("floored_walk", False), ("trend", False)]
)
def test_only_the_plain_walk_draws_negative_day_counts(model, dynamics, negative):
    assert (Process.of(model, dynamics).simulate(5, 1000, 1)[1].min() < 0) == negative


def test_the_vector_borne_amount_compounds():
    # Germain, table 5.3
    years = np.arange(2020, 2024)
    amounts = vector_borne_amounts(VectorBorne(growth={2021: 0.02}), years)
    assert amounts == pytest.approx([0, 0.00002, 0.0000204, 0.000020808], rel=1e-12)
    assert 0.0003 + amounts[1] == pytest.approx(0.00032, rel=1e-12)


def test_the_default_growth_starts_in_2025_and_stops_in_2050():
    years, overlay = np.array([2024, 2030, 2050, 2080]), VectorBorne()
    last = 1.063**5 * 1.038**10 * 1.055**11
    assert vector_borne_amounts(overlay, years) / 2e-5 == pytest.approx(
        [1, 1.063**5 * 1.038, last, last]
    )
    reset = vector_borne_amounts(VectorBorne(reset=True), np.array([2030, 2031]))
    assert reset / 2e-5 == pytest.approx([1, 1.038])


def test_bands_weigh_by_their_number_of_ages():
    # Germain, tables 4.3 and 4.4
    measures = pl.DataFrame(
        {
            "age": np.arange(111),
            "mape": np.repeat([7.21, 4.31, 4.02], [25, 40, 46]),
            "r_squared": np.repeat([91.79, 92.59, 76.97], [25, 40, 46]),
        }
    )
    assert by_band(measures, (0, 25, 65)).row(-1) == pytest.approx((0, 110, 4.84, 85.94), abs=0.01)
    sizes = pl.DataFrame({"age": np.arange(40, 91), "shock": np.repeat([9.51, 12.64], [25, 26])})
    assert by_band(sizes, (0, 25, 65))["shock"][-1] == pytest.approx(11.11, abs=0.005)


def test_measures_skip_empty_cells():
    history = History(AGES[:1], np.arange(3), np.array([[1.0, 3, 0]]), np.ones((1, 3)))
    measures = measures_by_age(history, np.log([[1.5, 3, 9]]))
    assert measures.row(0) == pytest.approx((40, 0.25, 1 - 0.25 / 2))
