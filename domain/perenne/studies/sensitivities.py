"""The `sensitivities` study: changed assumptions, valued on the same random numbers."""

import itertools
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import polars as pl
from msgspec import Meta

from perenne.datasets import Dataset
from perenne.errors import Fault, Faults, InputError
from perenne.formats.settings import decode, doc, encode, with_values
from perenne.fund.projection import Projection
from perenne.fund.steps.inputs import UNIT_LINKED
from perenne.market.curve import Floats
from perenne.results import Check, Progress, Result, within
from perenne.solvency.figures import Stressed, solvency_figures, stress, with_moved_tax
from perenne.solvency.reporting.caveats import position_warnings, warning_kind
from perenne.solvency.revaluation import ValuedFund
from perenne.studies.core.kinds import ExampleOptions, StudyKind
from perenne.studies.valuing.assumptions import with_document
from perenne.studies.valuing.fund_result import fund_summary
from perenne.studies.valuing.settings import INPUTS, FundSettings
from perenne.studies.valuing.setup import set_up, value_fund
from perenne.studies.valuing.workers import anywhere

BASE = "base"
MOST_CASES = 500
_ASSUMPTIONS = "assumptions."
_SAME_DRAWS = ("scenarios.count", "scenarios.seed", "scenarios.years", "scenarios.steps_per_year")
_FUND_METRICS = ("assets", "best_estimate", "guaranteed_best_estimate", "fdb", "tvog", "pvfp")
_CAPITAL_METRICS = ("bscr", "scr", "mcr", "risk_margin", "own_funds", "solvency_ratio")


class SensitivitySettings(FundSettings, frozen=True, kw_only=True):
    """A change is a dotted key of the study or, after `assumptions.`, of the assumptions."""

    cases: Annotated[dict[str, dict[str, Any]], doc("Each case's changes, by its name")] = {}
    grid: Annotated[
        dict[str, Annotated[list[Any], Meta(min_length=1)]],
        doc("Values for each quoted key; every combination is a case"),
    ] = {}
    capital: Annotated[bool, doc("Calculate the SCR and own funds of each case too")] = False

    def __post_init__(self) -> None:
        if not self.cases and not self.grid:
            raise ValueError("give at least one of cases and grid")
        if BASE in self.cases:
            raise ValueError(f"{BASE} is the name of the unchanged case")


@dataclass(frozen=True)
class _Case:
    name: str
    changes: dict[str, Any]
    settings: FundSettings
    inputs: Mapping[str, Dataset]


