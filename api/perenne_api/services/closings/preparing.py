"""Open a closing, and give it inputs, studies and a logo that have been checked."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from perenne.datasets import Dataset, DatasetKind, Source
from perenne.errors import Fault, Faults, InputError
from perenne.formats import mappings
from perenne.formats.settings import suggestion
from perenne.messages import Message
from perenne.studies.core.changes import Changed
from perenne.studies.core.inputs import BUILTIN, builtin
from perenne.studies.core.kinds import study_kind
from perenne_api.services import studies as requests
from perenne_db.access import Actor
from perenne_db.closings import preparation, reading, studies
from perenne_db.closings.changes import require_state
from perenne_db.closings.model import ORSA, STRESSES, VALUATION, Closing
from perenne_db.configuration import MEGABYTE
from perenne_db.contents import datasets, versions
from perenne_db.contents.datasets import Named
from perenne_db.contents.results import Request
from perenne_db.paging import Window
from perenne_db.store import Store

LARGEST_LOGO = 2 * MEGABYTE
_FIRST_YEAR, _LAST_YEAR, _PLAN_YEARS = 2000, 2100, 5
_USUAL_INPUTS = {
    STRESSES: {"shocks": "builtin:standard-stresses"},
    ORSA: {"pathways": "builtin:illustrative"},
}
_READ_WITH = re.compile(
    r"Its mapping is kept as (\S+)|Read with the mapping .*?, whose digest is ([0-9a-f]{64})"
)


def open_closing(
    store: Store, actor: Actor, date: datetime.date, entity: str | None = None
) -> Closing:
    """It starts from the last. The first has the standard stresses, and an ORSA of five years."""
    if not _FIRST_YEAR <= date.year <= _LAST_YEAR:
        cause = Message("must be from {first} to {last}", first=_FIRST_YEAR, last=_LAST_YEAR)
        raise InputError(Fault("date", cause, value=date.isoformat()))
    closing = preparation.start(store, actor, date, entity)
    usual: dict[str, Any] = {
        VALUATION: {},
        STRESSES: {},
        ORSA: {"horizon": date.year + _PLAN_YEARS},
    }
    settings: dict[str, dict[str, Any]] = {}
    inputs: dict[str, Named] = {}
    for kind in (kind for kind in usual if kind not in closing.studies):
        known = study_kind(kind)
        values = {**known.suggested, **usual[kind], "kind": kind, "valuation_date": str(date)}
        settings[kind] = studies.spelt_out(values)
        for role, name in _USUAL_INPUTS.get(kind, {}).items():
            dataset = builtin(known.inputs[role].kind, name)
            inputs[f"{kind}.{role}"] = Named(datasets.name_from(name), dataset)
    if settings:
        pins = datasets.save_all(store, actor, closing.entity, inputs)
        preparation.plan(store, actor, date, closing.entity, pins=pins, settings=settings)
    return reading.get_closing(store, actor, date, closing.entity)


def roles_of(closing: Closing) -> dict[str, DatasetKind]:
    """Each role that the closing's studies can take, and the kind of dataset that it needs."""
    return {
        studies.place_of({"kind": kind, **closing.studies.get(kind, {})}, role): entry.kind
        for kind in (VALUATION, *closing.studies)
        for role, entry in study_kind(kind).inputs.items()
    }


def pin(
    store: Store,
    actor: Actor,
    date: datetime.date,
    references: Mapping[str, str | None],
    entity: str | None = None,
    folder: Path | None = None,
) -> None:
    """By role, a `name@version`, a `builtin:NAME`, a file of `folder`, or None to do without.

    A file is read with the mapping that is pinned for its role.
    """
    closing = _open_for_change(store, actor, date, entity)
    roles = roles_of(closing)
    roles |= {studies.MAPPING + role: mappings.KIND for role in roles}
    references = {  # The valuation's own inputs need not say so.
        f"{VALUATION}.{role}"
        if f"{VALUATION}.{role}" in roles and role in studies.PERIOD_ROLES
        else role: reference
        for role, reference in references.items()
    }
    faults = Faults()
    pins: dict[str, str] = {}
    new: dict[str, Named] = {}
    for role, reference in references.items():
        with faults.gathering():
            if role not in roles and (reference or role not in closing.inputs):
                offered = suggestion(role, [r for r in roles if not r.startswith(studies.MAPPING)])
                cause = Message("unknown input; {suggestion}", suggestion=offered)
                raise InputError(Fault("inputs", cause, column=role))
            if not reference:
                continue
            kind, name = roles[role], datasets.name_from(reference)
            if reference.startswith(BUILTIN):
                new[role] = Named(name, builtin(kind, reference))
            elif folder and not versions.REFERENCE.fullmatch(reference):
                mapping = _mapping_for(store, actor, closing, role, references)
                new[role] = _read(kind, folder / reference, mapping)
            else:
                found = _stored(store, actor, closing.entity, role, kind, reference)
                pins |= {r: v for r, v in found.items() if r == role or r not in references}
    faults.raise_any()
    pins |= datasets.save_all(store, actor, closing.entity, new)
    unpinned = [role for role, reference in references.items() if not reference]
    preparation.plan(store, actor, date, closing.entity, pins=pins, unpinned=unpinned)


def _open_for_change(
    store: Store, actor: Actor, date: datetime.date, entity: str | None
) -> Closing:
    actor.require("analyst", Message("do this to a closing"))
    closing = reading.get_closing(store, actor, date, entity)
    require_state(closing)
    return closing


