"""The shocks as results: by model and age, with their intervals, and as a shock set."""

import datetime
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.calibration.bootstrap import blocks, interval
from perenne.calibration.mortality import shocks
from perenne.calibration.mortality.climate.sensitivities import BLOCK, Response
from perenne.calibration.mortality.history import Integers, spans
from perenne.calibration.mortality.model import BENCHMARK, CLIMATE, LAST_AGE, Model
from perenne.calibration.mortality.projection import Process, vector_borne_amounts
from perenne.calibration.mortality.settings import MortalitySettings
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.formats.insurer.shock_sets import shock_set
from perenne.messages import Message
from perenne.results import Progress, Result
from perenne.solvency.rules.regime import regime_for


def shock_ages(model: Model, settings: MortalitySettings) -> Integers:
    ages = model.history.ages
    inside = ages[(ages >= settings.shock_ages[0]) & (ages <= settings.shock_ages[1])]
    if not len(inside):
        cause = Message("has no age among those fitted, {span}", span=spans(ages))
        raise InputError(Fault("study", cause, column="shock_ages"))
    return inside


def shock_result(
    models: Mapping[str, Model],
    draws: list[list[Response]],
    settings: MortalitySettings,
    doubts: list[str],
    progress: Progress,
) -> Result:
    """Each bootstrap draw has its own response for each term, yearly changes and scenarios.

    The shock set carries the `doubts` about the fit, and its own, to the runs that use it.
    """
    ages = shock_ages(models[BENCHMARK], settings)
    estimates = _shocks(models, ages, settings, settings.seed)
    random = np.random.default_rng([settings.seed, 2])
    samples = []
    for number in range(settings.bootstrap):
        progress(number / settings.bootstrap, "Bootstrapping the shocks")
        drawn = dict(models)
        if model := models.get(CLIMATE):
            pairs = zip(model.terms, draws, strict=True)
            terms = (replace(term, response=responses[number]) for term, responses in pairs)
            drawn[CLIMATE] = Model(model.history, model.lee_carter, *terms)
        years = blocks(len(models[BENCHMARK].history.years) - 1, BLOCK, random)
        samples.append(_shocks(drawn, ages, settings, int(random.integers(2**62)), years))

    regulatory = regime_for(datetime.date.min).value("mortality_shock")
    metrics, frames = {"shock_regulatory": regulatory}, []
    for name, sizes in estimates.items():
        sample = np.array([draw[name] for draw in samples])
        low, high = interval(sample)
        frames.append(
            pl.DataFrame({"model": name, "age": ages, "shock": sizes, "low": low, "high": high})
        )
        means = sizes.mean(), *interval(sample.mean(axis=1))
        keys = (f"shock_{name}{end}" for end in ("", "_low", "_high"))
        metrics |= dict(zip(keys, map(float, means), strict=True))
    if settings.vector_borne:
        sizes = _vector_borne_shocks(models[BENCHMARK], ages, settings)
        frames.append(pl.DataFrame({"model": "vector_borne", "age": ages, "shock": sizes}))
        metrics["shock_vector_borne"] = float(sizes.mean())
    table = pl.concat(frames, how="diagonal").with_columns(regulatory=regulatory)
    warnings: list[str] = [
        Finding(
            "trend_risk_only",
            "note",
            "The mortality shocks cover part of the trend risk only, and no level or model risk. "
            "They stand beside the regulatory shock and do not justify a lower one.",
        )
    ]
    if metrics.get(f"shock_{CLIMATE}", 1.0) < metrics[f"shock_{BENCHMARK}"]:
        warnings.append(
            Finding(
                "climate_shock_below_lee_carter",
                "note",
                "The climate model's shock is below Lee-Carter's. That is no gain from climate: "
                "Lee-Carter takes past bad years, and the rebounds after them, for lasting "
                "surprises.",
                about="climate",
            )
        )
    if (table["shock"].abs() > 0.999).any():
        warnings.append(
            Finding(
                "shocks_at_bound",
                "serious",
                "Some shocks reach the bound of 100%, and are shown at that bound.",
            )
        )
    datasets = {"mortality_shocks": _shock_set(table, doubts + warnings)}
    return Result(metrics, {"mortality_shocks": table}, warnings=warnings, datasets=datasets)


def _shocks(
    models: Mapping[str, Model],
    ages: Integers,
    settings: MortalitySettings,
    seed: int,
    resampled_years: Integers | None = None,
) -> dict[str, Floats]:
    """The period reading goes under the model's name, and the other under `<name>_cohort`."""
    solve = shocks.one_year_shocks if resampled_years is None else shocks.screened_shocks
    sizes = {}
    for name, model in models.items():
        process = Process.of(model, settings.climate.dynamics, resampled_years)
        surprises = shocks.surprises(process, settings.draws, seed)
        for key, reading in zip((name, f"{name}_cohort"), shocks.READINGS, strict=True):
            lives = shocks.lives_ahead(process, ages, reading)
            sizes[key] = solve(lives, *surprises)
    return sizes


def _vector_borne_shocks(model: Model, ages: Integers, settings: MortalitySettings) -> Floats:
    """The uniform shock that costs a generation as much life expectancy as the overlay does."""
    lives = shocks.lives_ahead(Process.of(model, "random_walk"), ages, "cohort")
    q = shocks.probabilities(lives.log_rates)
    years = model.history.years[-1] + 1 + np.arange(q.shape[1])
    overlaid = q + vector_borne_amounts(settings.vector_borne, years)
    return shocks.equivalent_shock(q, shocks.life_expectancy(overlaid))


def _shock_set(table: pl.DataFrame, caveats: list[str]) -> Dataset:
    """One shock for each model, and the regulatory one, so that their costs stand side by side.

    Ages outside those solved take the nearest one's size.
    """
    regulatory = table.head(1).with_columns(model=pl.lit("regulatory"), shock="regulatory")
    table = pl.concat([table, regulatory])
    ages = np.arange(LAST_AGE + 1)
    rows = pl.concat(
        pl.DataFrame(
            {"shock": name, "key": ages, "size": np.interp(ages, part["age"], part["shock"])}
        )
        for (name,), part in table.group_by("model", maintain_order=True)
    )
    rows = rows.with_columns(risk=pl.lit("mortality"), selector=pl.lit("age"), adverse_only=True)
    effect = pl.when(pl.col("shock") != "vector_borne").then(pl.lit("replace"))
    return shock_set("mortality_shocks", rows.with_columns(effect=effect), caveats)
