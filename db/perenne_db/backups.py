"""The whole store in one archive, which either database can restore."""

import datetime
import hashlib
import itertools
import zipfile
from pathlib import Path
from typing import IO, Any, Literal, NamedTuple

import msgspec
import sqlalchemy as sa

from perenne.errors import Fault, InputError
from perenne_db import archives, audit, schema
from perenne_db.access import Actor
from perenne_db.errors import Conflict, StoreError
from perenne_db.sql import bundles
from perenne_db.store import Store

_MANIFEST = "backup.json"
_BATCH = 2000
_PASSING = (schema.sign_in_attempts, schema.workers)
_TABLES = [table for table in schema.metadata.sorted_tables if table not in _PASSING]


class _Manifest(msgspec.Struct, frozen=True):
    """`tables` holds the SHA-256 of each table's member, which has a row of JSON on each line."""

    format: Literal["perenne-backup-1"]
    schema: str
    head: str
    tables: dict[str, str]
    files: list[str]


class Backup(NamedTuple):
    """The head of the audit trail, and what is wrong with each file that had to be left out."""

    head: str
    problems: list[str]


def back_up(store: Store, actor: Actor, target: IO[bytes]) -> Backup:
    """Write one consistent snapshot while the store stays in use."""
    actor.require("admin", "back up the store")
    with archives.writing(target) as archive:
        with store.reading() as connection:
            tables = {table.name: _dump(connection, table, archive) for table in _TABLES}
            files = list(connection.scalars(sa.select(schema.files.c.digest)))
            head = audit.head(connection)[1]
        saved, problems = [], []
        for digest in files:
            try:
                archives.add_file(archive, digest, store.files.get(digest))
                saved.append(digest)
            except StoreError as error:  # One damaged file must not stop the rest being saved.
                problems.append(str(error))
        manifest = _Manifest("perenne-backup-1", schema.REVISION, head, tables, saved)
        archive.writestr(_MANIFEST, msgspec.json.encode(manifest))
    return Backup(head, problems)


def restore(store: Store, actor: Actor, path: Path) -> str:
    """Fill an empty store, wholly or not at all. Returns the head that the backup had."""
    actor.require("admin", "restore a backup")
    with store.reading() as connection:
        _require_empty(connection)
    with archives.reading(path, path.name, "a backup") as archive:
        manifest = msgspec.json.decode(archive.read(_MANIFEST), type=_Manifest)
        if manifest.schema != schema.REVISION:
            cause = "is of another schema: restore it with the Perenne that wrote it, then migrate"
            raise InputError(Fault(path.name, cause))
        for table in _TABLES:
            with archive.open(_member(table)) as member:
                digest = hashlib.file_digest(member, "sha256").hexdigest()  # type: ignore[arg-type]
            if digest != manifest.tables[table.name]:
                raise InputError(Fault(path.name, f"{_member(table)} has been altered"))
        for digest in manifest.files:
            if store.files.put(archive.read(archives.file_member(digest))) != digest:
                raise InputError(Fault(path.name, f"the file {digest} has been altered"))
        with store.writing() as connection:
            _require_empty(connection)
            for table in _TABLES:
                _load(connection, table, archive)
            details = {"head": manifest.head}
            audit.record(connection, actor.name, "store.restored", "store", None, details)
    bundles.make_missing(store)
    return manifest.head


def _require_empty(connection: sa.Connection) -> None:
    if audit.head(connection)[0]:
        raise Conflict("this store is not empty: restore into a new data folder or database")


def _member(table: sa.Table) -> str:
    return f"tables/{table.name}.jsonl"


def _dump(connection: sa.Connection, table: sa.Table, archive: zipfile.ZipFile) -> str:
    digest, encoder = hashlib.sha256(), msgspec.json.Encoder()
    query = sa.select(table).order_by(*table.primary_key).execution_options(yield_per=_BATCH)
    names = [str(column.name) for column in table.c]
    with archive.open(_member(table), "w", force_zip64=True) as member:
        for rows in connection.execute(query).partitions():
            lines = encoder.encode_lines([dict(zip(names, row, strict=True)) for row in rows])
            digest.update(lines)
            member.write(lines)
    return digest.hexdigest()


def _load(connection: sa.Connection, table: sa.Table, archive: zipfile.ZipFile) -> None:
    with archive.open(_member(table)) as member:
        while lines := list(itertools.islice(member, _BATCH)):
            rows = [_typed(table, msgspec.json.decode(line)) for line in lines]
            connection.execute(table.insert(), rows)
    counter = table.autoincrement_column
    if counter is not None and connection.dialect.name == "postgresql":
        sequence = sa.func.pg_get_serial_sequence(table.name, counter.name)
        connection.execute(sa.select(sa.func.setval(sequence, sa.func.max(counter))))


def _typed(table: sa.Table, row: dict[str, Any]) -> dict[str, Any]:
    for column in table.c:
        if row[column.name] and isinstance(column.type, schema.Instant):
            row[column.name] = datetime.datetime.fromisoformat(row[column.name])
        elif row[column.name] and isinstance(column.type, sa.Date):
            row[column.name] = datetime.date.fromisoformat(row[column.name])
    return row