def _mapping_for(
    store: Store, actor: Actor, closing: Closing, role: str, given: Mapping[str, str | None]
) -> Dataset | None:
    """Without its control totals, which are those of another file."""
    held = closing.pinned.get(studies.MAPPING + role)
    reference = given.get(studies.MAPPING + role, held.reference if held else None)
    if not reference:
        return None
    mapping = datasets.load(store, actor, reference, closing.entity).dataset
    document = {key: value for key, value in mapping.document.items() if key != "totals"}
    return replace(mapping, name=reference, document=document)


def _read(kind: DatasetKind, path: Path, mapping: Dataset | None) -> Named:
    source = Source.from_path(path)
    dataset = mappings.read_with(mapping, kind.read, source) if mapping else kind.read(source)
    return Named(datasets.name_from(path.stem), dataset)


def _stored(
    store: Store, actor: Actor, entity: str, role: str, kind: DatasetKind, reference: str
) -> dict[str, str]:
    """The version, and the stored mapping with which its file was read."""
    version = versions.get_version(store, actor, reference, entity)
    versions.require_kind(reference, version.kind, kind.name, role)
    pins = {role: reference}
    if said := {found[1] or found[2] for found in map(_READ_WITH.match, version.notes) if found}:
        held = versions.list_versions(
            store, actor, Window(1000), entity=entity, kind="mapping"
        ).items
        named = [each for each in held if each.reference in said]
        for mapping in (*named, *(each for each in held if each.digest in said)):
            pins.setdefault(studies.MAPPING + role, mapping.reference)
    return pins


def change_study(
    store: Store,
    actor: Actor,
    date: datetime.date,
    kind: str,
    changes: Mapping[str, Any],
    entity: str | None = None,
) -> list[str]:
    """Set dotted keys, as `run --set` does. Returns those that follow the valuation instead."""
    closing = _open_for_change(store, actor, date, entity)
    study = studies.study_of(closing, kind)
    changed = Changed.of(study, changes, "study")
    if changed.documents or changed.values["inputs"] != study["inputs"]:
        request = requests.from_values(store, actor, study, changes, closing.entity)
        return _take(store, actor, closing, request)
    return set_study(store, actor, date, changed.values, entity)


def set_study(
    store: Store,
    actor: Actor,
    date: datetime.date,
    values: Mapping[str, Any],
    entity: str | None = None,
) -> list[str]:
    """Replace the settings of the kind that `values` name. Its inputs stay as they are pinned."""
    closing = _open_for_change(store, actor, date, entity)
    study = studies.spelt_out({**values, "valuation_date": str(date)})
    return _plan(store, actor, closing, study, {}, [])


def load_study(
    store: Store,
    actor: Actor,
    date: datetime.date,
    path: Path,
    changes: Mapping[str, Any],
    entity: str | None = None,
) -> list[str]:
    """Take a study file's settings and inputs. Returns the keys that follow the valuation."""
    closing = _open_for_change(store, actor, date, entity)
    request = requests.from_file(store, actor, path, changes, closing.entity)
    if (dated := request.study.get("valuation_date")) != str(date):
        cause = Message("is not the closing's date, {date}", date=date)
        raise InputError(Fault(path.name, cause, column="valuation_date", value=dated))
    return _take(store, actor, closing, request)


def _take(store: Store, actor: Actor, closing: Closing, request: Request) -> list[str]:
    kind = request.study["kind"]
    given = {studies.place_of(request.study, role): v for role, v in request.inputs.items()}
    own = {role: named for role, named in given.items() if kind in (VALUATION, *role.split("."))}
    pins = datasets.save_all(store, actor, closing.entity, own)
    stale = [role for role in closing.inputs if role.startswith(f"{kind}.") and role not in own]
    if kind == VALUATION:  # One that the last closing had stays awaited.
        stale += [r for r in closing.pinned if r in studies.SHARED_ROLES and r not in own]
    others = [
        f"inputs.{role}"
        for role, named in given.items()
        if role not in own and role in studies.SHARED_ROLES
        if role not in closing.pinned or named.dataset.digest != closing.pinned[role].digest
    ]
    return others + _plan(store, actor, closing, request.study, pins, stale)


def _plan(
    store: Store,
    actor: Actor,
    closing: Closing,
    study: Mapping[str, Any],
    pins: Mapping[str, str],
    unpinned: list[str],
) -> list[str]:
    kind, where = study["kind"], (closing.date, closing.entity)
    appetite = studies.appetite_from(closing, study)
    preparation.plan(
        store,
        actor,
        *where,
        pins=pins,
        unpinned=unpinned,
        settings={kind: study},
        appetite=appetite,
    )
    planned = studies.study_of(reading.get_closing(store, actor, *where), kind)
    return studies.differing_keys(study, planned)


def checked_logo(name: str, content: bytes) -> bytes:
    """A whole PNG or JPEG image, which the paper can therefore draw."""
    from perenne_api.reports.documents.logos import logo_of

    if len(content) > LARGEST_LOGO:
        cause = Message("is larger than {most:g} MB", most=LARGEST_LOGO / MEGABYTE)
        raise InputError(Fault(name, cause))
    if logo_of(content) is None:
        raise InputError(Fault(name, Message("is not a whole PNG or JPEG image of a usual size")))
    return content
