"""The guided import: send a file once, say how to read it until it has no fault, then store it."""

import hashlib
import json
from typing import Any

from perenne.errors import Fault, InputError
from perenne.formats.mappings import KIND as MAPPING
from perenne.messages import Message
from perenne.studies.core.kinds import dataset_kinds
from perenne_api.http import transfers
from perenne_api.http.common import EXCEL
from perenne_api.intake.tables import arrival, examination, mappings
from perenne_api.intake.tables.layouts import TEMPLATES
from perenne_api.intake.tables.templates import template
from perenne_api.intake.tables.waiting import Upload, Waiting
from perenne_api.web.addresses import address, of_version
from perenne_api.web.forms.fields import Form
from perenne_api.web.pages.intake import choices, workbench
from perenne_api.web.pages.intake.checked import Checked
from perenne_api.web.pages.intake.road import FILES, latest, road
from perenne_api.web.routing import BOTH, Route
from perenne_api.web.tables import grids
from perenne_api.web.visit import Answer, Visit
from perenne_db.contents import versions
from perenne_db.errors import NotFound
from perenne_db.paging import Window


def start(visit: Visit) -> Answer:
    store, actor, entity = visit.store, visit.actor, visit.entity()
    if visit.posted:
        with visit.attempt():
            upload = _arrived(visit, entity)
            if visit.typed("store"):  # By a client that wants no preview.
                return _store(visit, upload)
            return visit.redirect(address("import", upload.key))
    else:
        visit.request.app.state.pool.prepare(dataset_kinds)  # While the user chooses a file.
    reference = visit.asked("stored")
    stored = versions.get_version(store, actor, reference, entity) if reference else None
    way = road(visit, entity, stored)
    step = way.next.kind if stored else visit.asked("step") or visit.asked("kind")
    return visit.page(
        "intake/import.html",
        entity=entity,
        road=way,
        stored=stored,
        expected=step if step in FILES else "",
        kinds=sorted(dataset_kinds(), key=visit.name),
        templates={name: title for name, (title, _) in TEMPLATES.items()},
        waiting=_waiting(visit).of(actor),
    )


def download_template(visit: Visit, kind: str) -> Answer:
    if kind not in TEMPLATES:
        raise NotFound(Message("there is no template {name}", name=kind))
    return transfers.download(template(kind, visit.language), EXCEL, f"{kind}.xlsx")


def check(visit: Visit, name: str) -> Answer:
    upload, options = _waiting(visit).get(visit.actor, name), None
    if visit.typed("discard"):
        _waiting(visit).discard(upload.key)
        return visit.redirect(address("import", entity=upload.entity))
    if visit.file:
        return visit.redirect(address("import", _replaced(visit, upload).key))
    if visit.posted and not visit.typed("seen"):
        return visit.redirect(address("import", upload.key))
    if visit.posted:
        shape = choices.options_shape(bool(visit.typed("lists")))
        options = Form(visit, shape, "reading", upload.reading)
        if options.sent:
            with visit.attempt():
                _revise(visit, upload, options)
                if (
                    visit.typed("store")
                    and _seal(upload) == visit.typed("seen")
                    and not visit.faults
                ):
                    return _store(visit, upload)
            if not visit.faults:
                unstored = "yes" if visit.typed("store") else None
                return visit.redirect(address("import", upload.key, unstored=unstored))
    return _page(visit, upload, options)


def _waiting(visit: Visit) -> Waiting:
    waiting: Waiting = visit.request.app.state.waiting
    return waiting


def _kind(visit: Visit) -> str:
    if visit.typed("kind") not in ("", *dataset_kinds()):
        raise InputError(Fault("kind", visit.say("is not one of the choices")))
    return visit.typed("kind")


def _arrived(visit: Visit, entity: str) -> Upload:
    if visit.file is None:
        raise InputError(Fault("", visit.say("Choose a file")))
    store, actor, name = visit.store, visit.actor, visit.typed("name").strip()
    said = (name, _kind(visit), visit.typed("expected"))
    found = transfers.read_apart(visit.request, arrival.recognise, visit.file, actor, entity, *said)
    reading = mappings.reading_of(store, actor, entity, found.mapping)
    upload = _waiting(visit).add(actor, entity, visit.file)
    upload.kind, upload.mapping, upload.reading = found.kind, found.mapping, reading
    upload.name = name or arrival.default_name(found.kind, upload.file.name)
    return upload


