"""The `sensitivities` study: changed assumptions and events, valued on the same random numbers."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

import polars as pl
from msgspec import Meta

from perenne.arrays import Floats
from perenne.company.assembly import assemble
from perenne.company.sectors import events_in
from perenne.company.settings import FundSettings, shock_sets_in
from perenne.company.stress import Adjustments, stress, stress_findings
from perenne.company.stress.markets import VOLATILITIES
from perenne.company.value import Position, value
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.formats.settings import doc
from perenne.messages import Message
from perenne.parallel.workers import as_finished, workers_of
from perenne.results import Check, Progress, Result
from perenne.solvency.precision import jackknife_error
from perenne.studies.core.kinds import StudyKind
from perenne.studies.valuing.cases import Case, cases_of
from perenne.studies.valuing.inputs import INPUTS, SHOCK_INPUTS
from perenne.studies.valuing.placement import on_cluster
from perenne.studies.valuing.scenario_count import on_enough_scenarios

BASE = "base"
_FUND_METRICS = ("assets", "best_estimate", "guaranteed_best_estimate", "fdb", "tvog", "pvfp")
_CAPITAL_METRICS = ("bscr", "scr", "mcr", "risk_margin", "own_funds", "solvency_ratio")
_ADJUSTMENTS = ("symmetric_adjustment", "volatility_adjustment")


class SensitivitySettings(FundSettings, frozen=True, kw_only=True):
    """A change is a dotted key of the study or, after `assumptions.`, of the assumptions.

    Each event of `inputs.shocks` is a case too.
    """

    cases: Annotated[dict[str, dict[str, Any]], doc("Each case's changes, by its name")] = {}
    grid: Annotated[
        dict[str, Annotated[list[Any], Meta(min_length=1)]],
        doc("Values for each quoted key; every combination is a case"),
    ] = {}
    capital: Annotated[bool, doc("Calculate the SCR and own funds of each case too")] = False
    moving: Adjustments = Adjustments()

    def __post_init__(self) -> None:
        if BASE in self.cases:
            raise ValueError(Message("{name} is the name of the unchanged case", name=BASE))


def _asked(
    settings: SensitivitySettings, inputs: Mapping[str, Dataset]
) -> tuple[list[Case], list[Dataset]]:
    cases, sets = cases_of(settings.cases, settings.grid, settings, inputs), shock_sets_in(inputs)
    if not cases and not sets:
        raise InputError(
            Fault("study", Message("give at least one of cases, grid and inputs.shocks"))
        )
    return cases, sets


def _check(settings: SensitivitySettings, inputs: Mapping[str, Dataset]) -> None:
    _asked(settings, inputs)
    assemble(settings, inputs)


def calculate(
    settings: SensitivitySettings, inputs: Mapping[str, Dataset], progress: Progress
) -> Result:
    cases, sets = _asked(settings, inputs)
    progress(0.0, f"Case {BASE}")
    base = value(*assemble(settings, inputs))
    events, findings = _events(base, cases, sets, settings)
    names = _FUND_METRICS + _CAPITAL_METRICS * (settings.capital or bool(sets))
    names += _ADJUSTMENTS * bool(sets)
    result = first = _found(base, names)
    rows, count = _rows(BASE, {}, base, base, names), len(cases) + len(events)
    done: dict[str, tuple[Result, list[dict[str, Any]]]] = {}

    def report() -> None:
        progress((len(done) + 1) / (count + 1), f"Valued {len(done)} of {count} cases")

    # Cases run side by side, which uses the cores better than each one can.
    threads = max(1, settings.engine.thread_count // max(1, count))
    with workers_of(settings.engine) as workers:
        given: dict[str, Case | pl.DataFrame] = {case.name: case for case in cases} | events
        tasks = {
            name: workers.submit(_compared, base, name, case, settings, names, threads)
            for name, case in given.items()
        }
        for name, outcome in as_finished(workers, tasks, report):
            done[name] = outcome
    for name in given:
        result |= _beyond(first, name, done[name][0], name in events)
        rows += done[name][1]
    table = pl.DataFrame(rows, schema_overrides={"effect_se": pl.Float64})
    errors = base.standard_errors if "scr" in names else {}
    return result | Result(errors | {"cases": count}, {"sensitivities": table}, warnings=findings)


def _events(
    base: Position, cases: list[Case], sets: list[Dataset], settings: SensitivitySettings
) -> tuple[dict[str, pl.DataFrame], list[Finding]]:
    """Those that can be valued, by name, and what the reader must know of them."""
    events, findings = events_in(sets, base.valued.exposures, settings.sector_map)
    if clashes := sorted(events.keys() & {BASE, *(case.name for case in cases)}):
        cause = Message("names both a case and a shock; rename one")
        raise InputError(*(Fault("study", cause, None, "inputs.shocks", name) for name in clashes))
    volatile = [name for name, rows in events.items() if rows["risk"].is_in(VOLATILITIES).any()]
    if volatile and base.market.supplied is not None:
        events = {name: rows for name, rows in events.items() if name not in volatile}
        left_out = Finding(
            "stresses_left_out",
            "note",
            "Supplied scenarios cannot take other volatilities, so these are left out: {names}.",
            about="inputs.scenarios",
            names=volatile,
        )
        findings.append(left_out)
    return events, [*findings, *stress_findings(events, settings.moving, base)]


def _compared(
    base: Position,
    name: str,
    case: Case | pl.DataFrame,
    settings: SensitivitySettings,
    names: tuple[str, ...],
    threads: int,
) -> tuple[Result, list[dict[str, Any]]]:
    """What a case, or the rows of an event, give; and its rows of the table."""
    if isinstance(case, Case):
        (company, market), changes = assemble(case.settings, case.inputs), case.changes
        company = base.with_its_tax(company) if "scr" in names else company
    else:
        company, market = stress(base.company, base.market, case, settings.moving, before=base)
        sizes = case.select("risk", "key", "size").rows()
        changes = {risk + (f".{key}" if key else ""): size for risk, key, size in sizes}
    position = value(company, replace(market, threads=threads), earlier=base)
    return _found(position, names), _rows(name, changes, position, base, names)


def _found(position: Position, names: tuple[str, ...]) -> Result:
    own = position.capital if "scr" in names else position.summary
    return Result({name: own.metrics[name] for name in names}, {}, own.checks, own.warnings)


def _samples(position: Position) -> dict[str, Floats]:
    """Each scenario's part in the metrics that are means."""
    projection = position.valued.projections[0]
    outgo, fdb = projection.outgo, projection.fdb.sum(axis=0)
    samples = {"best_estimate": outgo, "guaranteed_best_estimate": outgo - fdb, "fdb": fdb}
    return samples | {"tvog": outgo, "pvfp": projection.profits}


