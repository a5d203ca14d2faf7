"""Dataset versions: what each holds, how it was read, what changed, and which runs used it."""

from typing import Any, Literal

from perenne.datasets import ROW
from perenne.studies.core.kinds import dataset_kinds
from perenne_api.http import common, transfers
from perenne_api.services import downloads
from perenne_api.services.table_files import FileFormat
from perenne_api.web.addresses import of_version
from perenne_api.web.pages.editing import EDITABLE
from perenne_api.web.pages.intake import history
from perenne_api.web.pages.intake.road import road
from perenne_api.web.routing import BOTH, Route
from perenne_api.web.tables import grids
from perenne_api.web.visit import PAGE_ROWS, Answer, Visit
from perenne_db.contents import comparison, datasets, runs, versions
from perenne_db.evidence import reviews
from perenne_db.operations import keys
from perenne_db.paging import Window

_SIBLINGS = Window(200)


def listing(visit: Visit) -> Answer:
    found = versions.list_versions(
        visit.store,
        visit.actor,
        visit.window(),
        review=visit.choice("review", reviews.State),
        **visit.filters("search", "kind", "entity", "name"),
    )
    return visit.page(
        "data/list.html",
        versions=found,
        kinds=sorted(dataset_kinds()),
        pseudonyms=keys.in_use(visit.store, "pseudonyms"),
    )


def contents(visit: Visit, entity: str, reference: str) -> Answer:
    version = versions.get_version(visit.store, visit.actor, reference, entity)
    if history.has_grids(version):
        return _page(visit, "intake/values.html", version, **history.values_of(visit, version))
    grid = None
    if version.column_types and visit.may_read(version.column_types):
        table = datasets.scan(visit.store, visit.actor, reference, entity)
        grid = grids.browse(visit, table, version.kind)
    values = grids.keyed_values(visit, version.document)
    return _page(visit, "data/contents.html", version, grid=grid, values=values)


def differences(visit: Visit, entity: str, reference: str) -> Answer:
    store, actor = visit.store, visit.actor
    version = versions.get_version(store, actor, reference, entity)
    held = versions.list_versions(store, actor, _SIBLINGS, entity=entity, name=version.name)
    before = f"{version.name}@{version.version - 1}" if version.version > 1 else ""
    against, values, rows = visit.asked("against") or before, [], []
    worded = None
    if against:
        old, new = (
            datasets.load(store, actor, r, entity, whole=False).dataset
            for r in (against, reference)
        )
        values = [
            (found.key.partition(".")[2], grids.plain_values(visit, found.values))
            for found in comparison.input_differences("input", [old, new])
        ]
        if history.has_grids(old) and history.has_grids(new):
            worded = history.differences(visit, old.document, new.document)
        changed = zip((against, reference), comparison.changed_rows(old, new), strict=True)
        rows = [
            (side, part.height, grids.laid_out(visit, grids.filled(part.head(PAGE_ROWS)), old.kind))
            for side, part in changed
            if part.height
        ]
    shown = {"held": held, "against": against, "values": values, "rows": rows}
    return _page(visit, "data/differences.html", version, worded=worded, **shown)


def reasons(visit: Visit, entity: str, reference: str) -> Answer:
    version = versions.get_version(visit.store, visit.actor, reference, entity)
    if not history.has_grids(version):
        return visit.redirect(of_version(version, "differences"))
    return _page(visit, "intake/history.html", version, **history.history_of(visit, version))


def lineage(visit: Visit, entity: str, reference: str) -> Answer:
    store, actor = visit.store, visit.actor
    version = versions.get_version(store, actor, reference, entity)
    used = runs.list_runs(store, actor, visit.window(), entity=entity, dataset=version.reference)
    return _page(visit, "data/lineage.html", version, used=used)


def review(visit: Visit, entity: str, reference: str) -> Answer:
    store, actor = visit.store, visit.actor
    version = versions.get_version(store, actor, reference, entity)
    if visit.posted:
        with visit.attempt():
            decision, comment = visit.choice("decision", reviews.Decision), visit.typed("comment")
            versions.review_version(store, actor, reference, decision or "submit", comment, entity)
            return visit.redirect(of_version(version, "review"))
    steps = reviews.next_steps(actor, version.author, version.reviews)
    return _page(visit, "data/review.html", version, decisions=steps)


def download(visit: Visit, entity: str, reference: str) -> Answer:
    form: FileFormat = visit.choice("format", Literal["csv", "parquet", "json", "xlsx"]) or "csv"
    if versions.get_version(visit.store, visit.actor, reference, entity).column_types:
        rows = datasets.scan(visit.store, visit.actor, reference, entity).drop(ROW, strict=False)
        return transfers.table_response(rows, form, reference, visit.language.code)
    dataset = datasets.load(visit.store, visit.actor, reference, entity, whole=False).dataset
    content = downloads.dataset_file(dataset, form, visit.language.code)
    media_type = common.EXCEL if form == "xlsx" else common.TABLE_TYPES[form]
    return transfers.download(content, media_type, f"{reference}.{form}")


def _page(visit: Visit, template: str, version: versions.VersionDetail, **values: Any) -> Answer:
    leads_on = visit.asked("stored") and version.kind == "assumptions"
    onward = road(visit, version.entity, version).next if leads_on else None
    editable = version.kind in EDITABLE
    return visit.page(template, version=version, editable=editable, onward=onward, **values)


_VERSION = "/data/{entity:str}/{reference:str}"
PAGES = [
    Route("/data", listing),
    Route(_VERSION, contents, heavy=True),
    Route(f"{_VERSION}/differences", differences, heavy=True),
    Route(f"{_VERSION}/history", reasons, heavy=True),
    Route(f"{_VERSION}/lineage", lineage),
    Route(f"{_VERSION}/review", review, BOTH),
    Route(f"{_VERSION}/download", download, heavy=True),
]
