import datetime

import numpy as np
import polars as pl
import pytest

from perenne.calibration.mortality.climate.drivers import heat_drivers
from perenne.calibration.mortality.climate.index import build_index
from perenne.calibration.mortality.settings import IndexSettings
from perenne.datasets import Dataset
from perenne.market.statistics.regression import LeastSquares, least_squares, with_intercept
from tests.formats.writing import faults

SETTINGS = IndexSettings()


def test_the_published_regression_has_its_t_and_p_values():
    # Germain, table 4.2: five variables and 29 years
    coefficients = np.array([-2.19e-6, 2.367e-7, 1.051e-7, -4.656e-8, 3.36e-6, 8.007e-8])
    errors = np.array([9.292e-7, 3.531e-8, 3.991e-8, 1.938e-8, 5.748e-7, 3.672e-8])
    p_values = LeastSquares(coefficients, np.diag(errors**2), 1.0, 0.9, 29).p_values
    assert p_values == pytest.approx([0.0273, 7.73e-7, 0.0148, 0.0248, 5.88e-6, 0.0397], rel=0.01)


def test_the_adjusted_r_squared_is_not_the_misprinted_one():
    fit = LeastSquares(np.ones(3), np.eye(3), 1.0, 0.8691, 29)
    assert fit.adjusted_r_squared == pytest.approx(0.8590, abs=1e-4)


def test_least_squares_agree_with_statsmodels():
    from statsmodels.regression.linear_model import OLS

    random = np.random.default_rng(1)
    regressors, target = random.normal(size=(29, 3)), random.normal(size=29)
    ours = least_squares(with_intercept(regressors), target)
    theirs = OLS(target, np.c_[np.ones(29), regressors]).fit()
    assert ours.standard_errors == pytest.approx(theirs.bse)
    assert ours.p_values == pytest.approx(theirs.pvalues)
    assert ours.aic == pytest.approx(theirs.aic - 29 * (1 + np.log(2 * np.pi)))


def test_selection_keeps_the_true_variables_and_says_why_the_others_went():
    random = np.random.default_rng(1)
    first, second, *others = random.gamma(1, 3, (6, 29))
    candidates = {"first": first, "second": second, "flat": np.zeros(29)}
    candidates |= {"twin": first + random.normal(0, 0.7, 29)}
    candidates |= {f"other_{number}": values for number, values in enumerate(others)}
    target = 1e-6 * (1 + 3 * first + second + random.normal(0, 0.3, 29))
    index = build_index("weather", candidates, target, SETTINGS)
    assert index.variables == ("first", "second")
    assert index.weights == pytest.approx([3e-6, 1e-6], rel=0.05)
    assert (index.fates["flat"], index.fates["twin"]) == ("constant", "collinear with first")
    lax = build_index("weather", candidates, target, IndexSettings(collinearity=1, significance=1))
    assert not {"collinear with first", "not significant"} & set(lax.fates.values())
    strict = build_index("weather", candidates, target, IndexSettings(significance=0))
    assert (strict.variables, strict.fates["second"]) == (("first",), "not significant")


def test_without_a_target_the_index_does_not_depend_on_units():
    values = np.random.default_rng(1).gamma(1, 3, (29, 2))
    plain, scaled = (
        build_index("weather", dict(zip("ab", x.T, strict=True)), None, SETTINGS).of(x)
        for x in (values, values * [1, 1000])
    )
    assert plain == pytest.approx(scaled)
    assert (plain.mean(), plain.std(ddof=1)) == pytest.approx((0, 1))


def test_an_index_that_never_moves_is_refused():
    assert "days_40" in faults(build_index, "w", {"days_40": np.zeros(29)}, None, SETTINGS)[0].cause


def weather(**stations):
    """May to September of 2003, from each station's hot days and missing days in July."""
    dates = pl.date_range(datetime.date(2003, 5, 1), datetime.date(2003, 9, 30), eager=True)
    frames = []
    for station, (hot, missing) in stations.items():
        maximum = [38.0] * 31 + [25.0] * 30 + [35.0] * hot + [None] * missing + [25.0] * 100
        days = pl.DataFrame({"station": station, "date": dates, "maximum": maximum[: len(dates)]})
        frames.append(days.with_columns(minimum=15.0, mean=20.0, rain=2.0, sunshine=400.0))
    return Dataset("temperatures", "weather.csv", pl.concat(frames))


def test_a_summer_is_the_plain_mean_of_its_stations():
    summer = heat_drivers(weather(a=(10, 0), b=(0, 0)), SETTINGS, True).table.row(0, named=True)
    assert summer == pytest.approx(
        {"year": 2003, "days_30": 5, "days_35": 5, "days_40": 0, "rain": 184, "sunshine": 36800}
        | {"highest_maximum": 25 + 10 / 6, "lowest_minimum": 15, "highest_mean": 20}
        | {"mean_maximum": 25 + 50 / 92, "mean_minimum": 15, "mean_temperature": 20}
    )


def test_a_few_missing_days_are_made_up_and_too_many_are_named():
    years = np.array([2003])
    drivers = heat_drivers(weather(a=(11, 4), b=(0, 20)), SETTINGS, False)
    assert drivers.table["days_35"][0] == pytest.approx(11 * 92 / 88)
    assert "b in 2003" in drivers.left_out(years, ("days_35",))[0]
    (fault,) = faults(heat_drivers(weather(b=(0, 20)), SETTINGS, False).candidates, years)
    assert "summer of 2003 lacks 20" in fault.cause


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        (IndexSettings(stations=("c",)), "choose from a"),
        (IndexSettings(variables=("days35",)), "days_35"),
    ],
)
def test_an_unknown_station_or_variable_is_named(settings, advice):
    assert advice in faults(heat_drivers, weather(a=(1, 0)), settings, False)[0].cause
