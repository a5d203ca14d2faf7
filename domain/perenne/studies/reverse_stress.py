"""The `reverse_stress` study: how much of a shock or of a pathway takes the ratio to a level."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

import polars as pl
from msgspec import Meta

from perenne.climate.pathways.pathway import DRIVERS, between, with_indices
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.formats.settings import changed_keys, doc
from perenne.results import Check, Progress, Result, no_progress
from perenne.solvency.after_event import event_warnings
from perenne.solvency.selections import unmatched_warnings
from perenne.studies.core.kinds import ExampleOptions, StudyKind
from perenne.studies.own_risk import search
from perenne.studies.own_risk.cases import CaseName, case_of
from perenne.studies.own_risk.journal import Journal
from perenne.studies.own_risk.outlook import outlook_of, valued_years
from perenne.studies.own_risk.routes import Planner, opening_standing, route_warnings
from perenne.studies.own_risk.schedule import Schedule
from perenne.studies.own_risk.settings import PATHWAY_INPUTS, PathSettings
from perenne.studies.own_risk.shocked_position import IS_MARKET, after_shock, multiplied
from perenne.studies.valuing.settings import INPUTS, ValuationSettings
from perenne.studies.valuing.setup import set_up, value_fund
from perenne.studies.valuing.shock_inputs import on_holdings
from perenne.studies.valuing.workers import workers_of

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


def _of_shock(settings: ReverseSettings, inputs: Mapping[str, Dataset]) -> tuple[Submit, list[str]]:
    shocks = inputs["shocks"]
    offered = shocks.table.filter(pl.col("effect").is_null())["shock"].unique().sort().to_list()
    name = settings.shock or (offered[0] if len(offered) == 1 else None)
    if name is None or name not in offered:
        cause = f"must name one shock of {shocks.name}; choose from {', '.join(offered)}"
        cause = cause if offered else f"{shocks.name} holds recalibrations alone, and no event"
        raise InputError(Fault("study", cause, column="shock", value=settings.shock))
    if "scenarios" in inputs and "interest" in shocks.table.filter(shock=name)["risk"]:
        cause = "cannot go with a shock to interest rates, after which scenarios are drawn again"
        raise InputError(Fault("study", cause, column="inputs.scenarios"))
    exposures = value_fund(set_up(settings, inputs), settings, inputs)[0].exposures
    rows, missed = on_holdings(
        name, shocks.table.filter(shock=name), exposures, settings.sector_map
    )
    warnings = missed + unmatched_warnings(name, rows, exposures)
    warnings += event_warnings(name, rows.filter(~IS_MARKET))

    def submit(schedule: Schedule, multiples: Sequence[float]) -> None:
        for multiple in multiples:
            name = (multiple, settings.valuation_date.year)
            schedule.add(name, after_shock, dict(inputs), multiplied(rows, multiple))

    return submit, warnings


def _of_pathway(
    settings: ReverseSettings, inputs: Mapping[str, Dataset]
) -> tuple[Submit, list[str]]:
    assert settings.pathway is not None
    years, case = valued_years(settings, {}), case_of(CaseName(), settings, inputs)
    setup = set_up(settings, case.inputs)
    outlook = outlook_of(settings, inputs, setup, [settings.pathway], list(case.index_weights))
    if len(outlook.pathways) == 1 or not years:
        cause = "needs a pathway other than the baseline, and a year after the opening one"
        raise InputError(Fault("study", cause, column="pathway", value=settings.pathway))
    baseline, pathway = with_indices(outlook.pathways, case.index_weights)
    planner, start = (
        Planner(settings, inputs, setup, outlook),
        opening_standing(case, setup, settings),
    )

    def submit(schedule: Schedule, multiples: Sequence[float]) -> None:
        routes = {}
        for multiple in multiples:
            scaled = between(baseline, pathway, dict.fromkeys(DRIVERS, multiple))
            named = replace(scaled, name=f"{pathway.name} times {multiple:g} (largest_multiple)")
            routes[multiple,] = planner.route(case, start, named, years)
        schedule.along(routes)

    return submit, [*outlook.warnings, *route_warnings(settings, inputs, setup)]


def _refuse_conflicts(settings: ReverseSettings, inputs: Mapping[str, Dataset]) -> None:
    if (settings.pathway is None) == ("shocks" not in inputs):
        raise InputError(Fault("study", "give either pathway or inputs.shocks", column="pathway"))
    if settings.pathway is None:
        cause = "applies only to a pathway: a shock falls at the opening date"
        idle = [f"inputs.{role}" for role in PATHWAY_INPUTS if role in inputs]
        idle += changed_keys(settings, _OF_A_PATHWAY)
    else:
        cause, idle = "applies only to inputs.shocks", ["shock"] * (settings.shock is not None)
    if idle:
        raise InputError(*(Fault("study", cause, column=key) for key in idle))


def calculate(
    settings: ReverseSettings, inputs: Mapping[str, Dataset], progress: Progress = no_progress
) -> Result:
    _refuse_conflicts(settings, inputs)
    progress(0.0, "Reading the stress")
    submit, warnings = (_of_shock if settings.pathway is None else _of_pathway)(settings, inputs)
    journal, trials = Journal(settings, inputs), list[dict[str, Any]]()
    positions: dict[tuple[float, int], Any] = {}
    with workers_of(settings.engine) as workers:
        schedule = Schedule(workers, journal, settings)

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

        crossing = search.first_crossing(
            ratios, settings.target_ratio, settings.largest_multiple, settings.steps
        )
    journal.close()
    point = _lowest(trials, crossing.multiple if crossing else None)
    position = positions[point["multiple"], point["year"]]
    workings = Result(
        tables={"reverse_stress_trials": pl.DataFrame(trials).sort("multiple", "year")},
        checks=[Check(name, *verdict) for name, verdict in position["checks"].items()],
        warnings=warnings + [f"Under the stress: {text}" for text in position["warnings"]],
    )
    return _answer(crossing, point, _lowest(trials, 0.0)["solvency_ratio"], settings) | workings


def _lowest(trials: list[dict[str, Any]], multiple: float | None = None) -> dict[str, Any]:
    among = (trial for trial in trials if multiple in (None, trial["multiple"]))
    return min(among, key=lambda trial: (trial["solvency_ratio"], trial["multiple"], trial["year"]))


def _answer(
    crossing: search.Crossing | None,
    found: Mapping[str, Any],
    unstressed: float,
    settings: ReverseSettings,
) -> Result:
    """With no crossing there is no `multiple`, and `found` is the worst trial."""
    level = f"{settings.target_ratio:.1%}"
    metrics = {"target_reached": float(crossing is not None), "unstressed_ratio": unstressed}
    metrics |= {"stressed_year": found["year"]} | {
        f"stressed_{name}": found[name] for name in _FIGURES
    }
    if crossing is None:
        statement = (
            f"No multiple from 0 to {settings.largest_multiple:g}, in {settings.steps} steps, "
            f"brings the solvency ratio down to {level}. The lowest is "
            f"{found['solvency_ratio']:.1%}, at {found['multiple']:g}."
        )
        return Result(metrics, warnings=[statement])
    warnings = []
    if crossing.multiple == 0:
        warnings.append(f"With no stress the ratio is {unstressed:.1%}, already not above {level}.")
    elif crossing.jumps:
        warnings.append(
            f"The ratio jumps past {level} at this multiple, to {crossing.ratio:.2%}. The SCR "
            "jumps where another scenario starts to bind, or a shock takes in other contracts."
        )
    return Result({"multiple": crossing.multiple} | metrics, warnings=warnings)


def _example(options: ExampleOptions) -> Mapping[str, bytes]:
    from perenne.studies.examples.reverse_stress import files

    return files(options)


KIND = StudyKind(
    name="reverse_stress",
    description="Find the multiple of a shock or of a pathway that brings the ratio to a level",
    settings=ReverseSettings,
    inputs=INPUTS | PATHWAY_INPUTS,
    calculate=calculate,
    example=_example,
    tables={"reverse_stress_trials": "Own funds, SCR and ratio at each multiple tried, by year"},
    headline=("multiple", "target_reached", "unstressed_ratio", "stressed_solvency_ratio"),
)
