"""How sector volatilities have responded to carbon and oil, carried along a pathway."""

import datetime
from collections.abc import Mapping
from functools import reduce
from typing import Annotated, Literal

import numpy as np
import polars as pl
from msgspec import Meta

from perenne.calibration.history.panel import FEWEST_RETURNS, Series
from perenne.calibration.sectors.estimates import MONTHS
from perenne.climate.volatility_paths import VolatilityResponse, monthly_prices
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.formats.iamc import select_levels
from perenne.formats.settings import Amount, Settings, doc
from perenne.market import estimators
from perenne.market.curve import Floats
from perenne.market.scenario_settings import Volatility
from perenne.results import Result


class PathwaySettings(Settings, frozen=True, kw_only=True):
    """Volatility paths along one scenario of `inputs.pathways`."""

    scenario: Annotated[str, doc("The scenario's name in the file")]
    reference: Annotated[
        str | None, doc("If set, only the difference from this scenario moves volatilities")
    ] = None
    model: Annotated[str | None, doc("Needed if the file has several")] = None
    region: Annotated[str | None, doc("Needed if the file has several")] = None
    drivers: Annotated[
        tuple[Literal["carbon", "oil"], ...], Meta(min_length=1), doc("One or both")
    ] = ("carbon",)
    carbon_variable: Annotated[str, doc("The carbon price's name in the file")] = "Price|Carbon"
    oil_variable: Annotated[str, doc("The oil price's name")] = "Price|Primary Energy|Oil"
    lowest_price: Annotated[Amount, doc("Lower prices, such as zeros, are raised to this")] = 0.0
    last_year: Annotated[int, Meta(ge=1900, le=2200), doc("Paths are flat afterwards")] = 2050
    window: Annotated[int, Meta(ge=3, le=60), doc("Months of the rolling volatility")] = 8
    historical_drift: Annotated[
        bool, doc("Add the history's mean change, as published; it swamps the scenario")
    ] = False
    floor: Annotated[Volatility, doc("No path goes lower")] = 0.05
    cap: Annotated[Volatility, doc("No path goes higher")] = 0.6
    feed_generator: Annotated[bool, doc("Draw the sectors with these volatilities")] = False

    def __post_init__(self) -> None:
        if self.floor > self.cap:
            raise ValueError("the floor is above the cap")
        if self.reference and self.historical_drift:
            raise ValueError("the historical drift cancels against a reference; set only one")


def volatility_paths(
    names: tuple[str, ...],
    indices: Series,
    drivers: Mapping[str, Series],
    pathways: Dataset,
    start: datetime.date,
    settings: PathwaySettings,
) -> tuple[Floats, Result]:
    """(months + 1, sectors), from the latest rolling volatility."""
    if settings.last_year < start.year:
        cause = "is before the valuation date"
        raise InputError(Fault("study", cause, None, "pathway.last_year", str(settings.last_year)))
    dates = reduce(np.intersect1d, (series.dates for series in drivers.values()), indices.dates)
    common, window = indices.on(dates), settings.window
    common.require(window + FEWEST_RETURNS, f"the response to {' and '.join(drivers)}")
    rolling = estimators.rolling_volatility(estimators.log_returns(common.values), window, MONTHS)
    prices = np.hstack([series.on(dates).values for series in drivers.values()])
    response = VolatilityResponse.estimate(rolling, estimators.log_returns(prices)[window:])

    def moves(scenario: str) -> Floats:
        paths = [_prices(pathways, driver, scenario, start, settings) for driver in drivers]
        return response.moves(np.column_stack(paths), settings.historical_drift)

    recent = estimators.log_returns(indices.values)[-window:]
    free = estimators.volatility(recent, MONTHS).estimate + moves(settings.scenario)
    if settings.reference:
        free -= moves(settings.reference)
    paths = np.clip(free, settings.floor, settings.cap)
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
                "slope": response.slopes.ravel(),
            }
        ),
    }
    warning = f"The volatility path reaches its floor or its cap for {', '.join(held)}."
    return paths, Result(tables=tables, warnings=[warning] * bool(held))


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