def _rows(
    name: str, changes: Mapping[str, Any], own: Position, base: Position, names: tuple[str, ...]
) -> list[dict[str, Any]]:
    error, before = base.valued.scenarios.standard_error, _samples(base)
    errors = {metric: error(values - before[metric]) for metric, values in _samples(own).items()}
    if "scr" in names:
        errors |= {n: jackknife_error(own.left_out[n] - base.left_out[n]) for n in _CAPITAL_METRICS}
    first = _found(base, names).metrics
    return [
        {"sensitivity": name, "changes": json.dumps(changes, default=str), "metric": metric}
        | {"value": amount, "effect": amount - first[metric], "effect_se": errors.get(metric)}
        for metric, amount in _found(own, names).metrics.items()
    ]


def _beyond(base: Result, name: str, own: Result, is_event: bool) -> Result:
    """A case's failed checks and breaches, and the kinds of finding that the base lacks."""
    known = {finding.kind for finding in base.findings if finding.severity != "breach"}
    findings = [finding for finding in own.findings if finding.kind not in known]
    if own.metrics == base.metrics:
        idle = Finding("case_changes_nothing", "note", "It changes none of the figures.")
        if "scr" not in own.metrics and not is_event:
            hint = Message(
                "{finding} Keys of the SCR count only with capital = true.", finding=idle
            )
            idle = idle.restated(hint)
        findings = [idle]
    return Result(
        checks=[Check(f"{c.name} ({name})", False, c.figures) for c in own.checks if not c.passed],
        warnings=[
            f.restated(Message("Case {name}: {finding}", name=name, finding=f)) for f in findings
        ],
    )


KIND = StudyKind(
    name="sensitivities",
    description="Value a list or a grid of changed assumptions on the same random numbers",
    settings=SensitivitySettings,
    inputs=INPUTS | SHOCK_INPUTS,
    calculate=on_cluster(on_enough_scenarios(calculate)),
    check=_check,
    tables={
        "sensitivities": "Each case's metrics, their change from the base case and the standard "
        "error of that change"
    },
    headline=("cases", "best_estimate", "fdb", "pvfp", "own_funds", "scr", "solvency_ratio"),
)
