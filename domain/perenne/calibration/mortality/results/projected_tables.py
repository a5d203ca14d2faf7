"""The central projection as results: mortality tables, and fans of life expectancy."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.calibration.mortality import pathway, shocks, warming
from perenne.calibration.mortality.climate.drivers import heat_drivers
from perenne.calibration.mortality.climate.index import values_in
from perenne.calibration.mortality.history import Integers, spans
from perenne.calibration.mortality.model import LAST_AGE, Model
from perenne.calibration.mortality.projection import Process, vector_borne_amounts
from perenne.calibration.mortality.results.shock_results import shock_ages
from perenne.calibration.mortality.settings import IndexSettings, MortalitySettings, VectorBorne
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.messages import Message
from perenne.results import Result

FAN_AGE = 65
FAN = {"p005": 0.005, "p05": 0.05, "p25": 0.25, "p75": 0.75, "p95": 0.95, "p995": 0.995}
NEW_GENERATIONS = 30
"""The projected table holds those born up to this many years after the history."""

_SETTLED_YEARS = 20
_MOST_FAN_SCENARIOS = 5_000


def projection_result(
    models: Mapping[str, Model], inputs: Mapping[str, Dataset], settings: MortalitySettings
) -> Result:
    """The central tables, the climate model's along a temperature projection if there is one."""
    horizon = LAST_AGE + NEW_GENERATIONS
    tables, fans = [], []
    result = Result()
    for name, model in models.items():
        process = Process.of(model, settings.climate.dynamics)
        variables, summers = process.variables(horizon), None
        if model.climate:
            if projection := inputs.get("temperature_projection"):
                variables, summers, result = _along(projection, process, variables, settings.index)
            future = model.history.years[-1] + 1 + np.arange(settings.projection_years)
            path = {
                "year": future,
                "standardised": process.indices(variables)[0][: len(future)],
                "after_harvesting": process.effects(variables)[0][: len(future)],
            }
            result |= Result(tables={"climate_index_projection": pl.DataFrame(path)})
        k = np.append(model.lee_carter.k, process.k(horizon))
        years = model.history.years[0] + np.arange(len(k))
        ahead = zip(model.terms, process.effects(variables), strict=True)
        log_rates = model.log_rates(k, *(np.append(term.effect, later) for term, later in ahead))
        # The benchmark stays plain, so that the two tables differ by all that climate brings.
        overlay = settings.vector_borne if name == list(models)[-1] else None
        q = shocks.probabilities(log_rates) + vector_borne_amounts(overlay, years)
        tables.append(_by_generation(name, model.ages, years, q, years[-horizon - 1]))
        fans.append(_fan(name, process, q, settings))
        if model.climate or overlay:
            ages, later = shock_ages(model, settings), years[-horizon:][: pathway.YEARS]
            changes = _lasting_changes(process, summers, overlay, later)[ages - model.ages[0]]
            result |= pathway.pathway_result(
                ages, later, changes, settings.pathways, inputs.get("pathways")
            )
    dataset = Dataset("mortality_table", "projected_mortality", pl.concat(tables))
    warning = Finding(
        "tables_of_one_sex",
        "note",
        "The tables of {name} are fitted to {sex} deaths alone, and a product that takes one "
        "applies it to both sexes.",
        about="sex",
        name=dataset.name,
        sex=settings.sex,
    )
    return result | Result(
        tables={"life_expectancy": pl.concat(fans)},
        warnings=[warning] * (settings.sex != "total"),
        datasets={dataset.name: dataset},
    )


def _lasting_changes(
    process: Process,
    summers: tuple[Integers, Floats] | None,
    overlay: VectorBorne | None,
    years: Integers,
) -> Floats:
    """(ages, years): the same fit with the index's trend and the overlay, over that without.

    Beside heat, pollution is the same in both.
    """
    model, horizon = process.model, len(years)
    usual = moved = model.log_rates(process.k(horizon), *(np.zeros(horizon) for _ in model.terms))
    if term := model.climate:
        trend = warming.trend(term, model.history.years, horizon, summers)
        moved = usual + np.outer(model.d, warming.lasting_effect(term, trend))
    q = shocks.probabilities(moved) + vector_borne_amounts(overlay, years)
    return np.asarray(q / shocks.probabilities(usual) - 1)


