"""Reference values come from the tables of Francony (2024). The correlations that it does not
publish are taken as 0.46."""

import datetime
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy.optimize import brentq, minimize

from perenne.calibration.history.panel import Panel
from perenne.calibration.history.quotes import month_end
from perenne.calibration.scenarios import sector_methods as methods
from perenne.calibration.scenarios.carbon_fit import CarbonSectors, fit_carbon
from perenne.calibration.scenarios.real_world import real_world_shocks
from perenne.calibration.scenarios.settings import CarbonSettings, RealWorldSettings, SectorSettings
from perenne.calibration.sectors.estimates import Sectors
from perenne.calibration.sectors.indices import SectorHistory, sector_indices
from perenne.climate.carbon_model import CarbonModel, carbon_loadings
from perenne.climate.volatility_paths import VolatilityResponse, monthly_prices
from perenne.datasets import Source
from perenne.errors import InputError
from perenne.formats.market import equity_sectors
from perenne.market.statistics.correlation import repair, smallest_eigenvalue
from perenne.market.statistics.estimators import regression_slopes

TARGET = 0.1981
RISING = np.minimum(0.18 + 0.004 * np.arange(20), 0.22)


@pytest.fixture(scope="module")
def published(shared):
    return lambda name: pl.read_csv(shared / "data" / "climate-equity" / f"{name}.csv")


def matrix_of(published, column):
    ids, matrix = published("sectors")["sector_id"].to_list(), 0.46 + 0.54 * np.eye(13)
    pairs = published("sector_correlations_partial")
    for a, b, value in pairs.select(pl.nth(0, 1), pl.coalesce(column, "historical_corr")).rows():
        matrix[ids.index(a), ids.index(b)] = matrix[ids.index(b), ids.index(a)] = value
    return matrix


@pytest.fixture(scope="module")
def sectors(published):
    table = published("sectors")
    weights, volatilities, carbon = table[:, -3:].to_numpy().T / 100
    names, classes = tuple(map(str, table["sector_id"])), tuple(table["climate_class"])
    history = matrix_of(published, "historical_corr")
    return Sectors(names, weights / weights.sum(), classes, volatilities, history, carbon)


def test_the_published_adjustment_reaches_the_target_but_is_no_correlation_matrix(
    published, sectors
):
    weighted, adjusted = (
        sectors.weights * sectors.volatilities,
        matrix_of(published, "adjusted_corr"),
    )
    before, after = (methods.index_volatility(weighted, m) for m in (sectors.correlation, adjusted))
    assert (before, after) == pytest.approx((0.1755, 0.1981), abs=1e-4)
    assert after**2 - before**2 == pytest.approx(0.008422, abs=1e-6)
    assert np.sqrt(TARGET**2 - after**2 + before**2) == pytest.approx(0.1756, abs=1e-4)
    assert smallest_eigenvalue(sectors.correlation) == pytest.approx(0.173, abs=1e-3)
    assert repair(adjusted).smallest_eigenvalue == pytest.approx(-0.331, abs=1e-3)
    assert smallest_eigenvalue(repair(adjusted).matrix) > -1e-10
    assert methods.blended(sectors.correlation, weighted, TARGET)[1] == pytest.approx(
        0.35, abs=1e-3
    )


@pytest.mark.parametrize("target", [TARGET, 0.165])
@pytest.mark.parametrize("adjustment", ["pairs", "blend"])
def test_method_3_meets_the_index_with_a_valid_matrix(sectors, adjustment, target):
    settings = SectorSettings(adjustment=adjustment)
    model, result = methods.sector_model(sectors, np.full(20, target), 5, settings)
    assert model.portfolio_volatility(sectors.weights) == pytest.approx(target, abs=1e-12)
    assert model.volatilities[4] == pytest.approx(sectors.volatilities)
    assert smallest_eigenvalue(model.covariance[0]) > -1e-12
    assert (result.metrics["adjusted_pairs"] < 20) == (adjustment == "pairs")


