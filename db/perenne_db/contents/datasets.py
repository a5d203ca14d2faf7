"""Storing datasets as versions, and reading them back."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import polars as pl
import sqlalchemy as sa

from perenne.datasets import Dataset
from perenne.messages import Message
from perenne_db import schema
from perenne_db.access import Actor, checked_name, register_entity
from perenne_db.contents import versions
from perenne_db.errors import Conflict
from perenne_db.evidence import audit, records
from perenne_db.operations import quotas
from perenne_db.paging import built, matching
from perenne_db.privacy import contracts, pseudonyms
from perenne_db.schema import dataset_versions
from perenne_db.storage.parquet import TableFile, column_types, read_table, scan_table, write_table
from perenne_db.store import Store


@dataclass(frozen=True)
class Named:
    """A dataset and the name that it is stored under. `version_id` is set if it already is."""

    name: str
    dataset: Dataset
    version_id: int | None = None


@dataclass(frozen=True)
class Staged:
    """A dataset whose file is written, ready to be added in a transaction.

    `lost` are versions of the same values whose files are beyond repair.
    """

    named: Named
    file: TableFile | None
    lost: tuple[int, ...] = ()
    repaired: bool = False


def name_from(text: str) -> str:
    """The nearest valid name to a file's stem or a built-in's name."""
    return re.sub(r"[^\w.-]+", "-", text).strip(".-")[:70] or "dataset"


def flattened(document: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value under its dotted key. The items of a list count from 1."""
    for key, value in document.items():
        inner = dict(enumerate(value, start=1)) if isinstance(value, list | tuple) else value
        if isinstance(inner, Mapping) and inner:
            yield from flattened(inner, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def stage(store: Store, entity: str, named: Named) -> Staged:
    """Do the slow part of storing: hash the values and, if they are new, write the table.

    It is also written if the file that held them is missing or damaged. That repairs the version
    if the bytes are the same, as they are for the same upload and the same Polars.
    """
    if named.version_id is not None or named.dataset.table.width == 0:
        return Staged(named, None)
    named = Named(named.name, pseudonyms.on_entry(store, named.dataset))
    with store.reading() as connection:
        held = _holding(connection, entity, named.name, named.dataset)
    for version_id, digest in held.items():
        if store.files.is_sound(digest):
            return Staged(Named(named.name, named.dataset, version_id), None)
    file = write_table(store.files, named.dataset.table)
    for version_id, digest in held.items():
        if digest == file.digest:
            return Staged(Named(named.name, named.dataset, version_id), None, repaired=True)
    return Staged(named, file, tuple(held))


def add_version(connection: sa.Connection, author: str, entity: str, staged: Staged) -> int:
    """The version that holds these values: an existing one of that name, or the next."""
    if staged.named.version_id is not None:
        contracts.require_whole(connection, staged.named.version_id)
        if staged.repaired:
            _record_repair(connection, author, staged.named.version_id)
        return staged.named.version_id
    dataset, name = staged.named.dataset, staged.named.name
    while _kind_of(connection, entity, name) not in (None, dataset.kind):
        name = f"{name}-{dataset.kind}"
    if held := _holding(connection, entity, name, dataset).keys() - staged.lost:
        return min(held)
    last = sa.select(sa.func.max(dataset_versions.c.version))
    version = 1 + (
        connection.scalar(last.where(*matching(dataset_versions, entity=entity, name=name))) or 0
    )
    register_entity(connection, entity)
    table = (
        staged.file.register(connection) if staged.file else {"row_count": 0, "column_types": {}}
    )
    row = {
        "entity": entity,
        "name": name,
        "version": version,
        "kind": dataset.kind,
        "digest": dataset.digest,
        "source": dataset.name,
        "document": dict(dataset.document),
        "notes": list(map(str, dataset.notes)),
        "author": author,
        "created_at": schema.now(),
    }
    insert = dataset_versions.insert().returning(dataset_versions.c.id)
    version_id: int = connection.execute(insert, row | table).scalar_one()
    _add_values(connection, version_id, dataset.document)
    record = records.version_record(connection, version_id)
    details = {"kind": dataset.kind, "digest": dataset.digest, "seal": audit.seal(record)}
    subject = records.version_subject(entity, name, version)
    audit.record(connection, author, "dataset.stored", subject, entity, details)
    return version_id


def save(
    store: Store, actor: Actor, name: str, dataset: Dataset, entity: str | None = None
) -> versions.Version:
    """Store a dataset under a name. Values that the name already holds give that version back."""
    actor.require("analyst", Message("store a dataset"))
    entity = actor.entity(entity)
    quotas.require_storage(store, actor)
    staged = stage(store, entity, Named(checked_name(name, "name"), dataset))
    with store.writing() as connection:
        kind = _kind_of(connection, entity, name)
        if kind not in (None, dataset.kind):
            raise Conflict(
                Message(
                    "{name} holds {kind}, not {given}: choose another name",
                    name=name,
                    kind=kind,
                    given=dataset.kind,
                )
            )
        version_id = add_version(connection, actor.name, entity, staged)
        row = connection.execute(versions.summaries.where(dataset_versions.c.id == version_id))
        return built(versions.Version)(row.one())


def save_all(
    store: Store, actor: Actor, entity: str, inputs: Mapping[str, Named]
) -> dict[str, str]:
    """Store a study's inputs as a run would, and give each role's `name@version`."""
    actor.require("analyst", Message("store a dataset"))
    if any(named.version_id is None for named in inputs.values()):
        quotas.require_storage(store, actor)
    staged = {role: stage(store, actor.entity(entity), named) for role, named in inputs.items()}
    naming = sa.select(versions.reference_column)
    with store.writing() as connection:
        held = {role: add_version(connection, actor.name, entity, s) for role, s in staged.items()}
        return {
            role: connection.execute(naming.where(dataset_versions.c.id == key)).scalar_one()
            for role, key in held.items()
        }


def load(
    store: Store, actor: Actor, reference: str, entity: str | None = None, *, whole: bool = True
) -> Named:
    """A version that an erasure has cut is refused, unless it need not be `whole`."""
    with store.reading() as connection:
        row = versions.find(connection, actor.entity(entity), reference)
        if whole:
            contracts.require_whole(connection, row.id)
    named = _loaded(store, row, contracts.open_version(store, actor, row))
    if row.present == row.file:
        return named
    left = replace(named.dataset, document=contracts.unquoted(row.document), notes=())
    return replace(named, dataset=left)


def scan(store: Store, actor: Actor, reference: str, entity: str | None = None) -> pl.LazyFrame:
    """A version's table, not yet decoded. A document has one without columns."""
    with store.reading() as connection:
        row = versions.find(connection, actor.entity(entity), reference)
    file = contracts.open_version(store, actor, row)
    return scan_table(store.files.get(file)) if file else pl.LazyFrame()


def load_inputs(store: Store, run: str) -> dict[str, Named]:
    """A run's inputs by role. The caller has checked access to the run."""
    links = schema.run_inputs
    query = sa.select(links.c.role, dataset_versions).join_from(links, dataset_versions)
    with store.reading() as connection:
        rows = connection.execute(query.where(links.c.run == run)).all()
        for row in rows:
            contracts.require_whole(connection, row.id)
    return {row.role: _loaded(store, row, row.file) for row in rows}


def dataset_from(record: Mapping[str, Any], content: bytes | None) -> Dataset:
    """From a version's row or sealed record, and the bytes of its file if it has one."""
    table = pl.DataFrame() if content is None else read_table(content)
    notes = tuple(record["notes"])
    return Dataset(record["kind"], record["source"], table, record["document"], notes)


def _loaded(store: Store, row: Any, file: str | None) -> Named:
    content = store.files.get(file) if file else None
    return Named(row.name, dataset_from(schema.values_of(row), content), row.id)


def _kind_of(connection: sa.Connection, entity: str, name: str) -> str | None:
    named = matching(dataset_versions, entity=entity, name=name, version=1)
    return connection.scalar(sa.select(dataset_versions.c.kind).where(*named))


def _holding(connection: sa.Connection, entity: str, name: str, dataset: Dataset) -> dict[int, str]:
    """The versions of this name that have these values in columns of the same types, with files."""
    alike = matching(dataset_versions, entity=entity, name=name, digest=dataset.digest)
    query = sa.select(*dataset_versions.c["id", "column_types", "file"]).where(*alike)
    types = column_types(dataset.table)
    return {
        row.id: row.file
        for row in connection.execute(query.order_by(dataset_versions.c.id)).all()
        if row.column_types == types and not contracts.notices(connection, "version_id", row.id)
    }


def _record_repair(connection: sa.Connection, author: str, version_id: int) -> None:
    query = sa.select(dataset_versions).where(dataset_versions.c.id == version_id)
    row = connection.execute(query).one()
    subject = records.version_subject(row.entity, row.name, row.version)
    audit.record(connection, author, "dataset.repaired", subject, row.entity, {"file": row.file})


def _add_values(connection: sa.Connection, version_id: int, document: Mapping[str, Any]) -> None:
    rows = [
        {
            "version_id": version_id,
            "position": position,
            "key": key,
            "value": value if isinstance(value, str) else json.dumps(value),
            "number": schema.number(value) if type(value) in (int, float) else None,
        }
        for position, (key, value) in enumerate(flattened(document))
    ]
    if rows:
        connection.execute(schema.assumptions.insert(), rows)
