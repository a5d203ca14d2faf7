"""The fitted models as results: parameters, fit and backtest."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from perenne.calibration.mortality.history import History
from perenne.calibration.mortality.lee_carter import LeeCarter
from perenne.calibration.mortality.model import (
    BENCHMARK,
    Model,
    fit_models,
)
from perenne.calibration.mortality.results import validation
from perenne.calibration.mortality.settings import MIN_YEARS, Fit, MortalitySettings
from perenne.calibration.mortality.sources import Sources
from perenne.errors import InputError
from perenne.findings import Finding
from perenne.results import Check, Result

SAMPLING_NOISE = "sampling_noise"


def fit_result(
    models: Mapping[str, Model], sources: Sources, settings: MortalitySettings
) -> Result:
    history, benchmark = sources.history, models[BENCHMARK].lee_carter
    fitted = {name: model.fitted for name, model in models.items()}
    fit = validation.comparison(history, fitted, settings.climate.class_starts)
    metrics = {
        "first_year": float(history.years[0]),
        "last_year": float(history.years[-1]),
        "masked_cells": float((history.exposures == 0).sum()),
        "k_drift": float(np.diff(benchmark.k).mean()),
        "k_volatility": float(np.diff(benchmark.k).std(ddof=1)),
    }
    tables = {
        "lee_carter": pl.DataFrame({"age": history.ages, "a": benchmark.a, "b": benchmark.b}),
        "mortality_trend": pl.concat(
            pl.DataFrame({"model": name, "year": history.years, "k": model.lee_carter.k})
            for name, model in models.items()
        ),
        "mortality_residuals": pl.concat(
            validation.residuals(name, model, sources.counted) for name, model in models.items()
        ),
        "mortality_fit": fit,
    }
    noise: list[str] = []
    if sources.counted:
        share = metrics["sampling_noise_share"] = noise_share(history, benchmark, settings.fit)
        noise = _sampling_noise(history, share)
    unconverged = sum(not model.lee_carter.converged for model in models.values())
    check = Check("mortality_fit_converged", not unconverged, {"unconverged_fits": unconverged})
    return Result(metrics | _overall(fit, ""), tables, [check], [*sources.warnings, *noise])


def noise_share(history: History, fit: LeeCarter, method: Fit) -> float:
    """The part of the variance of k's yearly changes that chance alone would give.

    With D the expected deaths, a year's k has the variance 1 / sum(b² D) by Poisson likelihood, and
    sum(b² / D) / sum(b²)² by singular values. A change has that of two years.
    """
    deaths, squares = history.exposures * np.exp(fit.log_rates), fit.b**2
    if method == "poisson":
        variances = 1 / (squares @ deaths)
    else:
        variances = squares @ (1 / np.maximum(deaths, 1.0)) / squares.sum() ** 2
    return min(1.0, float(2 * variances.mean() / max(np.diff(fit.k).var(ddof=1), 1e-300)))


def _sampling_noise(history: History, share: float) -> list[str]:
    """With few deaths, chance moves k from year to year, and the shock takes that for risk."""
    warning = Finding(
        SAMPLING_NOISE,
        "serious",
        "With about {deaths:,.0f} deaths a year, sampling noise explains some {share:.0%} of the "
        "variance of the trend's yearly changes, so the shocks are overstated. Calibrate on a "
        "larger population.",
        about="inputs.deaths",
        deaths=history.deaths.sum(axis=0).mean(),
        share=share,
    )
    return [warning] if share > 0.25 else []


def _overall(measures: pl.DataFrame, prefix: str) -> dict[str, float]:
    """Each model's last band holds all the ages."""
    return {
        f"{prefix}{measure}_{row['model']}": row[measure]
        for row in measures.unique("model", keep="last", maintain_order=True).to_dicts()
        for measure in ("mape", "r_squared")
        if row.get(measure) is not None
    }


def backtest_result(sources: Sources, settings: MortalitySettings) -> Result:
    """Everything is fitted again without the last years, the choice of variables included."""
    kept = len(sources.history.years) - settings.backtest_years
    if not settings.backtest_years:
        return Result()
    if kept < MIN_YEARS:
        return Result(
            warnings=[
                Finding(
                    "no_backtest",
                    "note",
                    "No backtest: it would leave under {min_years} years to fit.",
                    about="backtest_years",
                    min_years=MIN_YEARS,
                )
            ]
        )
    try:
        models = fit_models(sources, settings, slice(kept))
        held_out = sources.history.during(slice(kept, None))
        forecasts = {
            name: validation.forecast(model, held_out, [drivers for drivers, _ in sources.causes])
            for name, model in models.items()
        }
    except InputError as error:
        return Result(
            warnings=[
                Finding(
                    "no_backtest",
                    "note",
                    "No backtest: without the last years, {fault}",
                    about="backtest_years",
                    fault=error.faults[0],
                )
            ]
        )
    table = validation.comparison(held_out, forecasts, settings.climate.class_starts)
    table = table.select("model", "first_age", "last_age", "mape")
    return Result(_overall(table, "backtest_"), {"mortality_backtest": table})
