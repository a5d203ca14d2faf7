"""The `reverse_stress` study: how much of a shock or of a pathway takes the ratio to a level."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

import polars as pl
from msgspec import Meta

from perenne.climate.pathways.pathway import DRIVERS, between, with_indices
from perenne.company.assembly import assemble
from perenne.company.sectors import event_names, events_in
from perenne.company.settings import ValuationSettings
from perenne.company.stress import STILL, stress_findings
from perenne.company.value import value
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.findings import Finding, finding_from
from perenne.formats.settings import changed_keys, doc
from perenne.messages import Message
from perenne.orsa import reverse_search
from perenne.orsa.climate.cases import CaseName, case_of
from perenne.orsa.climate.pathways import pathways_of, valued_years
from perenne.orsa.routes import Planner, opening_stage, route_findings
from perenne.orsa.schedule import Schedule
from perenne.orsa.settings import PathSettings
from perenne.orsa.stages import Stage
from perenne.parallel.journal import Journal
from perenne.parallel.workers import workers_of
from perenne.results import Check, Progress, Result, no_progress
from perenne.studies.core.kinds import StudyKind
from perenne.studies.valuing.inputs import INPUTS, PATHWAY_INPUTS
from perenne.studies.valuing.placement import on_one_thread
from perenne.studies.valuing.scenario_count import on_enough_scenarios

_FIGURES = ("own_funds", "scr", "solvency_ratio")
_OF_A_PATHWAY = [
    key for key in PathSettings.__struct_fields__ if key not in ValuationSettings.__struct_fields__
]

Submit = Callable[[Schedule, Sequence[float]], None]
"""Schedules the valuations of some multiples, each under the name (multiple, year)."""


class ReverseSettings(PathSettings, frozen=True, kw_only=True):
    """Name a `pathway`, or give `inputs.shocks`."""

    target_ratio: Annotated[float, Meta(ge=0, le=20), doc("The solvency ratio sought")] = 1.0
    shock: Annotated[str | None, doc("Of inputs.shocks, if it holds several")] = None
    pathway: Annotated[
        str | None, doc("Its gap to the baseline is multiplied; the lowest later ratio counts")
    ] = None
    largest_multiple: Annotated[float, Meta(gt=0, le=100), doc("The end of the range")] = 5.0
    steps: Annotated[int, Meta(ge=1, le=200), doc("In which the range is first scanned")] = 10


def _shock_name(settings: ReverseSettings, shocks: Dataset) -> str:
    offered = event_names(shocks)
    name = settings.shock or (offered[0] if len(offered) == 1 else None)
    if name is None or name not in offered:
        cause = Message(
            "must name one shock of {name}; choose from {names}", name=shocks.name, names=offered
        )
        if not offered:
            cause = Message("{name} holds recalibrations alone, and no event", name=shocks.name)
        raise InputError(Fault("study", cause, column="shock", value=settings.shock))
    return str(name)


def _of_shock(
    settings: ReverseSettings, inputs: Mapping[str, Dataset]
) -> tuple[Submit, list[Finding]]:
    shocks, name = inputs["shocks"], _shock_name(settings, inputs["shocks"])
    before = value(*assemble(settings, inputs))
    chosen = replace(shocks, table=shocks.table.filter(shock=name))
    events, findings = events_in([chosen], before.valued.exposures, settings.sector_map)
    company = before.with_its_tax(before.company)
    start = Stage(company, replace(before.market, threads=1), {})

    def submit(schedule: Schedule, multiples: Sequence[float]) -> None:
        for multiple in multiples:
            task = (multiple, settings.valuation_date.year)
            schedule.at_opening(task, reverse_search.after_multiple, start, events[name], multiple)

    return submit, [*findings, *stress_findings(events, STILL, before)]


def _of_pathway(
    settings: ReverseSettings, inputs: Mapping[str, Dataset]
) -> tuple[Submit, list[Finding]]:
    assert settings.pathway is not None
    years, case = valued_years(settings, {}), case_of(CaseName(), settings, inputs)
    company, market = assemble(settings, case.inputs)
    held = list(case.index_weights)
    given = pathways_of(settings, inputs, company.main_fund, market, [settings.pathway], held)
    if len(given.pathways) == 1 or not years:
        cause = Message("needs a pathway other than the baseline, and a year after the opening one")
        raise InputError(Fault("study", cause, column="pathway", value=settings.pathway))
    baseline, pathway = with_indices(given.pathways, case.index_weights)
    planner = Planner(settings, inputs, company, given)
    start = opening_stage(case, company, market)

    def submit(schedule: Schedule, multiples: Sequence[float]) -> None:
        routes = {}
        for multiple in multiples:
            scaled = between(baseline, pathway, dict.fromkeys(DRIVERS, multiple))
            named = replace(scaled, name=f"{pathway.name} times {multiple:g} (largest_multiple)")
            routes[multiple,] = planner.route(case, start, named, years)
        schedule.along(routes)

    return submit, [*given.findings, *route_findings(settings, company, market)]


def _refuse_conflicts(settings: ReverseSettings, inputs: Mapping[str, Dataset]) -> None:
    if (settings.pathway is None) == ("shocks" not in inputs):
        raise InputError(
            Fault("study", Message("give either pathway or inputs.shocks"), column="pathway")
        )
    if settings.pathway is None:
        cause = Message("applies only to a pathway: a shock falls at the opening date")
        idle = [f"inputs.{role}" for role in PATHWAY_INPUTS if role in inputs]
        idle += changed_keys(settings, _OF_A_PATHWAY)
    else:
        cause, idle = (
            Message("applies only to inputs.shocks"),
            ["shock"] * (settings.shock is not None),
        )
    if idle:
        raise InputError(*(Fault("study", cause, column=key) for key in idle))


def _check(settings: ReverseSettings, inputs: Mapping[str, Dataset]) -> None:
    _refuse_conflicts(settings, inputs)
    if settings.pathway is None:
        _shock_name(settings, inputs["shocks"])
        assemble(settings, inputs)
    else:
        _of_pathway(settings, inputs)


def calculate(
    settings: ReverseSettings, inputs: Mapping[str, Dataset], progress: Progress = no_progress
) -> Result:
    _refuse_conflicts(settings, inputs)
    progress(0.0, "Reading the stress")
    submit, findings = (_of_shock if settings.pathway is None else _of_pathway)(settings, inputs)
    journal, trials = Journal(on_one_thread(settings), inputs), list[dict[str, Any]]()
    positions: dict[tuple[float, int], Any] = {}
    with workers_of(settings.engine) as workers:
        schedule = Schedule(workers, journal)

        def ratios(multiples: Sequence[float]) -> list[float]:
            tried = len({trial["multiple"] for trial in trials})
            share, stage = min(0.95, tried / (settings.steps + 6)), f"Multiple {multiples[0]:.4g}"
            submit(schedule, multiples)
            found = schedule.results(lambda *_: progress(share, stage))
            positions.update(found)
            trials.extend(
                {"multiple": multiple, "year": year} | {n: each["metrics"][n] for n in _FIGURES}
                for (multiple, year), each in found.items()
            )
            return [_lowest(trials, multiple)["solvency_ratio"] for multiple in multiples]

        crossing = reverse_search.first_crossing(
            ratios, settings.target_ratio, settings.largest_multiple, settings.steps
        )
    journal.close()
    point = _lowest(trials, crossing.multiple if crossing else None)
    position = positions[point["multiple"], point["year"]]
    workings = Result(
        tables={"reverse_stress_trials": pl.DataFrame(trials).sort("multiple", "year")},
        checks=[Check(name, *verdict) for name, verdict in position["checks"].items()],
        warnings=findings
        + [
            finding.restated(Message("Under the stress: {finding}", finding=finding))
            for finding in map(finding_from, position["findings"])
        ],
    )
    return _answer(crossing, point, _lowest(trials, 0.0)["solvency_ratio"], settings) | workings


def _lowest(trials: list[dict[str, Any]], multiple: float | None = None) -> dict[str, Any]:
    among = (trial for trial in trials if multiple in (None, trial["multiple"]))
    return min(among, key=lambda trial: (trial["solvency_ratio"], trial["multiple"], trial["year"]))


def _answer(
    crossing: reverse_search.Crossing | None,
    found: Mapping[str, Any],
    unstressed: float,
    settings: ReverseSettings,
) -> Result:
    """With no crossing there is no `multiple`, and `found` is the worst trial."""
    level = settings.target_ratio
    metrics = {"target_reached": float(crossing is not None), "unstressed_ratio": unstressed}
    metrics |= {"stressed_year": found["year"]} | {
        f"stressed_{name}": found[name] for name in _FIGURES
    }
    if crossing is None:
        statement = Finding(
            "target_not_reached",
            "note",
            "No multiple from 0 to {largest:g}, in {steps} steps, brings the solvency ratio down "
            "to {level:.1%}. The lowest is {lowest:.1%}, at {multiple:g}.",
            about="largest_multiple",
            largest=settings.largest_multiple,
            steps=settings.steps,
            level=level,
            lowest=found["solvency_ratio"],
            multiple=found["multiple"],
        )
        return Result(metrics, warnings=[statement])
    findings = []
    if crossing.multiple == 0:
        already = Finding(
            "target_reached_unstressed",
            "breach",
            "With no stress the ratio is {ratio:.1%}, already not above {level:.1%}.",
            about="target_ratio",
            ratio=unstressed,
            level=level,
        )
        findings.append(already)
    elif crossing.jumps:
        jump = Finding(
            "ratio_jumps",
            "note",
            "The ratio jumps past {level:.1%} at this multiple, to {ratio:.2%}. The SCR jumps "
            "where another scenario starts to bind, or a shock takes in other contracts.",
            level=level,
            ratio=crossing.ratio,
        )
        findings.append(jump)
    return Result({"multiple": crossing.multiple} | metrics, warnings=findings)


KIND = StudyKind(
    name="reverse_stress",
    description="Find the multiple of a shock or of a pathway that brings the ratio to a level",
    settings=ReverseSettings,
    inputs=INPUTS | PATHWAY_INPUTS,
    calculate=on_enough_scenarios(calculate),
    check=_check,
    tables={"reverse_stress_trials": "Own funds, SCR and ratio at each multiple tried, by year"},
    headline=("multiple", "target_reached", "unstressed_ratio", "stressed_solvency_ratio"),
)
