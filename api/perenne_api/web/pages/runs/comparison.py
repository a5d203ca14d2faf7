"""Runs side by side, what differs in their inputs, the bridge, and pathways overlaid."""

import string
from dataclasses import replace
from typing import Any, Literal

import polars as pl

from perenne_api.http import transfers
from perenne_api.reports.content import Block, Chart, Section, Series, Text, Unit, Value, verbatim
from perenne_api.reports.kinds import analysis_of_change
from perenne_api.reports.words.labels import kind_of_figures, metric_unit
from perenne_api.reports.words.language import scale_of
from perenne_api.services import downloads, studies
from perenne_api.services.analysis_of_change import method_for
from perenne_api.services.table_files import Download
from perenne_api.web.addresses import address
from perenne_api.web.pages.closings.review import key_in_words
from perenne_api.web.pages.runs.links import of_metric
from perenne_api.web.routing import POST, Route
from perenne_api.web.tables import grids
from perenne_api.web.visit import Answer, Visit
from perenne_db.contents import comparison, results, runs
from perenne_db.paging import Window

_OFFERED = Window(100)


def compare(visit: Visit) -> Answer:
    store, actor, chosen = visit.store, visit.actor, _chosen(visit)
    if visit.asked("order") == "oldest":  # The list of runs sends them newest first.
        return visit.redirect(address("compare", run=chosen[::-1]))
    found = [visit.run(run) for run in chosen[: comparison.MOST_RUNS]]
    recent = runs.list_runs(store, actor, _OFFERED, status="succeeded").items
    picking: dict[str, Any] = {
        "runs": found,
        "offered": [run for run in recent if run.run not in chosen],
    }
    compared = None
    if len(chosen) > 1:
        with visit.attempt():
            compared = comparison.compare(store, actor, chosen)
    if compared is None:
        return visit.page("runs/compare.html", compared=None, **picking)
    pair = len(found) == 2 and len({(run.kind, run.entity) for run in found}) == 1
    bridge = studies.bridge_between(store, actor, *chosen) if pair else None
    view = None
    if bridge and bridge.status == "succeeded":
        view = downloads.run_view(store, actor, bridge.run)
    has_causes = pair and method_for(found[0].study, found[1].study) == "cause"
    return visit.page(
        "runs/compare.html",
        has_causes=has_causes,
        by_cause=view is not None and "causes" in view.result.tables,
        compared=compared,
        metrics=[_metric(visit, row, found) for row in compared.metrics],
        headline={name for run in found for name in run.headline},
        differences=[(d.key, grids.plain_values(visit, d.values)) for d in compared.differences],
        in_words=lambda key: key_in_words(visit, key, found[0].kind),
        bridgeable=pair and found[0].kind != "analysis_of_change",
        bridge=bridge,
        bridged=view and visit.run(view.run),
        waterfalls=visit.drawn(analysis_of_change.sections(view) if view else []),
        paths=visit.drawn([_pathways(visit, found)]),
        **picking,
    )


def _chosen(visit: Visit) -> list[str]:
    given = visit.request.query_params.getall("run", [])
    return list(dict.fromkeys(run.strip() for run in given if run.strip()))


def _metric(
    visit: Visit, row: comparison.MetricRow, found: list[runs.RunDetail]
) -> tuple[str, list[tuple[str, str | None]], list[str]]:
    """A metric's name, its value and link in each run, and its changes, in their own multiple."""
    units = {metric_unit(row.name, kind_of_figures(run.kind, run.study)) for run in found}
    unit: Unit = units.pop() if len(units) == 1 else "number"
    scale, write = scale_of(unit, row.values), visit.language.with_unit
    values = [
        (write(value, unit, scale), None if value is None else of_metric(run, row.name))
        for run, value in zip(found, row.values, strict=True)
    ]
    moving = replace(scale_of("points" if unit == "ratio" else unit, row.changes), signed=True)
    return row.name, values, [write(change, unit, moving) for change in row.changes[1:]]


def _pathways(visit: Visit, found: list[runs.RunDetail]) -> Section:
    """One chart for each pathway, with a line for each run that followed it."""
    paths = {
        letter: results.load_table(visit.store, visit.actor, run.run, "solvency_path")
        for letter, run in zip(string.ascii_uppercase, found, strict=False)
        if "solvency_path" in run.tables
    }
    names = dict.fromkeys(name for path in paths.values() for name in path["pathway"])
    charts: list[Block] = []
    for name in names:
        followed = {
            letter: dict(rows.select("year", "solvency_ratio").rows())
            for letter, path in paths.items()
            if (rows := path.filter(pl.col("pathway") == name)).height
        }
        years = sorted({year for ratios in followed.values() for year in ratios})
        series = [
            Series(verbatim(letter), [ratios.get(year) for year in years], _style(ratios, years))
            for letter, ratios in followed.items()
        ]
        title = Text("Solvency ratio along {pathway}", {"pathway": Value(name)})
        charts.append(Chart(title, years, "Year", series, "ratio", reference=1, half=True))
    return Section("pathways", "Pathways", charts)


def _style(ratios: dict[int, float], years: list[int]) -> Literal["line", "points"]:
    """A line would vanish between years that its run did not value."""
    return (
        "line" if all(y in ratios for y in years if min(ratios) <= y <= max(ratios)) else "points"
    )


def bridge(visit: Visit) -> Answer:
    ends = [visit.typed("opening"), visit.typed("closing")]
    by_input = visit.typed("by") == "input"
    request = studies.change_between(visit.store, visit.actor, ends[0], ends[1], by_input)
    results.enqueue(visit.store, visit.actor, request)
    return visit.redirect(address("compare", run=ends) + "#bridge")


def table(visit: Visit, name: str) -> Answer:
    chosen = _chosen(visit)
    rows = comparison.side_by_side(visit.store, visit.actor, chosen, name)
    if form := visit.choice("format", Download):
        return transfers.table_response(rows, form, name, visit.language.code)
    kinds = {visit.run(run).kind for run in chosen}
    grid = grids.browse(visit, rows.lazy(), name, "capital" if "capital" in kinds else "")
    return visit.page("runs/compare_table.html", table=name, chosen=chosen, grid=grid)


PAGES = [
    Route("/compare", compare, heavy=True),
    Route("/compare/bridge", bridge, POST, "analyst", heavy=True),
    Route("/compare/tables/{name:str}", table, heavy=True),
]
