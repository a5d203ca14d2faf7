"""The climate term as results: its index, its sensitivities and its significance."""

from dataclasses import replace

import numpy as np
import polars as pl

from perenne.calibration.bootstrap import interval
from perenne.calibration.mortality.climate.attribution import Attribution
from perenne.calibration.mortality.climate.drivers import Drivers
from perenne.calibration.mortality.climate.index import Index
from perenne.calibration.mortality.climate.sensitivities import Response, p_value
from perenne.calibration.mortality.history import spans
from perenne.calibration.mortality.model import (
    ClimateTerm,
    Model,
)
from perenne.calibration.mortality.settings import MortalitySettings
from perenne.calibration.mortality.sources import Sources
from perenne.findings import Finding
from perenne.market.statistics.regression import least_squares, with_intercept
from perenne.messages import Message
from perenne.results import Check, Result

LEVEL = 0.05
NOT_SIGNIFICANT = "climate_term_not_significant"


def climate_result(
    model: Model, draws: list[list[Response]], sources: Sources, settings: MortalitySettings
) -> Result:
    """`draws` are the bootstrap's responses, for each term."""
    result = _term_result(model, draws[0], *sources.causes[0], settings)
    if model.pollution is None:
        return result
    second = Model(model.history, model.lee_carter, model.pollution)
    own = _term_result(second, draws[1], *sources.causes[1], settings)
    return result | Result(
        {f"pollution_{name.removeprefix('climate_')}": x for name, x in own.metrics.items()},
        {
            f"pollution_{name}": own.tables[f"climate_{name}"]
            for name in ("sensitivities", "variables", "index")
        },
        [
            replace(check, name=f"pollution_{check.name.removeprefix('climate_')}")
            for check in own.checks
        ],
        [each.restated(Message("For pollution: {finding}", finding=each)) for each in own.findings],
    )


def _term_result(
    model: Model,
    draws: list[Response],
    drivers: Drivers,
    attribution: Attribution | None,
    settings: MortalitySettings,
) -> Result:
    climate, history, fit = model.climate, model.history, model.lee_carter
    assert climate is not None
    response, groups = climate.response, np.array(climate.evidence.groups)
    d = np.array([draw.d for draw in draws])
    d_low, d_high = interval(d)
    v_low, v_high = interval([draw.v for draw in draws])
    index = climate.evidence.index[1:]
    tables = {
        "climate_lee_carter": pl.DataFrame(
            {"age": history.ages, "a": fit.a, "b": fit.b, "d": model.d[: len(fit.a)]}
        ),
        "climate_sensitivities": pl.DataFrame(
            {
                "first_age": groups[:, 0],
                "last_age": groups[:, 1],
                "sensitivity": response.d,
                "standard_error": d.std(axis=0, ddof=1),
                "low": d_low,
                "high": d_high,
            }
        ),
        "climate_index": pl.DataFrame(
            {"year": history.years, "standardised": index, "after_harvesting": model.effect}
        ),
        "climate_variables": _variables(climate.index),
    }
    metrics = {
        "index_peak_year": float(history.years[index.argmax()]),
        "harvesting_current": response.u,
        "harvesting_lagged": response.v,
        "harvesting_lagged_low": float(v_low),
        "harvesting_lagged_high": float(v_high),
    }
    if regression := climate.index.regression:
        metrics["index_r_squared"] = float(regression.r_squared)
        metrics["index_adjusted_r_squared"] = float(regression.adjusted_r_squared)
    warnings = _warnings(climate, settings)
    warnings += drivers.left_out(history.years, climate.index.variables)
    return (
        _significance(climate, settings)
        | Result(metrics, tables, warnings=warnings)
        | _index_on_changes(climate, attribution)
    )


def _variables(index: Index) -> pl.DataFrame:
    rows = {name: [fate, None, None, None] for name, fate in index.fates.items()}
    terms = dict(
        zip(index.variables, ([weight, None, None] for weight in index.weights), strict=True)
    )
    if fit := index.regression:
        figures = np.column_stack([fit.coefficients, fit.standard_errors, fit.p_values]).tolist()
        terms = dict(zip(("intercept", *index.variables), figures, strict=True))
    rows |= {name: ["kept", *figures] for name, figures in terms.items()}
    schema = dict.fromkeys(("variable", "fate"), pl.String()) | dict.fromkeys(
        ("coefficient", "standard_error", "p_value"), pl.Float64()
    )
    return pl.DataFrame([[name, *row] for name, row in rows.items()], schema, orient="row")


def _significance(climate: ClimateTerm, settings: MortalitySettings) -> Result:
    p = p_value(climate.evidence, np.random.default_rng([settings.seed, 1]))
    check = Check("climate_term_is_significant", p <= LEVEL, {"p_value": p, "level": LEVEL})
    warning = Finding(
        NOT_SIGNIFICANT,
        "serious",
        "The climate term is not significant: an unrelated index explains the yearly changes in "
        "mortality as well {p:.0%} of the time. Do not take the gap between the two models' "
        "shocks for a measured effect.",
        about="climate",
        p=p,
    )
    return Result(
        {"climate_p_value": p}, checks=[check], warnings=[] if check.passed else [warning]
    )


def _index_on_changes(climate: ClimateTerm, attribution: Attribution | None) -> Result:
    """Two series with trends agree by themselves; their yearly changes do not."""
    if attribution is None:
        return Result()
    changes = np.diff(climate.evidence.index[1:])
    fit = least_squares(with_intercept(changes), np.diff(attribution.overall))
    p = float(fit.p_values[1])
    passed = bool(p <= LEVEL and fit.coefficients[1] > 0)
    figures = {"p_value": p, "level": LEVEL, "r_squared": float(fit.r_squared)}
    warning = Finding(
        "index_explains_no_change",
        "serious",
        "The index does not explain the yearly changes in attributed deaths: its fit to their "
        "levels may only be a shared trend.",
        about="index",
    )
    check = Check("index_holds_on_yearly_changes", passed, figures)
    return Result(checks=[check], warnings=[] if passed else [warning])


def _warnings(climate: ClimateTerm, settings: MortalitySettings) -> list[str]:
    response, groups = climate.response, climate.evidence.groups
    warnings: list[str] = [
        Finding(
            "index_variable_constant",
            "note",
            "{name} is the same in every year, so it was dropped from the index.",
            about="index.variables",
            name=name,
        )
        for name, fate in climate.index.fates.items()
        if fate == "constant"
    ]
    if settings.climate.calibration == "literal":
        warnings.append(
            Finding(
                "literal_calibration",
                "serious",
                "This is the literal calibration, kept for comparison with its source. It "
                "compares one cause's death rate with that of all causes, so its sensitivities "
                "have no "
                "meaning.",
                about="climate.calibration",
            )
        )
    pairs = zip(groups, response.d, strict=True)
    if ages := [age for (first, last), d in pairs if d < 0 for age in range(first, last + 1)]:
        warnings.append(
            Finding(
                "index_lowers_mortality",
                "note",
                "At the ages {span}, a higher index lowers the fitted mortality.",
                about="climate",
                span=spans(ages),
            )
        )
    if response.u <= 0 or response.v > 0:
        warnings.append(
            Finding(
                "harvesting_signs_wrong",
                "serious",
                "Harvesting has the wrong signs: u = {u:.3g} should be above 0, and v = {v:.3g} "
                "below.",
                about="climate.harvesting",
                u=response.u,
                v=response.v,
            )
        )
    return warnings