def test_adjusted_pairs_move_as_little_as_a_general_optimisers(sectors):
    weighted, free = sectors.weights * sectors.volatilities, np.zeros((13, 13))
    pairs = np.unravel_index(
        np.argsort(-np.triu(np.outer(weighted, weighted), 1), None)[:14], free.shape
    )
    free[pairs] = 1

    def moved(changes):
        upper = np.zeros((13, 13))
        upper[pairs] = changes
        return sectors.correlation + upper + upper.T

    constraints = [
        {"type": "eq", "fun": lambda x: methods.index_volatility(weighted, moved(x)) - TARGET},
        {"type": "ineq", "fun": lambda x: smallest_eigenvalue(moved(x))},
    ]
    best = minimize(lambda x: x @ x, np.zeros(14), constraints=constraints, tol=1e-12)
    ours = methods.adjust_pairs(sectors.correlation, weighted, TARGET, free + free.T)
    changes = (ours - sectors.correlation)[pairs]
    assert ours == pytest.approx(moved(changes), abs=1e-12)
    assert changes @ changes == pytest.approx(best.fun, rel=2e-3)


def test_method_3_takes_its_own_target_or_keeps_the_history(sectors):
    for settings, expected in (
        (SectorSettings(index_volatility=0.19), 0.19),
        (SectorSettings(adjustment="none"), 0.1755),
    ):
        model, _ = methods.sector_model(sectors, RISING, 1, settings)
        assert model.portfolio_volatility(sectors.weights) == pytest.approx(expected, abs=1e-4)


def test_method_2_loses_a_quarter_of_the_index_volatility_and_says_so(sectors):
    index = np.full(20, TARGET)
    model, _ = methods.sector_model(sectors, index, 20, SectorSettings(method=2))
    result = methods.describe_sectors(model, index, None)
    assert result.metrics["index_volatility"] / TARGET == pytest.approx(0.742, abs=1e-3)
    assert "do not reprice" in result.warnings[0]


def test_method_4_doubles_mining_and_halves_textiles(sectors):
    settings = SectorSettings(method=4, volatility_factors={"3": 2, "5": 0.5})
    model, _ = methods.sector_model(sectors, RISING, 1, settings)
    assert model.volatilities[0, [0, 2]] == pytest.approx([0.4034, 0.1105], abs=1e-4)


def test_an_index_volatility_out_of_reach_is_named(sectors):
    with pytest.raises(InputError, match=r"30.00% is out of the sectors' reach"):
        methods.sector_model(sectors, np.full(20, 0.3), 1, SectorSettings())


def test_members_are_bought_at_their_weights_and_held():
    members = equity_sectors.SECTORS.read(Source("m", b"sector,series,weight\nS,a,3\nS,b,1\n"))
    dates = month_end(np.arange("2024-01", "2024-03", dtype="datetime64[M]"))
    indices = sector_indices(members, Panel("p", dates, np.log([[1.2, 0.6], [1.0, 2.0]])))
    levels = [0.75 * 1.2 + 0.25 * 0.6, 0.75 * 1.2 + 0.25 * 1.2]
    assert np.exp(indices.log_returns[:, 0].cumsum()) == pytest.approx(levels)


def carbon_model(sectors, systemic):
    return CarbonModel(systemic, sectors.carbon_correlation, sectors.correlation)


def test_the_literal_carbon_model_does_not_return_its_input_correlations(sectors):
    model, at = carbon_model(sectors, 0.14), sectors.names.index
    specific = model.specific_volatility(sectors.volatilities, sectors.names, "key")
    assert specific[[at("3"), at("12"), at("14")]] == pytest.approx(
        [0.1495, 0.2776, 0.0697], abs=1e-4
    )
    with_carbon = (0.14 + model.carbon * specific) / model.total_volatility(specific)
    assert with_carbon[at("14")] == pytest.approx(0.901, abs=1e-3)
    correlation = model.covariance(specific) / np.outer(*[sectors.volatilities] * 2)
    assert correlation[at("22"), at("23")] == pytest.approx(0.450, abs=1e-3)


