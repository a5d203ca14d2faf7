"""How close each model comes to the observed death rates, by band of ages."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.calibration.mortality.climate.drivers import Drivers
from perenne.calibration.mortality.climate.index import values_in
from perenne.calibration.mortality.climate.sensitivities import age_classes
from perenne.calibration.mortality.history import History
from perenne.calibration.mortality.lee_carter import deviance_residuals
from perenne.calibration.mortality.model import BENCHMARK, Model
from perenne.calibration.mortality.projection import Process

TOLERANCE = 0.005
"""How far an age's R² may fall short of Lee-Carter's and still count, with tolerance, as won."""


def measures_by_age(history: History, log_rates: Floats) -> pl.DataFrame:
    """The mean absolute percentage error and the R² of the rates, over the cells with deaths."""
    observed = np.ma.masked_invalid(np.exp(history.log_rates))
    errors = np.exp(log_rates) - observed
    r_squared = 1 - (errors**2).mean(axis=1) / observed.var(axis=1)
    mape = (abs(errors) / observed).mean(axis=1)
    return pl.DataFrame(
        {"age": history.ages, "mape": mape.filled(np.nan), "r_squared": r_squared.filled(np.nan)}
    ).fill_nan(None)


def by_band(measures: pl.DataFrame, starts: tuple[int, ...]) -> pl.DataFrame:
    """The plain mean of each measure over each band's ages, then over all ages."""
    ages = measures["age"].to_numpy()
    bands = dict.fromkeys([*age_classes(ages, starts), (ages[0], ages[-1])])
    return pl.concat(
        measures.filter(pl.col("age").is_between(first, last)).select(
            pl.lit(first, pl.Int64).alias("first_age"),
            pl.lit(last, pl.Int64).alias("last_age"),
            pl.exclude("age").mean(),
        )
        for first, last in bands
    )


def comparison(
    history: History, log_rates: Mapping[str, Floats], starts: tuple[int, ...]
) -> pl.DataFrame:
    """Each model's measures, and the shares of ages at which its R² beats Lee-Carter's."""
    benchmark = measures_by_age(history, log_rates[BENCHMARK])["r_squared"]
    tables = []
    for name, rates in log_rates.items():
        gain = pl.when(name != BENCHMARK).then(pl.col("r_squared") - benchmark)
        measures = measures_by_age(history, rates).with_columns(
            ages_won=gain > 0, ages_won_with_tolerance=gain > -TOLERANCE
        )
        tables.append(by_band(measures, starts).select(pl.lit(name).alias("model"), pl.all()))
    return pl.concat(tables)


def forecast(model: Model, held_out: History, causes: Sequence[Drivers]) -> Floats:
    """Log rates for the years after a model's own: k drifts, and the index is the one observed."""
    process = Process.of(model, "random_walk")
    variables = [np.zeros((len(held_out.years), 0))]
    for term, drivers in zip(model.terms, causes, strict=False):
        names = term.index.variables
        replace(drivers, required=names, optional=()).candidates(held_out.years)
        variables.append(values_in(drivers.table, held_out.years, names))
    k, effects = process.k(len(held_out.years)), process.effects(np.hstack(variables))
    return model.log_rates(k, *effects)[: len(held_out.ages)]


def residuals(name: str, model: Model, counted: bool) -> pl.DataFrame:
    """Every cell. A deviance residual needs `counted` deaths."""
    history = model.history
    ages, years = np.meshgrid(history.ages, history.years, indexing="ij")
    deviance = deviance_residuals(history, model.fitted) if counted else model.fitted * np.nan
    with np.errstate(invalid="ignore"):
        observed = history.deaths / history.exposures
    columns = {
        "age": ages,
        "year": years,
        "observed": observed,
        "fitted": np.exp(model.fitted),
        "residual": history.log_rates - model.fitted,
        "deviance_residual": deviance,
    }
    frame = pl.DataFrame({"model": name} | {key: cells.ravel() for key, cells in columns.items()})
    return frame.fill_nan(None)
