"""The scenarios study: calibrate the generator, draw a set or import one, and validate it."""

import os
from collections.abc import Mapping

import msgspec
import numpy as np
import polars as pl
from msgspec.structs import replace

from perenne.arrays import Floats
from perenne.calibration.history import log
from perenne.calibration.history.panel import Panel
from perenne.calibration.scenarios import credit_fit, equity_volatility, swaption_fit
from perenne.calibration.scenarios.carbon_fit import FITTED_YEARS, CarbonSectors, fit_carbon
from perenne.calibration.scenarios.real_world import real_world_shocks
from perenne.calibration.scenarios.sector_methods import describe_sectors, sector_model
from perenne.calibration.scenarios.settings import PathwaySettings, ScenarioStudySettings
from perenne.calibration.scenarios.sources import Sources, refuse_loose_ends
from perenne.calibration.scenarios.volatility_drivers import NOISY_SLOPES, volatility_paths
from perenne.calibration.sectors.estimates import Sectors, estimate_sectors
from perenne.calibration.sectors.indices import SectorHistory
from perenne.climate.volatility_paths import yearly_volatilities
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.formats.climate import iamc
from perenne.formats.market import equity_sectors, histories, swaptions
from perenne.market.curve import Curve
from perenne.market.scenarios import consistency, stored_scenarios
from perenne.market.scenarios.calibrated import Generator, VolatilityPath
from perenne.market.scenarios.generator import generate, rate_model
from perenne.market.scenarios.scenario_set import ScenarioSet
from perenne.market.scenarios.scenario_settings import ScenarioSettings, by_year
from perenne.market.scenarios.validation import Comparison, martingales, verdicts
from perenne.market.sector_model import SectorModel
from perenne.market.swaps import Swaps
from perenne.messages import Message
from perenne.results import Progress, Result
from perenne.solvency.curves import CURVE
from perenne.studies.core.kinds import Input, StudyKind

CALL_ALLOWANCE = 0.05
"""How far, relatively, an imported set's implied volatilities may lie from the quoted ones."""


def calculate(
    settings: ScenarioStudySettings, inputs: Mapping[str, Dataset], progress: Progress
) -> Result:
    study = Sources(settings, inputs)
    refuse_loose_ends(study)
    progress(0.0, "Calibrating rates and equities")
    curve, result = study.curve("curve")
    imported, models = inputs.get("scenarios"), settings.scenarios
    sectors = path = None
    if imported:
        scenarios = stored_scenarios.scenarios_from(imported, curve, settings.terms)
        grid = {"years": scenarios.years, "steps_per_year": scenarios.steps_per_year}
        models = replace(models, count=scenarios.count, **grid)
    if study.has_model:
        models, calibrated = _calibrate(study, curve, models)
        result |= calibrated
    if "sectors" in inputs:
        progress(0.3, "Calibrating sectors")
        sectors, path, estimated = _sectors(study, models)
        result |= estimated
    if not imported:
        progress(0.5, "Drawing scenarios")
        result |= Result(warnings=settings.scenarios.idle_table_warnings())
        scenarios = generate(curve, models, settings.terms, sectors, os.cpu_count() or 1)
    progress(0.7, "Validating scenarios")
    result |= _validate(study, scenarios, models, sectors) | study.log.result()
    stored = imported or Generator(models, sectors, path).kept_with(
        stored_scenarios.scenario_dataset(scenarios, "scenario_set")
    )
    metrics = {"scenarios": float(scenarios.count), "years": float(scenarios.years)}
    tables = {"scenario_percentiles": consistency.percentile_table(scenarios)}
    if settings.export_paths:
        tables["scenario_paths"] = stored_scenarios.long_table(stored.table)
    return Result(metrics, tables, datasets={} if imported else {"scenario_set": stored}) | result


def _check(settings: ScenarioStudySettings, inputs: Mapping[str, Dataset]) -> None:
    study = Sources(settings, inputs)
    refuse_loose_ends(study)
    study.curve("curve")
    if "sectors" in inputs:
        history = study.sector_history()
        _estimated(study, history)
        if settings.pathway:
            _drivers(study, settings.pathway)


def _calibrate(
    study: Sources, curve: Curve, models: ScenarioSettings
) -> tuple[ScenarioSettings, Result]:
    settings, result, defaulted = study.settings, Result(), []
    if "swaptions" in study.inputs:
        quotes = _quotes(study, curve)
        models, result = swaption_fit.calibrate(quotes, models, settings.swaptions)
    else:
        defaulted.append("rates")
    if settings.implied_volatilities:
        yearly, fitted = equity_volatility.bootstrap(
            settings.implied_volatilities,
            rate_model(curve, models),
            models.correlations.rates_equity,
            models.steps_per_year,
        )
        equity = replace(models.equity, volatility=tuple(yearly.tolist()))
        models, result = replace(models, equity=equity), result | fitted
    else:
        defaulted.append("equities")
    if index := study.property_index():
        volatility, fitted = equity_volatility.property_volatility(index)
        models = replace(models, property=replace(models.property, volatility=volatility))
        result |= fitted
    else:
        defaulted.append("property")
    if "spread_history" in study.inputs:
        index_terms = settings.history.spread_class, settings.history.spread_term
        credit, fitted = credit_fit.fit_credit(study.spreads(), models.credit, *index_terms)
        models, result = replace(models, credit=credit), result | fitted
    elif models.credit.volatility:
        defaulted.append("credit")
    warning = Finding(
        "not_calibrated",
        "note",
        "Not calibrated, for want of market data: {names}.",
        about="scenarios",
        names=defaulted,
    )
    used = Result(tables={"scenario_parameters": _parameters(models)})
    return models, result | used | Result(warnings=[warning] * bool(defaulted))