def _along(
    projection: Dataset, process: Process, own: Floats, settings: IndexSettings
) -> tuple[Floats, tuple[Integers, Floats], Result]:
    """The projection's summers; before them the model's `own`, and after them their last mean.

    Also gives those summers alone, with their years.
    """
    climate, history = process.model.climate, process.model.history
    assert climate is not None
    names = climate.index.variables
    choice = IndexSettings(variables=names, max_missing_days=settings.max_missing_days)
    drivers = heat_drivers(projection, choice, selecting=False)
    first = int(history.years[-1]) + 1
    years = np.array(sorted(drivers.years & set(range(first, first + len(own)))))
    if not len(years):
        cause = Message(
            "has no summer after {year} with {names}; it covers {span}",
            year=first - 1,
            names=names,
            span=spans(drivers.years),
        )
        raise InputError(Fault(projection.name, cause))
    drivers.candidates(years)
    values = values_in(drivers.table, years, names)
    variables = own.copy()
    variables[years - first, : len(names)] = values
    variables[years[-1] - first + 1 :, : len(names)] = values[-_SETTLED_YEARS:].mean(axis=0)
    lasting = climate.response.u + climate.response.v
    warnings: list[str] = [
        Finding(
            "lasting_effect_of_index",
            "note",
            "The climate table follows {name} over {span}. After harvesting, a lasting rise in "
            "the index has {lasting:.0%} of a single hot summer's effect each year.",
            about="inputs.temperature_projection",
            name=projection.name,
            span=spans(years),
            lasting=lasting,
        )
    ]
    highest, seen = climate.index.of(values).max(), climate.evidence.index.max()
    if highest > seen:
        warnings.append(
            Finding(
                "index_extrapolated",
                "serious",
                "The projected index reaches {highest:.1f} standard deviations, where the "
                "history's highest is {seen:.1f}: its effect is extrapolated.",
                about="inputs.temperature_projection",
                highest=highest,
                seen=seen,
            )
        )
    return variables, (years, values), Result(warnings=warnings)


def _by_generation(
    name: str, ages: Integers, years: Integers, q: Floats, last: int
) -> pl.DataFrame:
    """Each generation up to its first probability of 1, which is at `LAST_AGE` at the latest.

    `q` is by calendar year. Those born in g are aged x for half of g + x and half of the next year.
    """
    survival = 1 - np.minimum(q, 1)
    survival[:, :-1] = np.sqrt(survival[:, :-1] * survival[:, 1:])
    age, year = np.meshgrid(ages, years, indexing="ij")
    qx = np.where(age == LAST_AGE, 1.0, 1 - survival)
    cells = pl.DataFrame({"generation": (year - age).ravel(), "age": age.ravel(), "qx": qx.ravel()})
    return (
        cells.filter(pl.col("generation") <= last + NEW_GENERATIONS)
        .sort("generation", "age")
        .filter(pl.col("qx").shift(fill_value=0.0).cum_max().over("generation") < 1)
        .select(pl.lit(name).alias("table"), pl.lit(None, pl.String).alias("sex"), pl.all())
    )


def _fan(name: str, process: Process, q: Floats, settings: MortalitySettings) -> pl.DataFrame:
    """Period life expectancy, fitted then projected. Unlike the shocks, every year is random."""
    model, horizon = process.model, settings.projection_years
    age = int(np.clip(FAN_AGE, model.history.ages[0], model.history.ages[-1]))
    rows = (model.ages >= age) & (model.ages <= shocks.LAST_COUNTED_AGE)
    past = len(model.history.years)
    years = model.history.years[0] + np.arange(past + horizon)
    central = q[rows, : len(years)].T
    k, variables = process.simulate(
        horizon, min(settings.draws, _MOST_FAN_SCENARIOS), settings.seed
    )
    on_k = k - process.k(horizon)[:, None]
    effects = zip(
        process.effects(variables), process.effects(process.variables(horizon)), strict=True
    )
    on_terms = [drawn - usual[:, None] for drawn, usual in effects]
    quantiles = np.full((len(years), len(FAN)), np.nan)
    for year in range(horizon):
        moves = np.outer(on_k[year], model.b[rows])
        for term, on_term in zip(model.terms, on_terms, strict=True):
            moves += np.outer(on_term[year], term.d(model.ages[rows]))
        simulated = 1 - (1 - np.minimum(central[past + year], 1)) ** np.exp(moves)
        quantiles[past + year] = np.quantile(shocks.life_expectancy(simulated), list(FAN.values()))
    columns = {"model": name, "age": age, "year": years, "central": shocks.life_expectancy(central)}
    frame = pl.DataFrame(columns | dict(zip(FAN, quantiles.T, strict=True)))
    return frame.with_columns(pl.col("age").cast(pl.Int64)).fill_nan(None)
