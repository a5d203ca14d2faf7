"""The `orsa` study: the full solvency position in every year of each climate pathway."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from dataclasses import replace as with_fields
from functools import partial
from typing import Any

import polars as pl
from msgspec.structs import replace

from perenne.climate.pathways.pathway import Pathway, between, differing_drivers, with_indices
from perenne.company.assembly import assemble
from perenne.company.settings import ValuationSettings, shock_sets_in
from perenne.datasets import Dataset
from perenne.errors import Fault, Faults, InputError
from perenne.findings import Finding
from perenne.formats.insurer.shock_sets import shock_set
from perenne.messages import Message
from perenne.orsa.climate import recalibrated
from perenne.orsa.climate.cases import Case, CaseName, case_names, case_of, own_strategy
from perenne.orsa.climate.generators import generator_findings
from perenne.orsa.climate.pathways import PathwaySet, pathways_of, valued_years, warming_findings
from perenne.orsa.results import add_ons, climate, managed, materiality
from perenne.orsa.results import tables as orsa_tables
from perenne.orsa.results.limits import against_limits
from perenne.orsa.results.tables import Date
from perenne.orsa.results.verdicts import later_verdicts
from perenne.orsa.routes import Planner, Route, opening_stage, route_findings
from perenne.orsa.schedule import Schedule
from perenne.orsa.settings import CapitalPolicy, OrsaSettings
from perenne.orsa.stages import Stage, solvency_at
from perenne.parallel.journal import Journal
from perenne.parallel.workers import as_finished, workers_of
from perenne.results import Progress, Result, gap_check, no_progress, within
from perenne.solvency.shock_sets import impacts
from perenne.studies import valuation
from perenne.studies.core.kinds import StudyKind
from perenne.studies.valuing.inputs import PATHWAY_INPUTS, SHOCK_INPUTS
from perenne.studies.valuing.placement import on_one_thread
from perenne.studies.valuing.scenario_count import on_enough_scenarios

ROUNDING = 1e-9
_OPENING, _ADD_ONS, _PATH, _PARTLY = "opening", "add_ons", "path", "partly"
_MANAGED = "managed"


@dataclass(frozen=True, eq=False)
class _Prepared:
    """A case with its pathways, each of which has its index, and its instantaneous shocks."""

    case: Case
    start: Stage
    pathways: list[Pathway]
    dividend_shocks: pl.DataFrame
    pathway_shocks: list[pl.DataFrame]
    supplied_shocks: list[pl.DataFrame]


def _prepare(case: Case, start: Stage, given: PathwaySet, settings: OrsaSettings) -> _Prepared:
    pathways = with_indices(given.pathways, case.index_weights)
    shocks = add_ons.dividend_shocks(given.in_full, case, settings.dividend_model)
    supplied = add_ons.supplied_rows(case, shock_sets_in(case.inputs), settings.sector_map)
    if clashes := sorted({rows["shock"][0] for rows in supplied} & set(shocks["pathway"])):
        cause = Message("names both a pathway and a supplied shock; rename the shock")
        raise InputError(*(Fault("study", cause, None, "inputs.shocks", name) for name in clashes))
    rows = add_ons.pathway_rows(case, shocks)
    return _Prepared(case, start, pathways, shocks, rows, supplied)


def _driver_order(main: _Prepared, settings: OrsaSettings) -> dict[str, list[str]]:
    """For each pathway, the drivers in which it differs from the baseline."""
    if not settings.driver_years:
        return {}
    years, (baseline, *others) = (
        max(settings.driver_years) - main.start.company.date.year,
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


def _laid_out(
    settings: OrsaSettings, inputs: Mapping[str, Dataset]
) -> tuple[list[_Prepared], PathwaySet, Planner, list[int]]:
    """Every case, the main one first, with the pathways and the years to value."""
    faults = Faults()
    with faults.gathering():
        years = valued_years(settings, {"driver_years": settings.driver_years})
    with faults.gathering():
        planned = impacts.plan(shock_sets_in(inputs), settings.impact)
    with faults.gathering():
        names = case_names(settings, inputs)
        cases = [case_of(name, settings, inputs, settings.divestment_years) for name in names]
        openings = [assemble(settings, case.inputs) for case in cases]
    faults.raise_any()
    held = sorted({code for case in cases for code in case.index_weights})
    company, market = openings[0]
    given = pathways_of(settings, inputs, company.main_fund, market, settings.pathways, held)
    prepared = [
        _prepare(case, opening_stage(case, *opening), given, settings)
        for case, opening in zip(cases, openings, strict=True)
    ]
    if planned.cases and names[0].granularity == 22:
        beside = recalibrated.Recalibrations(planned, settings.sector_map)
        start = with_fields(prepared[0].start, recalibrations=beside)
        prepared[0] = with_fields(prepared[0], start=start)
    return prepared, given, Planner(settings, inputs, company, given), years


def calculate(
    settings: OrsaSettings, inputs: Mapping[str, Dataset], progress: Progress = no_progress
) -> Result:
    progress(0.0, "Laying out the pathways")
    prepared, given, planner, years = _laid_out(settings, inputs)
    main = prepared[0]
    company, market = main.start.company, main.start.market
    routes = _routes(prepared, planner, settings, years)
    every_year = range(company.date.year + 1, max(years, default=0) + 1)
    managed_routes = {
        (_MANAGED, pathway.name): planner.route(main.case, main.start, pathway, every_year)
        for pathway in main.pathways
        if settings.capital_policy != CapitalPolicy()
    }

    journal = Journal(on_one_thread(settings), inputs)
    with workers_of(settings.engine) as workers:
        plain = workers.submit(valuation.valuation, *_plain_valuation(settings, main.case))
        schedule = Schedule(workers, journal)
        for each in prepared:
            schedule.at_opening((_OPENING, *each.case.name), solvency_at, each.start)
        schedule.along(routes)
        schedule.managed(managed_routes, (_OPENING, *main.case.name), settings.capital_policy)
        for each in prepared:
            if shocks := each.pathway_shocks + each.supplied_shocks:
                name = (_ADD_ONS, *each.case.name)
                schedule.at_opening(name, add_ons.add_ons, each.start, shocks)
        waiting = partial(progress, 0.01, "The opening valuation")
        ((_, opening),) = as_finished(workers, {_OPENING: plain}, waiting)
        found = schedule.results(within(progress, 0.02, 0.99))

    findings = [*given.findings, *warming_findings(given.pathways)]
    findings += route_findings(settings, company, market)
    findings += generator_findings(market, [pathway.name for pathway in given.pathways])
    findings += _main_case_findings(main.case.name, inputs)
    result = Result(tables={"climate_sources": given.sources}, warnings=findings)
    result |= _paths(prepared, found, years, settings, opening)
    result |= _exposure(prepared[0], settings, inputs) | _add_ons(prepared, found)
    own_funds, threshold = result.metrics["own_funds"], settings.materiality_threshold
    risks = materiality.materiality(result.tables, company, own_funds, threshold)
    result |= Result({"materiality_threshold": threshold}, {"climate_materiality": risks})
    if managed_routes:
        first = found[_OPENING, *main.case.name]
        dates = [
            Date(main.case.name, pathway, year, found.get((_MANAGED, pathway, year), first))
            for _, pathway in managed_routes
            for year in (company.date.year, *every_year)
        ]
        result |= managed.managed(dates, settings.limits)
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


def _main_case_findings(main: CaseName, inputs: Mapping[str, Dataset]) -> Iterator[Finding]:
    reallocated = main.portfolio != "own" or "allocation" in inputs
    differences = {
        Message("holds other equities than the insurer does"): reallocated,
        Message("follows another strategy than the assumptions"): main.strategy
        != own_strategy(inputs),
        Message("merges the sectors of equities"): main.granularity != 22,
    }
    if found := [text for text, differs in differences.items() if differs]:
        yield Finding(
            "main_case_not_actual",
            "serious",
            "The main case {differences:and}: its opening figures and templates are not for "
            "reporting.",
            differences=found,
        )
    if main.granularity != 22 and shock_sets_in(inputs):
        yield Finding(
            "merged_sectors_give_add_ons",
            "note",
            "With merged sectors in the main case, the shock sets give add-ons alone. For their "
            "costs and recalibrations, put 22 first in granularities.",
            about="granularities",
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
    path, figures = orsa_tables.solvency_path(own), orsa_tables.figures(dates)
    tables = {
        "solvency_path": path,
        "orsa_figures": figures,
        "orsa_comparisons": orsa_tables.comparisons(figures, baseline),
        "orsa_drivers": orsa_tables.drivers(chains),
        **orsa_tables.accounts(own, first),
        **recalibrated.tables((date.pathway, date.year, date.found) for date in own),
        "sector_losses": climate.sector_losses(own, main.case, baseline),
        "climate_pathways": climate.applied(main.pathways, first),
    }
    gap = max(
        abs(path[name][0] - opening.metrics[name]) / max(opening.metrics["assets"], 1.0)
        for name in ("best_estimate", "risk_margin", "own_funds", "scr")
    )
    same = gap_check("opening_equals_valuation", gap, ROUNDING)
    valued = [date for date in dates if date.year != first or date.pathway == baseline]
    return (
        Result({"dates_valued": len(valued)}, tables, [same])
        | against_limits(path, settings.limits)
        | managed.with_bridge(own, "own_funds_bridge")
        | opening
        | later_verdicts(valued, opening.findings)
    )


def _exposure(main: _Prepared, settings: OrsaSettings, inputs: Mapping[str, Dataset]) -> Result:
    finest = case_of(main.case.name._replace(strategy="constant", granularity=22), settings, inputs)
    table = climate.exposure(finest.inputs["assets"].table, finest.codes, settings.sector_map)
    blank = pl.col("sector").is_null() & pl.col("asset_class").is_in(
        ["equity", "corporate_bond", "fund"]
    )
    unclassified, findings = float(table.filter(blank)["share"].sum()), []
    if unclassified:
        no_sector = Finding(
            "holdings_without_sector",
            "note",
            "{share:.1%} of the general fund is in funds, or in equities and corporate bonds with "
            "no sector. They follow the whole market, and do not count as brown.",
            about="inputs.assets",
            share=unclassified,
        )
        findings.append(no_sector)
    brown = float(table.filter(climate_class="brown")["share"].sum())
    return Result({"brown_exposure": brown}, {"climate_exposure": table}, warnings=findings)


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


KIND = StudyKind(
    name="orsa",
    description="Carry the fund along climate pathways, with its full solvency in every year",
    settings=OrsaSettings,
    inputs={**valuation.KIND.inputs, **PATHWAY_INPUTS},
    calculate=on_enough_scenarios(calculate),
    check=_laid_out,
    tables={
        **valuation.KIND.tables,
        **orsa_tables.TABLES,
        **recalibrated.TABLES,
        **materiality.TABLES,
        **managed.TABLES,
    },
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
    suggested={"plan": {"constant_balance_sheet": True}},
)
