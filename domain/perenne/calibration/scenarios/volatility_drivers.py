"""How sector volatilities have responded to carbon and oil, carried along a pathway."""

import datetime
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.calibration.history.panel import Panel
from perenne.calibration.history.quotes import FEWEST_RETURNS, MONTHS
from perenne.calibration.scenarios.settings import PathwaySettings
from perenne.climate.volatility_paths import VolatilityResponse, monthly_prices
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.formats.climate.iamc import select_levels
from perenne.market.statistics import estimators
from perenne.market.statistics.regression import least_squares, with_intercept
from perenne.messages import Message
from perenne.results import Result

LEVEL = 0.05
NOISY_SLOPES = "volatility_slopes_not_significant"


def volatility_paths(
    names: tuple[str, ...],
    indices: Panel,
    drivers: Mapping[str, Panel],
    pathways: Dataset,
    start: datetime.date,
    settings: PathwaySettings,
) -> tuple[Floats, Result]:
    """(months + 1, sectors), from the latest rolling volatility."""
    if settings.last_year < start.year:
        cause = Message("is before the valuation date")
        raise InputError(Fault("study", cause, None, "pathway.last_year", str(settings.last_year)))
    dates = reduce(np.intersect1d, (series.dates for series in drivers.values()), indices.dates)
    common, window = indices.on(dates), settings.rolling_months
    common.require(
        Message("the response to {drivers:and}", drivers=list(drivers)), window + FEWEST_RETURNS
    )
    rolling = estimators.rolling_volatility(common.log_returns, window, MONTHS)
    returns = np.hstack([series.on(dates).log_returns for series in drivers.values()])
    response = VolatilityResponse.estimate(rolling, returns[window:])
    fit = least_squares(with_intercept(returns[window:]), np.diff(rolling, axis=0))
    slopes, is_noise = response.slopes, ~(fit.p_values[1:] <= LEVEL)
    if settings.zero_insignificant:
        response = replace(response, slopes=np.where(is_noise, 0.0, slopes))

    def moves(scenario: str) -> Floats:
        paths = [_prices(pathways, driver, scenario, start, settings) for driver in drivers]
        return response.moves(np.column_stack(paths), settings.historical_drift)

    recent = indices.log_returns[-window:]
    free = estimators.volatility(recent, MONTHS).estimate + moves(settings.scenario)
    if settings.reference:
        free -= moves(settings.reference)
    paths = np.clip(free, settings.lowest_volatility, settings.highest_volatility)
    held = [name for name, moved in zip(names, (paths != free).any(axis=0), strict=True) if moved]
    tables = {
        "volatility_paths": pl.DataFrame(
            {
                "sector": np.repeat(names, len(paths)),
                "month": np.tile(np.arange(len(paths)), len(names)),
                "volatility": paths.T.ravel(),
            }
        ),
        "volatility_slopes": pl.DataFrame(
            {
                "driver": np.repeat(list(drivers), len(names)),
                "sector": np.tile(names, len(drivers)),
                "slope": slopes.ravel(),
                "standard_error": fit.standard_errors[1:].ravel(),
                "p_value": fit.p_values[1:].ravel(),
                "applied": response.slopes.ravel(),
            }
        ),
    }
    warning = Finding(
        "volatility_path_at_bounds",
        "note",
        "The volatility path is held at its lowest or highest level for {names}.",
        about="pathway",
        names=held,
    )
    noise = Finding(
        NOISY_SLOPES,
        "serious",
        "Of the {total} slopes that move sector volatilities along the pathway, {count} cannot be "
        "told from zero at {level:.0%}, and are applied all the same. "
        "pathway.zero_insignificant = true leaves them out.",
        about="pathway.zero_insignificant",
        total=is_noise.size,
        count=int(is_noise.sum()),
        level=LEVEL,
    )
    applies_noise = bool(is_noise.any()) and not settings.zero_insignificant
    return paths, Result(tables=tables, warnings=[noise] * applies_noise + [warning] * bool(held))


def _prices(
    pathways: Dataset, driver: str, scenario: str, start: datetime.date, settings: PathwaySettings
) -> Floats:
    series = select_levels(
        pathways,
        variable=settings.carbon_variable if driver == "carbon" else settings.oil_variable,
        scenario=scenario,
        region=settings.region,
        model=settings.model,
    ).with_columns(pl.col("value").clip(lower_bound=settings.lowest_price))
    return monthly_prices(series, pathways.name, start, settings.last_year)