def _replaced(visit: Visit, old: Upload) -> Upload:
    """By a corrected file, which is read in the same way."""
    assert visit.file is not None
    _waiting(visit).discard(old.key)
    new = _waiting(visit).add(visit.actor, old.entity, visit.file)
    new.kind, new.name, new.mapping, new.reading = old.kind, old.name, old.mapping, old.reading
    return new


def _revise(visit: Visit, upload: Upload, options: Form) -> None:
    kind, mapping, name = _kind(visit), visit.typed("mapping"), visit.typed("name").strip()
    usual = name in ("", arrival.default_name(upload.kind, upload.file.name))
    upload.name = arrival.default_name(kind, upload.file.name) if usual else name
    if kind != upload.kind or mapping != upload.mapping:
        mapping = mapping if mapping != upload.mapping else ""
        upload.reading = mappings.reading_of(visit.store, visit.actor, upload.entity, mapping)
        upload.kind, upload.mapping = kind, mapping
        return
    listed = choices.reading_from(visit, upload.reading) if visit.typed("lists") else {}
    upload.reading = {key: value for key, value in (listed | options.values()).items() if value}


def _seal(upload: Upload) -> str:
    """Of what a page showed: nothing else may be stored from it."""
    shown = json.dumps([upload.kind, upload.reading], sort_keys=True)
    return hashlib.sha256(shown.encode()).hexdigest()


def _store(visit: Visit, upload: Upload) -> Answer:
    actor, entity = visit.actor, upload.entity
    if upload.kind == "assumptions" and (last := _previous(visit, upload)):
        seen = _examined(visit, upload)
        if seen.found is None:
            raise InputError(*seen.faults)
        _waiting(visit).discard(upload.key)
        return workbench.review_of(visit, last, seen.found.document, upload.file.name)
    how = (upload.name, upload.kind, upload.reading, upload.mapping)
    task = mappings.store_with_mapping
    stored = transfers.read_apart(visit.request, task, upload.file, actor, entity, *how)
    _waiting(visit).discard(upload.key)
    if stored.kind in FILES:
        return visit.redirect(address("import", stored=stored.reference, entity=entity))
    return visit.redirect(of_version(stored, stored="yes"))


def _previous(visit: Visit, upload: Upload) -> versions.VersionDetail | None:
    last = latest(visit, upload.entity, upload.kind, upload.name) if upload.kind else None
    return (
        versions.get_version(visit.store, visit.actor, last.reference, last.entity)
        if last
        else None
    )


def _examined(visit: Visit, upload: Upload) -> examination.Examination:
    how = (upload.kind, upload.reading)
    try:
        return transfers.read_apart(visit.request, examination.examine, upload.file, *how)
    except InputError as error:  # It took too long, or too much memory.
        return examination.Examination(upload.reading, faults=list(error.faults))


def _page(visit: Visit, upload: Upload, options: Form | None) -> Answer:
    store, actor, seen = visit.store, visit.actor, _examined(visit, upload)
    upload.reading = seen.reading
    shape = choices.options_shape(bool(seen.columns))
    if options is None or options.shape != shape:
        options = Form(visit, shape, "reading", upload.reading)
    held = versions.list_versions(
        store, actor, Window(200), entity=upload.entity, kind=MAPPING.name
    )
    document: dict[str, Any] = seen.found.document if seen.found else {}
    return visit.page(
        "intake/check.html",
        upload=upload,
        seen=seen,
        seal=_seal(upload),
        checked=Checked(visit, upload.kind, seen, _previous(visit, upload)),
        road=road(visit, upload.entity),
        options=options.fields(),
        kinds=sorted(dataset_kinds(), key=visit.name),
        mappings={version.reference: version for version in held.items},
        values=[]
        if seen.columns or upload.kind == "assumptions"
        else grids.keyed_values(visit, document),
    )


def _taking_a_file(path: str, answer: Any) -> Route:
    return Route(path, answer, BOTH, "analyst", heavy=True, lane="uploads", takes_file=True)


PAGES = [
    _taking_a_file("/import", start),
    _taking_a_file("/data/upload", start),
    _taking_a_file("/import/{name:str}", check),
    Route("/import/templates/{kind:str}", download_template, role="analyst"),
]