def _dotted(changes: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in changes.items():
        if isinstance(value, Mapping) and value:
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _changes(settings: SensitivitySettings) -> Iterator[tuple[str, dict[str, Any]]]:
    yield BASE, {}
    for name, changes in sorted(settings.cases.items()):
        yield name, dict(_dotted(changes))
    grid = dict(sorted(settings.grid.items()))
    for values in itertools.product(*grid.values()) if grid else ():
        changes = dict(zip(grid, values, strict=True))
        label = (f"{key.removeprefix(_ASSUMPTIONS)} = {value}" for key, value in changes.items())
        yield ", ".join(label), dict(_dotted(changes))


def _case(
    name: str, changes: dict[str, Any], settings: FundSettings, inputs: Mapping[str, Dataset]
) -> _Case:
    source, given = f"case {name}", inputs["assumptions"]
    for key in changes:
        if key in _SAME_DRAWS or (key.startswith("scenarios.") and "scenarios" in inputs):
            cause = "cannot change: every case uses the same random numbers or supplied scenarios"
            raise InputError(Fault(source, cause, column=key))
    assumed = {
        key.removeprefix(_ASSUMPTIONS): v
        for key, v in changes.items()
        if key.startswith(_ASSUMPTIONS)
    }
    own = {key: value for key, value in changes.items() if not key.startswith(_ASSUMPTIONS)}
    values = {
        key: v for key, v in encode(settings).items() if key in FundSettings.__struct_fields__
    }
    if assumed:
        changed = with_document(given, with_values(given.document, assumed), source)
        if added := set(changed.document["products"]) - set(given.document["products"]):
            cause = "is not a product of the assumptions"
            raise InputError(
                *(Fault(source, cause, None, "products", name) for name in sorted(added))
            )
        inputs = {**inputs, "assumptions": changed}
    return _Case(name, changes, decode(with_values(values, own), FundSettings, source), inputs)


def _cases(settings: SensitivitySettings, inputs: Mapping[str, Dataset]) -> list[_Case]:
    named = list(itertools.islice(_changes(settings), MOST_CASES + 2))
    if len(named) > MOST_CASES + 1:
        raise InputError(Fault("study", f"asks for more than {MOST_CASES} cases", column="grid"))
    cases, faults = [], Faults()
    for name, changes in named:
        with faults.gathering():
            cases.append(_case(name, changes, settings, inputs))
    faults.raise_any()
    return cases


def _valued(
    case: _Case, capital: bool, base: Stressed | None, progress: Progress
) -> tuple[Result, ValuedFund, Stressed | None]:
    """With `capital`, a deferred tax that is stated for the `base` moves with the case."""
    setup = set_up(case.settings, case.inputs)
    valued, curves = value_fund(setup, case.settings, case.inputs)
    summary = fund_summary(valued)
    metrics = {name: summary.metrics[name] for name in _FUND_METRICS}
    warnings = summary.warnings + curves.result.warnings
    stressed = None
    if capital:
        stressed = stress(valued, curves, setup.regime, setup.assumptions.solvency, progress)
        stressed = stressed if base is None else with_moved_tax(base, stressed)
        figures = solvency_figures(stressed)
        metrics |= {name: figures.metrics()[name] for name in _CAPITAL_METRICS}
        warnings += position_warnings(stressed, figures)
    return Result(metrics, {}, summary.checks + curves.result.checks, warnings), valued, stressed


def _samples(projection: Projection) -> dict[str, Floats]:
    """For each metric that has a standard error, its part that varies with the scenario."""
    units = projection.best_estimate[UNIT_LINKED]
    return {
        "best_estimate": projection.outgo,
        "guaranteed_best_estimate": units,
        "fdb": projection.outgo - units,
        "tvog": projection.outgo,
        "pvfp": projection.profits,
    }


def _beyond(base: Result, name: str, own: Result) -> Result:
    """A case's failed checks, and the kinds of warning that the base does not give."""
    if own.metrics == base.metrics:
        hint = "" if "scr" in own.metrics else " Keys of the SCR count only with capital = true."
        own |= Result(warnings=[f"It changes none of the figures.{hint}"])
    known = {warning_kind(text) for text in base.warnings}
    return Result(
        checks=[Check(f"{c.name} ({name})", False, c.figures) for c in own.checks if not c.passed],
        warnings=[f"Case {name}: {t}" for t in own.warnings if warning_kind(t) not in known],
    )


def calculate(
    settings: SensitivitySettings, inputs: Mapping[str, Dataset], progress: Progress
) -> Result:
    cases, rows, base_stressed = _cases(settings, inputs), [], None
    for done, case in enumerate(cases):
        part = within(progress, done / len(cases), (done + 1) / len(cases))
        part(0.0, f"Case {case.name}")
        own, valued, stressed = _valued(case, settings.capital, base_stressed, part)
        samples, error = _samples(valued.model.base), valued.model.scenarios.standard_error
        if done == 0:
            result, base, base_samples, base_stressed = own, own, samples, stressed
        else:
            result |= _beyond(base, case.name, own)
        rows += [
            {
                "sensitivity": case.name,
                "changes": json.dumps(case.changes, default=str),
                "metric": name,
                "value": value,
                "effect": value - base.metrics[name],
                "effect_se": error(samples[name] - base_samples[name]) if name in samples else None,
            }
            for name, value in own.metrics.items()
        ]
    table = pl.DataFrame(rows, schema_overrides={"effect_se": pl.Float64})
    return result | Result({"cases": len(cases) - 1}, {"sensitivities": table})


def _example(options: ExampleOptions) -> Mapping[str, bytes]:
    from perenne.studies.examples.sensitivities import files

    return files(options)


KIND = StudyKind(
    name="sensitivities",
    description="Value a list or a grid of changed assumptions on the same random numbers",
    settings=SensitivitySettings,
    inputs={role: entry for role, entry in INPUTS.items() if role != "shocks"},
    calculate=anywhere(calculate),
    example=_example,
    tables={
        "sensitivities": "Each case's metrics, their change from the base case and, for those of "
        "the best estimate and the PVFP, the standard error of that change"
    },
    headline=("cases", "best_estimate", "fdb", "pvfp"),
)
