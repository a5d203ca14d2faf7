"""Drop a file, see how it was read and its faults, then store it."""

from pathlib import PurePath
from typing import Any

import polars as pl

from perenne.datasets import Dataset, Reading
from perenne.errors import Fault, InputError
from perenne.formats import mappings
from perenne.studies.core.kinds import dataset_kinds
from perenne_api.http import transfers
from perenne_api.services import received, studies, uploads
from perenne_api.web import grids
from perenne_api.web.addresses import of_version
from perenne_api.web.forms.fields import Form
from perenne_api.web.forms.shapes import shape_of
from perenne_api.web.routing import BOTH, Route
from perenne_api.web.visit import Answer, Visit
from perenne_db import datasets, versions
from perenne_db.paging import Window


def upload(visit: Visit) -> Answer:
    store, actor = visit.store, visit.actor
    reading = Form(visit, shape_of(Reading), "reading", {})
    shown: dict[str, Any] = {"found": None}
    if reading.sent:
        with visit.attempt():
            if visit.file is None:
                raise InputError(Fault("", visit.say("Choose a file")))
            kind, mapping = visit.typed("kind") or None, _mapping(visit, reading)
            name = visit.typed("name").strip() or datasets.name_from(PurePath(visit.file.name).stem)
            if visit.typed("store"):
                stored = transfers.read_apart(
                    visit.request,
                    received.upload,
                    visit.file,
                    actor,
                    name,
                    kind,
                    visit.entity(),
                    mapping,
                )
                return visit.redirect(of_version(stored, stored="yes"))
            found = transfers.read_apart(visit.request, received.inspect, visit.file, kind, mapping)
            rows = grids.filled(pl.DataFrame(found.first_rows))
            shown = {
                "found": found,
                "stored_as": name,
                "grid": grids.laid_out(visit, rows, found.kind),
                "values": grids.keyed_values(visit, found.document),
            }
    if not visit.posted:
        visit.request.app.state.pool.prepare(dataset_kinds)  # While the user chooses a file.
    held = versions.list_versions(store, actor, Window(200), kind=mappings.KIND.name)
    return visit.page(
        "upload.html",
        kinds=sorted(dataset_kinds()),
        mappings=list(dict.fromkeys(version.reference for version in held.items)),
        reading=reading.fields(),
        **shown,
    )


def _mapping(visit: Visit, reading: Form) -> Dataset | None:
    options = reading.values() | {mappings.BASE: visit.typed("mapping")}
    find = studies.stored_in(visit.store, visit.actor, visit.entity())
    return uploads.mapping_with({key: value for key, value in options.items() if value}, find)


PAGES = [
    Route("/data/upload", upload, BOTH, "analyst", heavy=True, lane="uploads", takes_file=True)
]
