"""Edit mappings and shock sets. Saving stores a new version and changes no other."""

import csv
import io
import json
from dataclasses import replace
from typing import Any

from perenne.datasets import Dataset, Reading, Source
from perenne.errors import Fault, InputError
from perenne.formats.insurer import shock_sets
from perenne.formats.reading.columns import Column
from perenne.messages import Message
from perenne.studies.core.kinds import dataset_kinds
from perenne_api.web.addresses import address, of_version
from perenne_api.web.forms.fields import Form
from perenne_api.web.forms.shapes import Shape, shape_of
from perenne_api.web.routing import BOTH, Route
from perenne_api.web.visit import Answer, Visit
from perenne_db.contents import datasets
from perenne_db.errors import Conflict, NotFound

EDITABLE = ("assumptions", "mapping", "shock_set")
MOST_SHOCK_ROWS = 1000


def edit(visit: Visit, entity: str, reference: str) -> Answer:
    held = datasets.load(visit.store, visit.actor, reference, entity)
    if held.dataset.kind not in EDITABLE:
        raise Conflict(Message("Download this dataset, change the file and upload it"))
    if held.dataset.kind == "assumptions":
        return visit.redirect(address("assumptions", entity=entity, **{"from": reference}))
    return _edit(visit, held.dataset, held.name, reference, entity)


def new_shock_set(visit: Visit) -> Answer:
    """From nothing, or from a published set."""
    start, builtins = visit.asked("from"), dataset_kinds()["shock_set"].builtins
    if start and start not in builtins:
        raise NotFound(Message("there is no built-in shock set {start}", start=start))
    dataset = builtins[start]() if start else Dataset("shock_set", "")
    return _edit(visit, dataset, datasets.name_from(start or "shocks"), start, None)


def _edit(visit: Visit, original: Dataset, name: str, origin: str, entity: str | None) -> Answer:
    if original.table.height > MOST_SHOCK_ROWS:
        raise Conflict(Message("Download this dataset, change the file and upload it"))
    tabular = original.kind == "shock_set"
    if tabular:
        rows = original.table.to_dicts() or [{}]
        form = Form(visit, _SHOCK_SET, "values", {"rows": rows})
    else:
        form = Form(visit, shape_of(Reading), "values", original.document)
    if form.sent:
        with visit.attempt():
            source = f"form, from {origin}" if origin else "form"
            read = _shock_set if tabular else _document
            edited = replace(read(original, form.values(), source), notes=())
            chosen = visit.typed("name").strip()
            saved = datasets.save(
                visit.store, visit.actor, chosen, edited, entity or visit.entity()
            )
            parts = ("differences",) if saved.version > 1 else ()
            return visit.redirect(of_version(saved, *parts, stored="yes"))
    return visit.page(
        "data/edit_shocks.html" if tabular else "data/edit.html",
        form=form.fields(),
        origin=origin,
        entity=entity,
        stored_as=visit.form.get("name", name),
        builtins=list(dataset_kinds()["shock_set"].builtins),
        sizes=shock_sets.SIZES,
        selectors=shock_sets.SELECTORS,
    )


def _document(original: Dataset, values: dict[str, Any], source: str) -> Dataset:
    return dataset_kinds()[original.kind].read(Source(source, json.dumps(values).encode()))


def _shock_set(original: Dataset, values: dict[str, Any], source: str) -> Dataset:
    """The rows pass the checks of a file. The original's caveats stay with them."""
    text = io.StringIO()
    writer = csv.DictWriter(text, [column.name for column in shock_sets.COLUMNS])
    writer.writeheader()
    writer.writerows(values["rows"])
    reading = Reading(decimal="point", separator="comma", encoding="utf-8")
    try:
        dataset = shock_sets.read_shock_set(Source(source, text.getvalue().encode(), reading))
    except InputError as error:
        raise InputError(*map(_in_form, error.faults)) from error
    return replace(dataset, document=original.document)


def _in_form(fault: Fault) -> Fault:
    """The file's first row is its header."""
    key = f"rows.{fault.row - 1}.{fault.column}" if fault.row and fault.column else None
    return Fault("", fault.cause, column=key, value=fault.value)


def _shape(column: Column) -> Shape:
    shape = Shape("text", column.name, column.description, not column.required, column.default)
    if column.type == "rate":
        return replace(shape, kind="number", least=column.minimum, most=column.maximum)
    choices = (True, False) if column.type == "boolean" else column.choices
    return replace(shape, kind="choice", choices=choices) if choices else shape


_ROW = Shape("group", parts=tuple(map(_shape, shock_sets.COLUMNS)))
_SHOCK_SET = Shape("group", parts=(Shape("rows", "rows", parts=(_ROW,)),))

PAGES = [
    Route("/data/{entity:str}/{reference:str}/edit", edit, BOTH, "analyst"),
    Route("/data/shock-set", new_shock_set, BOTH, "analyst"),
]