def test_too_much_systemic_volatility_leaves_electricity_no_specific_one(sectors):
    with pytest.raises(InputError, match="no specific volatility for 14") as caught:
        carbon_model(sectors, 0.1606).specific_volatility(
            sectors.volatilities, sectors.names, "key"
        )
    assert len(caught.value.faults) == 1


def test_the_literal_objective_leaves_the_index_too_volatile(sectors):
    literal = CarbonSectors(sectors, carbon_model(sectors, 0.2), "literal")
    common = brentq(lambda s: literal.fitted_variance(np.full((1, 13), s))[0] - TARGET**2, 0, 1)
    true = replace(literal, form="index").fitted_variance(np.full((1, 13), common))[0]
    assert (common, np.sqrt(true)) == pytest.approx((0.1771, 0.2394), abs=1e-4)


def test_the_loadings_form_matches_every_input(sectors):
    total, carbon = sectors.volatilities, sectors.carbon_correlation
    model = CarbonSectors.of(sectors, CarbonSettings())
    expected = np.outer(total, total) * sectors.correlation
    assert model.covariance(model.specific(total[None]))[0] == pytest.approx(expected)
    assert ((carbon_loadings(total, carbon, sectors.correlation)[0] / total) ** 2).max() < 0.02


@pytest.mark.parametrize("form", ["loadings", "index", "literal"])
@pytest.mark.parametrize("calibration", ["yearly", "ordered", "parametric"])
def test_each_carbon_calibration_fits_the_term_structure(sectors, form, calibration):
    settings = CarbonSettings(form=form, calibration=calibration)
    model = CarbonSectors.of(sectors, settings)
    specific, result = fit_carbon(model, RISING, 30, settings)
    assert result.checks[0].passed
    assert specific.min() >= 0
    variance = np.cumsum(model.covariance(specific)[:20] @ sectors.weights @ sectors.weights)
    gaps = np.sqrt(variance / np.cumsum(RISING**2)) - 1
    if form == "literal":
        assert gaps.min() > 0.08
    else:
        assert np.abs(gaps).max() < (0.015 if calibration == "parametric" else 1e-6)
    classes = np.array(sectors.classes)
    overlap = specific[:, classes == "green"].max(1) - specific[:, classes == "brown"].min(1)
    assert (overlap.max() < 1e-8) == (calibration == "ordered")


def test_the_tolerance_decides_on_a_parametric_fit(sectors):
    settings = CarbonSettings(calibration="parametric", tolerance=1e-6)
    check = fit_carbon(CarbonSectors.of(sectors, settings), RISING, 1, settings)[1].checks[0]
    assert (check.figures["converged"], check.passed) == (1, False)


def test_a_carbon_fit_that_cannot_reach_the_index_fails_its_check(sectors):
    settings = CarbonSettings(form="literal", systemic_volatility=0.3)
    assert (
        not fit_carbon(CarbonSectors.of(sectors, settings), RISING, 1, settings)[1].checks[0].passed
    )


def test_real_world_shocks_have_their_reference_values(sectors):
    result = real_world_shocks(sectors, None, RealWorldSettings(systemic_volatility=0.14), 1)
    table = result.tables["real_world_shocks"].drop_nulls("exact")
    exact = {row[:3]: row[3] for row in table["sector", "horizon", "trended", "exact"].rows()}
    expected = {
        ("3", 1, False): 0.4172, ("14", 1, False): 0.3465, ("12", 1, False): 0.5658,
        ("3", 10, False): 0.8422, ("3", 10, True): 0.9438,
        ("5", 10, False): 0.8704, ("5", 10, True): 0.8044,
    }  # fmt: skip
    assert {key: exact[key] for key in expected} == pytest.approx(expected, abs=1e-4)
    assert (table.filter(horizon=1, trended=False)["exact"] > 0.39).sum() == 10
    assert (table["simulated"] - table["exact"]).abs().max() < 0.03
    assert table["exact"].is_between(table["low"], table["high"]).mean() > 0.85
    assert all(check.passed for check in result.checks)
    shocks = result.datasets["sector_shocks"].table
    assert shocks.filter(shock="full_1y", key="3")["size"].item() == pytest.approx(
        -0.4172, abs=1e-4
    )


