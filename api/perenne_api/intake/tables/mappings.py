"""The mapping of an import: stored beside its file's version, and found again for the next one."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.formats import mappings
from perenne.formats.reading.headers import Header
from perenne.messages import Message
from perenne.studies.core.recognition import read_any
from perenne_api.intake.tables.layouts import LAYOUTS
from perenne_api.services.received import Received
from perenne_api.services.studies import stored_in
from perenne_db.access import Actor, checked_name
from perenne_db.contents import datasets, versions
from perenne_db.paging import Window
from perenne_db.privacy.contracts import PERSONAL
from perenne_db.store import Store

_NAMED = re.compile(
    "(?:Its mapping is kept as|Read with the mapping|The mapping is built on) "
    rf"({versions.REFERENCE.pattern})"
)
"""In a version's notes, whichever way it was uploaded."""


def mapping_of(reading: Mapping[str, Any], name: str = "import") -> Dataset | None:
    said = {key: value for key, value in reading.items() if value}
    return mappings.mapping_dataset(said, name) if said else None


def require_impersonal(reading: Mapping[str, Any], header: Header | None = None) -> None:
    """Every role reads mappings, and no erasure reaches them."""
    named = {name for key in ("values", "constants", "rows") for name in reading.get(key, ())}
    if header:
        named |= {name for name, at in header.positions.items() if at in header.filters.values()}
    cause = Message("tells who is insured, so no mapping may quote it; change the file itself")
    if personal := sorted(named & set(PERSONAL)):
        raise InputError(*(Fault("", cause, column=name) for name in personal))


def remembered(store: Store, actor: Actor, entity: str, kind: str, name: str) -> str:
    """The mapping of the latest version of that name or, if the name is new, of that kind."""
    for each in (name, None):
        held = versions.list_versions(store, actor, Window(1), entity=entity, kind=kind, name=each)
        for last in held.items:
            notes = versions.get_version(store, actor, last.reference, entity).notes
            return next((found[1] for found in map(_NAMED.match, notes[::-1]) if found), "")
    return ""


def reading_of(store: Store, actor: Actor, entity: str, reference: str) -> dict[str, Any]:
    """A stored mapping as a form holds it, in texts. Its totals were those of another closing."""
    if not reference:
        return {}
    held = dict(stored_in(store, actor, entity)(mappings.KIND, reference).dataset.document)

    def listed(cells: Any) -> list[str]:
        return list(map(str, cells if isinstance(cells, list) else [cells]))

    held |= {
        "values": {n: {k: str(v) for k, v in t.items()} for n, t in held.get("values", {}).items()},
        "constants": {name: str(value) for name, value in held.get("constants", {}).items()},
        "rows": {name: listed(cells) for name, cells in held.get("rows", {}).items()},
        "ignore": listed(held.get("ignore", [])),
        "totals": {},
    }
    return {key: value for key, value in held.items() if value}


def store_with_mapping(
    store: Store,
    file: Received,
    actor: Actor,
    entity: str,
    name: str,
    kind: str,
    reading: dict[str, Any],
    base: str,
) -> versions.Version:
    """A task for the pool. `base` is the stored mapping that the reading started from."""
    actor.require("analyst", Message("store a dataset"))
    require_impersonal(reading)
    name = checked_name(name, "name")
    dataset = read_any(file.source(), kind or None, mapping_of(reading))[1]
    lasting = _lasting(reading, dataset.kind, reading_of(store, actor, entity, base))
    others = versions.list_versions(store, actor, Window(1), entity=entity, name=name).items
    will_be_refused = any(version.kind != dataset.kind for version in others)
    if (mapping := mapping_of(lasting, file.name)) and not will_be_refused:
        kept = datasets.save(store, actor, f"{name[:70]}-mapping", mapping, entity)
        note = Message("Its mapping is kept as {reference}", reference=kept.reference)
        dataset = replace(dataset, notes=(*dataset.notes, note))
    return datasets.save(store, actor, name, dataset, entity)


def _lasting(reading: Mapping[str, Any], kind: str, base: Mapping[str, Any]) -> dict[str, Any]:
    """Without the totals and the corrections of figures, which are one file's."""
    declared = LAYOUTS[kind].columns if kind in LAYOUTS else ()
    figures = {column.name for column in declared if column.read_as not in ("text", "boolean")}
    values = {
        name: {
            code: meant
            for code, meant in codes.items()
            if name not in figures or code in base.get("values", {}).get(name, ())
        }
        for name, codes in reading.get("values", {}).items()
    }
    return {**reading, "totals": {}, "values": {n: codes for n, codes in values.items() if codes}}
