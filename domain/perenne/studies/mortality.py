"""The mortality study: Lee-Carter with a climate term, its shocks and its projected tables."""

from collections.abc import Mapping

import numpy as np

from perenne.calibration.mortality.climate.sensitivities import resampled
from perenne.calibration.mortality.model import CLIMATE, fit_models
from perenne.calibration.mortality.results import (
    climate_term,
    estimates,
    projected_tables,
    shock_results,
)
from perenne.calibration.mortality.settings import MortalitySettings
from perenne.calibration.mortality.sources import gather_sources
from perenne.climate.pathways import tables as pathway_tables
from perenne.datasets import Dataset
from perenne.formats.climate import emissions, temperatures
from perenne.formats.mortality import attributed_deaths, death_probabilities, populations
from perenne.results import Progress, Result, within
from perenne.studies.core.kinds import Input, StudyKind


def calculate(
    settings: MortalitySettings, inputs: Mapping[str, Dataset], progress: Progress
) -> Result:
    progress(0.0, "Fitting mortality")
    sources = gather_sources(settings, inputs)
    models = fit_models(sources, settings)
    result = estimates.fit_result(models, sources, settings)
    draws = []
    if CLIMATE in models:
        progress(0.05, "Testing the climate term")
        random = np.random.default_rng([settings.seed, 0])
        draws = [
            [resampled(term.evidence, term.index, random) for _ in range(settings.bootstrap)]
            for term in models[CLIMATE].terms
        ]
        result |= climate_term.climate_result(models[CLIMATE], draws, sources, settings)
    progress(0.15, "Backtesting and projecting")
    result |= estimates.backtest_result(sources, settings)
    result |= projected_tables.projection_result(models, inputs, settings)
    carried = (climate_term.NOT_SIGNIFICANT, estimates.SAMPLING_NOISE)
    doubts = [found.message for found in result.findings if found.code in carried]
    part = within(progress, 0.25, 1.0)
    return result | shock_results.shock_result(models, draws, settings, doubts, part)


KIND = StudyKind(
    name="mortality",
    description="Fit mortality to heat or pollution, and derive shocks and projected tables",
    settings=MortalitySettings,
    inputs={
        "deaths": Input(populations.KIND, required=False),
        "exposures": Input(populations.KIND, required=False),
        "death_probabilities": Input(death_probabilities.KIND, required=False),
        "temperatures": Input(temperatures.KIND, required=False),
        "emissions": Input(emissions.KIND, required=False),
        "attributed_deaths": Input(attributed_deaths.KIND, required=False),
        "temperature_projection": Input(temperatures.KIND, required=False),
        "pathways": Input(pathway_tables.KIND, required=False),
    },
    calculate=calculate,
    check=gather_sources,
    tables={
        "lee_carter": "Plain Lee-Carter's level a and loading b, by age",
        "mortality_trend": "Each model's time index k, by year",
        "mortality_residuals": "Observed and fitted death rates, by model, age and year",
        "mortality_fit": "Each model's errors in sample, by band of ages",
        "mortality_backtest": "Each model's errors on the years held out, by band of ages",
        "climate_lee_carter": "The climate model's a, b and sensitivity d, by age",
        "climate_sensitivities": "The rise in log mortality for a standard deviation of the index",
        "climate_variables": "What became of each candidate variable, and its weight in the index",
        "climate_index": "The index by year, before and after harvesting",
        "climate_index_projection": "The index along the projected table",
        "pollution_sensitivities": "With both causes: the sensitivities to pollution, net of heat",
        "pollution_variables": "With both causes: each pollutant's weight in its index",
        "pollution_index": "With both causes: the pollution index by year",
        "life_expectancy": "Period life expectancy by model and year, with projected quantiles",
        "mortality_shocks": "One-year 99.5% shocks by model and age, with their 95% intervals",
    },
    headline=(
        "shock_climate",
        "shock_lee_carter",
        "shock_climate_cohort",
        "shock_lee_carter_cohort",
        "shock_regulatory",
        "climate_p_value",
    ),
)
