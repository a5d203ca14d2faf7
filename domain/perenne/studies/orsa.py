"""The `orsa` study: the full solvency position in every year of each climate pathway."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import polars as pl
from msgspec.structs import replace

from perenne.climate.pathways.pathway import Pathway, between, differing_drivers, with_indices
from perenne.datasets import Dataset
from perenne.errors import Fault, Faults, InputError
from perenne.formats.insurer.shock_sets import shock_set
from perenne.results import Check, Progress, Result, no_progress, within
from perenne.solvency import impacts
from perenne.studies import valuation
from perenne.studies.core.kinds import ExampleOptions, StudyKind
from perenne.studies.own_risk import findings, instantaneous
from perenne.studies.own_risk.cases import Case, CaseName, case_names, case_of, own_strategy
from perenne.studies.own_risk.findings import Date
from perenne.studies.own_risk.journal import Journal
from perenne.studies.own_risk.outlook import Outlook, outlook_of, valued_years, warming_warnings
from perenne.studies.own_risk.routes import Planner, Route, opening_standing, route_warnings
from perenne.studies.own_risk.schedule import Schedule
from perenne.studies.own_risk.settings import PATHWAY_INPUTS, OrsaSettings
from perenne.studies.own_risk.standing import Standing, solvency_at
from perenne.studies.valuing.settings import ValuationSettings
from perenne.studies.valuing.setup import set_up
from perenne.studies.valuing.shock_inputs import SHOCK_INPUTS, shock_sets_in
from perenne.studies.valuing.workers import as_finished, on_one_thread, workers_of

ROUNDING = 1e-9
_OPENING, _ADD_ONS, _PATH, _PARTLY = "opening", "add_ons", "path", "partly"


@dataclass(frozen=True, eq=False)
class _Prepared:
    """A case with its pathways, each of which has its index, and its instantaneous shocks."""

    case: Case
    start: Standing
    pathways: list[Pathway]
    dividend_shocks: pl.DataFrame
    pathway_shocks: list[pl.DataFrame]
    supplied_shocks: list[pl.DataFrame]


def _prepare(case: Case, start: Standing, outlook: Outlook, settings: OrsaSettings) -> _Prepared:
    pathways = with_indices(outlook.pathways, case.index_weights)
    shocks = instantaneous.dividend_shocks(outlook.in_full, case, settings.dividend_model)
    supplied = instantaneous.supplied_rows(case, shock_sets_in(case.inputs), settings.sector_map)
    if clashes := sorted({rows["shock"][0] for rows in supplied} & set(shocks["pathway"])):
        cause = "names both a pathway and a supplied shock; rename the shock"
        raise InputError(*(Fault("study", cause, None, "inputs.shocks", name) for name in clashes))
    rows = instantaneous.pathway_rows(case, shocks)
    return _Prepared(case, start, pathways, shocks, rows, supplied)


def _driver_order(main: _Prepared, settings: OrsaSettings) -> dict[str, list[str]]:
    """For each pathway, the drivers in which it differs from the baseline."""
    if not settings.driver_years:
        return {}
    years, (baseline, *others) = (
        max(settings.driver_years) - main.start.insurer.date.year,
        main.pathways,
    )
    return {pathway.name: differing_drivers(baseline, pathway, years) for pathway in others}


def _routes(
    prepared: list[_Prepared], planner: Planner, settings: OrsaSettings, years: list[int]
) -> dict[tuple[Any, ...], Route]:
    routes: dict[tuple[Any, ...], Route] = {
        (_PATH, *each.case.name, pathway.name): planner.route(each.case, each.start, pathway, years)
        for each in prepared
        for pathway in each.pathways
    }
    main = prepared[0]
    order = _driver_order(main, settings)
    for pathway in main.pathways:
        drivers = order.get(pathway.name, [])
        for count in range(1, len(drivers)):
            partly = between(main.pathways[0], pathway, dict.fromkeys(drivers[:count], 1.0))
            route = planner.route(main.case, main.start, partly, settings.driver_years)
            routes[_PARTLY, pathway.name, count] = route
    return routes


def calculate(
    settings: OrsaSettings, inputs: Mapping[str, Dataset], progress: Progress = no_progress
) -> Result:
    progress(0.0, "Laying out the pathways")
    faults = Faults()
    with faults.gathering():
        years = valued_years(settings, {"driver_years": settings.driver_years})
    with faults.gathering():
        impacts.plan(shock_sets_in(inputs), settings.impact)
    with faults.gathering():
        names = case_names(settings, inputs)
        cases = [case_of(name, settings, inputs, settings.divestment_years) for name in names]
        setups = [set_up(settings, case.inputs) for case in cases]
    faults.raise_any()
    held = sorted({code for case in cases for code in case.index_weights})
    outlook = outlook_of(settings, inputs, setups[0], settings.pathways, held)
    prepared = [
        _prepare(case, opening_standing(case, setup, settings), outlook, settings)
        for case, setup in zip(cases, setups, strict=True)
    ]
    routes = _routes(prepared, Planner(settings, inputs, setups[0], outlook), settings, years)

    journal = Journal(settings, inputs)
    with workers_of(settings.engine) as workers:
        plain = workers.submit(valuation.value, *_plain_valuation(settings, cases[0]))
        schedule = Schedule(workers, journal, settings)
        for each in prepared:
            schedule.at_opening((_OPENING, *each.case.name), solvency_at, each.start)
        schedule.along(routes)
        for each in prepared:
            if shocks := each.pathway_shocks + each.supplied_shocks:
                name = (_ADD_ONS, *each.case.name)
                schedule.at_opening(name, instantaneous.add_ons, each.start, shocks)
        waiting = partial(progress, 0.01, "The opening valuation")
        ((_, opening),) = as_finished(workers, {_OPENING: plain}, waiting)
        found = schedule.results(within(progress, 0.02, 0.99))

    warnings = [*outlook.warnings, *warming_warnings(outlook.pathways)]
    warnings += route_warnings(settings, inputs, setups[0])
    warnings += _main_case_warnings(names[0], inputs)
    result = Result(tables={"climate_sources": outlook.sources}, warnings=warnings)
    result |= _paths(prepared, found, years, settings, opening)
    result |= _exposure(prepared[0], settings, inputs) | _add_ons(prepared, found)
    journal.close()
    return result


def _plain_valuation(
    settings: OrsaSettings, main: Case
) -> tuple[ValuationSettings, dict[str, Dataset]]:
    """Its shock sets would find no sector among merged ones, so it then takes none."""
    alone = on_one_thread(settings.of_the_opening())
    if main.name.granularity == 22:
        return alone, dict(main.inputs)
    inputs = {role: each for role, each in main.inputs.items() if role not in SHOCK_INPUTS}
    return replace(alone, impact=impacts.ImpactSettings()), inputs


def _main_case_warnings(main: CaseName, inputs: Mapping[str, Dataset]) -> Iterator[str]:
    differences = {
        "holds other equities than the insurer does": main.portfolio != "own"
        or "allocation" in inputs,
        "follows another strategy than the assumptions": main.strategy != own_strategy(inputs),
        "merges the sectors of equities": main.granularity != 22,
    }
    if found := [text for text, differs in differences.items() if differs]:
        yield (
            f"The main case {' and '.join(found)}: its opening figures and templates are not for "
            "reporting."
        )
    if main.granularity != 22 and shock_sets_in(inputs):
        yield (
            "With merged sectors in the main case, the shock sets give add-ons alone. For their "
            "costs and recalibrations, put 22 first in granularities."
        )


def _paths(
    prepared: list[_Prepared],
    found: Mapping[Any, Any],
    years: list[int],
    settings: OrsaSettings,
    opening: Result,
) -> Result:
    first, main = settings.valuation_date.year, prepared[0]
    dates = [
        Date(
            name,
            pathway.name,
            year,
            found[(_OPENING, *name) if year == first else (_PATH, *name, pathway.name, year)],
        )
        for name in (each.case.name for each in prepared)
        for pathway in main.pathways
        for year in (first, *years)
    ]
    own, baseline = [date for date in dates if date.case == main.case.name], main.pathways[0].name
    chains = {
        (pathway, year): [
            (baseline, found[_PATH, *main.case.name, baseline, year]),
            *(
                (driver, found[_PARTLY, pathway, count, year])
                for count, driver in enumerate(drivers[:-1], start=1)
            ),
            *((last, found[_PATH, *main.case.name, pathway, year]) for last in drivers[-1:]),
        ]
        for pathway, drivers in _driver_order(main, settings).items()
        for year in sorted(set(settings.driver_years))
    }
    path, figures = findings.solvency_path(own), findings.figures(dates)
    tables = {
        "solvency_path": path,
        "orsa_figures": figures,
        "orsa_comparisons": findings.comparisons(figures, baseline),
        "orsa_drivers": findings.drivers(chains),
        "orsa_accounts": findings.accounts(own, first),
        "sector_losses": findings.sector_losses(own, main.case, baseline),
        "climate_pathways": findings.applied(main.pathways, first),
    }
    gap = max(
        abs(path[name][0] - opening.metrics[name]) / max(opening.metrics["assets"], 1.0)
        for name in ("best_estimate", "risk_margin", "own_funds", "scr")
    )
    same = Check("opening_equals_valuation", gap <= ROUNDING, {"gap": gap, "limit": ROUNDING})
    valued = [date for date in dates if date.year != first or date.pathway == baseline]
    return (
        Result({"dates_valued": len(valued)}, tables, [same])
        | findings.limits(path, settings.limits)
        | opening
        | findings.later_verdicts(valued, opening.warnings)
    )


def _exposure(main: _Prepared, settings: OrsaSettings, inputs: Mapping[str, Dataset]) -> Result:
    finest = case_of(main.case.name._replace(strategy="constant", granularity=22), settings, inputs)
    table = findings.exposure(finest.inputs["assets"].table, finest.codes, settings.sector_map)
    blank = pl.col("sector").is_null() & pl.col("asset_class").is_in(
        ["equity", "corporate_bond", "fund"]
    )
    unclassified, warnings = float(table.filter(blank)["share"].sum()), []
    if unclassified:
        warnings.append(
            f"{unclassified:.1%} of the general fund is in funds, or in equities and corporate "
            "bonds with no sector. They follow the whole market, and do not count as brown."
        )
    brown = float(table.filter(climate_class="brown")["share"].sum())
    return Result({"brown_exposure": brown}, {"climate_exposure": table}, warnings=warnings)


def _add_ons(prepared: list[_Prepared], found: Mapping[Any, Any]) -> Result:
    main = prepared[0]
    rows = [
        each.case.name._asdict() | add_on
        for each in prepared
        for add_on in found.get((_ADD_ONS, *each.case.name), ())
    ]
    if not rows:
        return Result()
    tables = {"climate_add_ons": pl.DataFrame(rows), "dividend_shocks": main.dividend_shocks}
    add_on = max(0.0, *(row["add_on"] for row in found[_ADD_ONS, *main.case.name]))
    scr = found[_OPENING, *main.case.name]["metrics"]["scr"]
    datasets = {}
    if main.pathway_shocks:
        datasets["dividend_shocks"] = shock_set("dividend_shocks", pl.concat(main.pathway_shocks))
    metrics = {"climate_add_on": add_on, "overall_solvency_needs": scr + add_on}
    return Result(metrics, tables, datasets=datasets)


def _example(options: ExampleOptions) -> Mapping[str, bytes]:
    from perenne.studies.examples.orsa import files

    return files(options)


KIND = StudyKind(
    name="orsa",
    description="Carry the fund along climate pathways, with its full solvency in every year",
    settings=OrsaSettings,
    inputs={**valuation.KIND.inputs, **PATHWAY_INPUTS},
    calculate=calculate,
    example=_example,
    tables={**valuation.KIND.tables, **findings.TABLES},
    headline=(
        "own_funds",
        "scr",
        "solvency_ratio",
        "lowest_solvency_ratio",
        "limits_breached",
        "climate_add_on",
        "overall_solvency_needs",
        "dates_valued",
    ),
)