def _quotes(study: Sources, curve: Curve) -> swaption_fit.SwaptionQuotes:
    market = study.curve("swap_curve")[0] if "swap_curve" in study.inputs else curve
    return swaption_fit.market_quotes(study.inputs["swaptions"], market, study.settings.swaptions)


def _parameters(models: ScenarioSettings) -> pl.DataFrame:
    """The figures used, under their keys in `[scenarios]`."""
    values = msgspec.to_builtins(models)
    values["correlations"]["rates_inflation"] = models.correlation_matrix()[1, 3]
    values["equity.dividends"] = values["equity"].pop("dividends") or {}
    tables: tuple[str, ...] = (
        models.model,
        "equity",
        "equity.dividends",
        "property",
        "inflation",
        "correlations",
    )
    if models.credit.volatility:
        values["credit.loadings"] = values["credit"].pop("loadings")
        values["credit"]["initial"] = models.credit.opening
        tables += ("credit", "credit.loadings")
    rows = [
        (f"{table}.{key}", year if np.ndim(value) else None, float(figure))
        for table in tables
        for key, value in values[table].items()
        for year, figure in enumerate(np.atleast_1d(value), start=1)
    ]
    schema = {"parameter": pl.String, "year": pl.Int64, "value": pl.Float64}
    return pl.DataFrame(rows, schema=schema, orient="row")


def _estimated(study: Sources, history: SectorHistory | None) -> tuple[Sectors, Result]:
    return estimate_sectors(
        study.inputs["sectors"],
        history,
        study.inputs.get("sector_correlations"),
        other_correlations=study.settings.sectors.other_correlations,
        zero_insignificant=study.settings.sectors.zero_insignificant,
    )


