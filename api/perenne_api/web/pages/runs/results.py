"""A finished run: its report, its figures and tables, its inputs, and its downloads."""

from typing import Literal

from perenne_api.http import transfers
from perenne_api.reports import MEDIA_TYPES, FileFormat
from perenne_api.reports.assembly import report_of
from perenne_api.reports.page import notice_html
from perenne_api.reports.words.labels import kind_of_figures, metric_unit, money_of
from perenne_api.reports.words.setting_words import settings_of
from perenne_api.services import downloads
from perenne_api.services.table_files import Download
from perenne_api.web import sessions
from perenne_api.web.pages.runs.following import RUN, progress, run_page
from perenne_api.web.pages.runs.links import links_of, of_metric
from perenne_api.web.pages.runs.tracing import traceable
from perenne_api.web.routing import Route
from perenne_api.web.tables import grids, workbooks
from perenne_api.web.visit import Answer, Visit
from perenne_db.contents import results, runs, versions
from perenne_db.paging import Window

_FOLLOWERS = Window(10)


def report(visit: Visit, run: str) -> Answer:
    found = visit.run(run)
    if found.status != "succeeded":
        return progress(visit, found)
    view = downloads.run_view(visit.store, visit.actor, run)
    content = report_of(view)
    sections = visit.drawn(content.sections, links_of(found, traceable(view.result)))
    shown = {"report": content, "notice": notice_html(content, visit.keyless)}
    return run_page(visit, "runs/report.html", found, sections=sections, **shown)


def tables(visit: Visit, run: str) -> Answer:
    found = visit.run(run)
    kind = kind_of_figures(found.kind, found.study)
    metrics = [
        (name, visit.show(value, metric_unit(name, kind)), of_metric(found, name))
        for name, value in found.metrics.items()
    ]
    return run_page(visit, "runs/tables.html", found, metrics=metrics, money=money_of(kind))


def table(visit: Visit, run: str, name: str) -> Answer:
    found = visit.run(run)
    rows = results.scan(visit.store, visit.actor, run, name)
    grid = grids.browse(visit, rows, name, found.kind, links_of(found))
    return run_page(visit, "runs/table.html", found, table=name, grid=grid, segment=None)


def inputs(visit: Visit, run: str) -> Answer:
    """Lineage: where each input came from, and where each output went."""
    store, actor = visit.store, visit.actor
    found, figure = visit.run(run), visit.asked("figure")
    makers = {
        role: versions.get_version(store, actor, version.reference, version.entity).produced_by
        for role, version in found.inputs.items()
    }
    users = {
        role: runs.list_runs(store, actor, _FOLLOWERS, entity=v.entity, dataset=v.reference)
        for role, v in found.outputs.items()
    }
    settings = {key: value for key, value in found.study.items() if key not in ("kind", "inputs")}
    return run_page(
        visit,
        "runs/inputs.html",
        found,
        figure=figure if figure in found.metrics else None,
        unit=metric_unit(figure, kind_of_figures(found.kind, found.study)),
        makers=makers,
        users=users,
        settings=grids.worded_values(visit, settings_of(found.kind), settings),
    )


def download_table(visit: Visit, run: str, name: str) -> Answer:
    form: Download = visit.choice("format", Download) or "csv"
    rows = results.scan(visit.store, visit.actor, run, name)
    if form == "xlsx":
        sheet = workbooks.of_table(visit, rows, name, visit.run(run).kind)
        return workbooks.response([sheet], f"{run}-{name}")
    return transfers.table_response(rows, form, f"{run}-{name}", visit.language.code)


def report_tables(visit: Visit, run: str) -> Answer:
    sections = report_of(downloads.run_view(visit.store, visit.actor, run)).sections
    return workbooks.response(list(workbooks.of_sections(sections, visit.language.on_paper())), run)


def download(visit: Visit, run: str) -> Answer:
    """The report as one file, the workbook, or the evidence pack."""
    store, actor = visit.store, visit.actor
    forms = Literal["html", "xlsx", "pdf", "docx", "zip"]
    form: FileFormat | Literal["zip"] = visit.choice("format", forms) or "html"
    if form == "zip":
        return transfers.pack_response(store, actor, run)
    code = sessions.language_of(visit.request)
    content = downloads.report(store, actor, run, form, code)
    return transfers.download(content, MEDIA_TYPES[form], f"{run}.{form}")


PAGES = [
    Route(RUN, report, heavy=True),
    Route(f"{RUN}/tables", tables),
    Route(f"{RUN}/tables/{{name:str}}", table, heavy=True),
    Route(f"{RUN}/tables/{{name:str}}/download", download_table, heavy=True),
    Route(f"{RUN}/report/download", report_tables, heavy=True),
    Route(f"{RUN}/inputs", inputs),
    Route(f"{RUN}/download", download, heavy=True),
]