def test_crisis_volatilities_give_their_reference_shocks():
    crisis = Sectors(
        ("a", "b"), np.array([0.5, 0.5]), ("brown",) * 2, np.array([0.45, 0.6]), np.eye(2)
    )
    table = real_world_shocks(crisis, None, RealWorldSettings(horizons=(1,)), 1).tables
    assert table["real_world_shocks"]["exact"][:2].to_list() == pytest.approx(
        [0.7165, 0.8219], abs=1e-4
    )


def test_a_window_holds_the_crash_of_its_first_month():
    dates = month_end(np.arange("2019-01", "2022-01", dtype="datetime64[M]"))
    returns = np.random.default_rng(1).normal(0, 0.03, (36, 1))
    returns[14] = -0.3  # March 2020
    history = SectorHistory(Panel("file", dates, returns))
    one = Sectors(("a",), np.ones(1), ("brown",), np.array([0.2]), np.eye(1))
    window = datetime.date(2020, 3, 1), datetime.date(2021, 6, 30)
    settings = RealWorldSettings(horizons=(1,), windows={"covid": window})
    table = real_world_shocks(one, history, settings, 1).tables["real_world_shocks"]
    found = table.filter(calibration_window="covid", sector="a")["months", "volatility"].row(0)
    assert found == pytest.approx((16, returns[14:30].std(ddof=1) * np.sqrt(12)))


def test_volatility_paths_have_their_reference_slopes_and_moves(published):
    rows = published("volatility_increments").filter(pl.col("sector_id").is_in([3, 11]))
    deviations = np.sqrt(rows["variance_x1e4"].to_numpy() / 1e4)
    drivers = np.array([[0.227108, 0.0034], [0.0034, 0.01101]])
    correlations = rows["corr_california_carbon", "corr_oil"].to_numpy().T
    cross = correlations * np.outer(np.sqrt(np.diag(drivers)), deviations)
    slopes = regression_slopes(drivers[:1, :1], cross[:1])
    assert slopes[0] == pytest.approx([0.009271, 0.003158], abs=1e-6)
    assert regression_slopes(drivers, cross)[:, 1] == pytest.approx([0.003518, -0.024035], abs=1e-6)
    response = VolatilityResponse(slopes, rows["mean_x1e4"].to_numpy() / 1e4, np.array([0.007803]))
    assert response.moves(np.ones((332, 1)), True)[-1] == pytest.approx([0.1399, -0.0413], abs=1e-4)
    tenfold = np.linspace(1, 10, 332)[:, None]
    assert response.moves(tenfold, True)[-1, 0] == pytest.approx(0.1612, abs=1e-4)


def test_a_known_response_is_recovered_even_from_a_repeated_driver():
    returns = np.random.default_rng(1).normal(0, 0.1, (50, 1))
    volatilities = 0.2 + np.cumsum(np.append(0, 0.001 + 0.03 * returns))[:, None]
    response = VolatilityResponse.estimate(volatilities, np.hstack([returns, returns]))
    assert response.slopes[:, 0] == pytest.approx([0.015, 0.015])


def test_pathway_prices_are_linear_between_year_ends_and_must_be_positive():
    series = pl.DataFrame(
        {"variable": "V", "scenario": "S", "year": [2025, 2030], "value": [0.0, 60]}
    )
    prices = monthly_prices(series, "file", datetime.date(2026, 6, 30), 2030)
    assert prices == pytest.approx(np.arange(6, 61))
    with pytest.raises(InputError, match="not positive in 2025"):
        monthly_prices(series, "file", datetime.date(2025, 12, 31), 2030)
    with pytest.raises(InputError, match="to 2030, but is needed"):
        monthly_prices(series, "file", datetime.date(2026, 6, 30), 2050)