def _sectors(
    study: Sources, models: ScenarioSettings
) -> tuple[SectorModel, VolatilityPath | None, Result]:
    settings, history = study.settings, study.sector_history()
    sectors, result = _estimated(study, history)
    index = by_year(models.equity.volatility, max(models.years, FITTED_YEARS))
    total = specific = path = None
    if settings.pathway:
        monthly, paths = _volatility_paths(study, settings.pathway, sectors, history)
        total = yearly_volatilities(monthly, models.years) if settings.fed_by_pathway else None
        path = VolatilityPath(
            settings.pathway.scenario,
            yearly_volatilities(monthly, len(monthly) // 12 + 2),
            total is not None,
            any(found.code == NOISY_SLOPES for found in paths.findings),
        )
        result |= paths
    if settings.carbon:
        carbon = CarbonSectors.of(sectors, settings.carbon)
        if total is None:
            specific, fitted = fit_carbon(carbon, index, models.years, settings.carbon)
            result |= fitted
        else:
            specific = carbon.specific(total)
        model = SectorModel(sectors.names, sectors.weights, carbon.covariance(specific))
    elif total is not None:
        model = sectors.with_volatilities(total, sectors.correlation)
    else:
        model, adjusted = sector_model(sectors, index, models.years, settings.sectors)
        result |= adjusted
    result |= describe_sectors(model, index[: models.years], specific)
    if settings.real_world:
        result |= real_world_shocks(sectors, history, settings.real_world, models.seed)
    return model, path, result


def _volatility_paths(
    study: Sources, pathway: PathwaySettings, sectors: Sectors, history: SectorHistory | None
) -> tuple[Floats, Result]:
    if history is None:
        raise InputError(
            Fault("study", Message("needs the sectors in inputs.history"), column="pathway")
        )
    drivers, date = _drivers(study, pathway), study.settings.valuation_date
    pathways = study.inputs["ngfs"]
    return volatility_paths(sectors.names, history.indices, drivers, pathways, date, pathway)


def _drivers(study: Sources, pathway: PathwaySettings) -> dict[str, Panel]:
    drivers: dict[str, Panel] = {}
    for driver in pathway.drivers:
        if (returns := study.driver(driver)) is None:
            cause = Message("needs history.{driver} or inputs.{driver}_history", driver=driver)
            raise InputError(Fault("study", cause, column="pathway.drivers", value=driver))
        drivers[driver] = returns
    return drivers


def _validate(
    study: Sources, scenarios: ScenarioSet, models: ScenarioSettings, sectors: SectorModel | None
) -> Result:
    comparisons = martingales(scenarios)
    warnings: list[str] = []
    if scenarios.count < consistency.FEWEST_SCENARIOS:
        warnings.append(
            Finding(
                "too_few_scenarios_to_test",
                "note",
                "With fewer than {fewest_scenarios} scenarios, option prices, volatilities and "
                "correlations are not tested.",
                about="scenarios.count",
                fewest_scenarios=consistency.FEWEST_SCENARIOS,
            )
        )
    elif study.has_model:
        if sectors and (absent := set(sectors.names) - set(scenarios.sectors)):
            cause = Message("has no path for the sectors {names}", names=sorted(absent))
            raise InputError(Fault(study.inputs["scenarios"].name, cause))
        comparisons += consistency.against_model(scenarios, models, sectors)
    else:
        comparisons += _against_market(study, scenarios)
        warnings.append(
            Finding(
                "imported_models_unknown",
                "note",
                "The imported set's models are not known, so it is tested for martingales and "
                "against the quotes given, if any. To test volatilities and correlations too, "
                "describe the models in [scenarios] and set described = true.",
                about="described",
            )
        )
    convergence, converges = consistency.convergence(scenarios)
    gaps = {
        f"largest_{item.series}_gap": float(np.abs(item.simulated - 1).max())
        for item in comparisons
        if item.test in ("martingale_deflator", "martingale_equity")
    }
    tests = consistency.comparison_table(comparisons)
    return Result(
        gaps,
        {"scenario_tests": tests, "scenario_convergence": convergence},
        [*verdicts(comparisons), converges],
        warnings,
    )


def _against_market(study: Sources, scenarios: ScenarioSet) -> list[Comparison]:
    settings, found = study.settings, []
    if "swaptions" in study.inputs:
        quotes = _quotes(study, scenarios.curve)
        expiry, tenor = quotes.swaps.expiry, quotes.swaps.tenor
        kept = (expiry <= scenarios.years) & (tenor <= settings.terms)
        if kept.any():
            swaps = Swaps(scenarios.curve, expiry[kept], tenor[kept])
            allowance = np.full(kept.sum(), 2 * settings.swaptions.tolerance)
            found += consistency.swaptions(scenarios, swaps, quotes.volatilities[kept], allowance)
    years = range(1, min(scenarios.years, consistency.LONGEST_CALL) + 1)
    quoted = np.array([settings.implied_volatilities.get(year, np.nan) for year in years])
    if np.isfinite(quoted).any():
        paths, targets = {"equity": scenarios.equity}, {"equity": quoted}
        found += consistency.calls(scenarios, "repriced_calls", paths, targets, CALL_ALLOWANCE)
    return found


KIND = StudyKind(
    name="scenarios",
    description="Calibrate, draw or import, and validate risk-neutral scenarios",
    settings=ScenarioStudySettings,
    inputs={
        "curve": Input(CURVE),
        "scenarios": Input(stored_scenarios.KIND, required=False),
        "swaptions": Input(swaptions.KIND, required=False),
        "swap_curve": Input(CURVE, required=False),
        "sectors": Input(equity_sectors.SECTORS, required=False),
        "sector_correlations": Input(equity_sectors.CORRELATIONS, required=False),
        "history": Input(histories.KIND, required=False),
        "carbon_history": Input(histories.KIND, required=False),
        "oil_history": Input(histories.KIND, required=False),
        "property_history": Input(histories.KIND, required=False),
        "spread_history": Input(histories.KIND, required=False),
        "ngfs": Input(iamc.KIND, required=False),
    },
    calculate=calculate,
    check=_check,
    tables={
        "scenario_parameters": "The generator's parameters after calibration, by their keys",
        "scenario_tests": "Each simulated figure beside its target, and the gap allowed",
        "scenario_convergence": "The mean martingale gap by number of scenarios",
        "scenario_percentiles": "The spread of rates and indices at each year-end",
        "scenario_paths": "Every path, by scenario, time and variable, with export_paths",
        "swaption_fit": "Market and model normal volatilities, by expiry and tenor",
        "equity_volatilities": "Implied volatilities, and each year's volatility net of rates",
        "sector_estimates": "Sector weights, and volatilities with their 95% intervals",
        "sector_correlations": "Historical correlations with their 95% intervals, and as repaired",
        "sector_model_correlations": "The correlations that the generator uses in the first year",
        "sector_volatilities": "The total and specific volatilities used, by sector and year",
        "index_volatilities": "The weighted sectors' volatility beside the index's, by year",
        "volatility_paths": "Sector volatilities along the pathway, by month",
        "volatility_slopes": "The change in volatility for a unit log return of each driver, "
        "with its standard error",
        "real_world_shocks": "Losses exceeded once in 200, by window, sector and horizon",
        "return_densities": "Historical and modelled densities of monthly sector log returns",
        **log.TABLES,
    },
    headline=("scenarios", "years", "largest_deflator_gap", "swaption_rmse", "index_volatility"),
)
