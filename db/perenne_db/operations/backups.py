"""The whole store in one archive, which either database can restore."""

import datetime
import hashlib
import itertools
import zipfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any, Literal, NamedTuple

import msgspec
import sqlalchemy as sa

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_db import schema
from perenne_db.access import Actor
from perenne_db.errors import Conflict, StoreError
from perenne_db.evidence import audit, records
from perenne_db.operations import encryption, keys
from perenne_db.privacy import accesses, contracts
from perenne_db.sql import bundles
from perenne_db.storage import archives
from perenne_db.store import Store

_MANIFEST = "backup.json"
_REVISIONS = ("0001", "0002", schema.REVISION)
"""Migrations have only added tables and optional columns, so the rows of any of these load."""
_BATCH = 2000
_PASSING = (schema.sign_in_attempts, schema.workers, schema.file_store)
_TABLES = [table for table in schema.metadata.sorted_tables if table not in _PASSING]


class _Manifest(msgspec.Struct, frozen=True):
    """`tables` holds the SHA-256 of each table's member, which has a row of JSON on each line."""

    format: Literal["perenne-backup-1"]
    schema: str
    head: str
    tables: dict[str, str]
    files: list[str]


class Backup(NamedTuple):
    """The head of the audit trail, and what is wrong with each file that had to be left out.

    `erasures` are those that have been carried out: the backup lacks what they removed.
    """

    head: str
    problems: list[str]
    erasures: list[int]


def back_up(store: Store, actor: Actor, target: IO[bytes], passphrase: str | None = None) -> Backup:
    """Write one consistent snapshot while the store stays in use. Its schema may be an older one.

    With a passphrase the archive is encrypted, and only then does it hold the installation's keys.
    """
    actor.require("admin", Message("back up the store"))
    revision = store.revision()
    if revision not in _REVISIONS:
        raise StoreError(
            Message(
                "the database has schema {revision}, which this Perenne cannot back up",
                revision=revision,
            )
        )
    overseen = revision != "0001"  # It has keys, erasures and the record of access.
    with ExitStack() as stack:
        if passphrase is not None:
            target = stack.enter_context(encryption.encrypting(target, passphrase))
        if overseen:
            _record_export(store, actor)
        archive = stack.enter_context(archives.writing(target))
        with store.reading() as connection:
            held = sa.inspect(connection).get_table_names()
            tables = {t.name: _dump(connection, t, archive) for t in _TABLES if t.name in held}
            erased = contracts.erased_files(connection) if overseen else set()
            files = set(connection.scalars(sa.select(schema.files.c.digest))) - erased
            head = audit.head(connection)[1]
            done = sa.select(schema.erasures.c.id).where(schema.erasures.c.state == "done")
            erasures = sorted(connection.scalars(done)) if overseen else []
        saved, problems = [], []
        for digest in sorted(files):
            try:
                archives.add_file(archive, digest, store.files.get(digest))
                saved.append(digest)
            except StoreError as error:  # One damaged file must not stop the rest being saved.
                problems.append(str(error))
        if passphrase is not None and overseen:
            problems += _add_keys(store, archive)
        manifest = _Manifest("perenne-backup-1", str(revision), head, tables, saved)
        archive.writestr(_MANIFEST, msgspec.json.encode(manifest))
    return Backup(head, problems, erasures)


def restore(store: Store, actor: Actor, path: Path, passphrase: str | None = None) -> str:
    """Fill an empty store, wholly or not at all. Returns the head that the backup had."""
    actor.require("admin", Message("restore a backup"))
    with store.reading() as connection:
        _require_empty(connection)
    with ExitStack() as stack:
        source: Path | IO[bytes] = path
        if encryption.is_encrypted(path):
            home = store.configuration.home
            source = stack.enter_context(encryption.decrypted(path, passphrase, home))
        archive = stack.enter_context(archives.reading(source, path.name, Message("a backup")))
        manifest = msgspec.json.decode(archive.read(_MANIFEST), type=_Manifest)
        if manifest.schema not in _REVISIONS:
            cause = Message("was written by a later Perenne: restore it with that version")
            raise InputError(Fault(path.name, cause))
        current = manifest.schema == schema.REVISION
        tables = [table for table in _TABLES if current or table.name in manifest.tables]
        for table in tables:
            with archive.open(_member(table)) as member:
                digest = hashlib.file_digest(member, "sha256").hexdigest()  # type: ignore[arg-type]
            if digest != manifest.tables[table.name]:
                raise InputError(
                    Fault(path.name, Message("{member} has been altered", member=_member(table)))
                )
        for digest in manifest.files:
            if store.files.put(archive.read(archives.file_member(digest))) != digest:
                raise InputError(
                    Fault(path.name, Message("the file {digest} has been altered", digest=digest))
                )
        with store.writing() as connection:
            _require_empty(connection)
            connection.execute(schema.accesses.delete())  # Sign-ins tried on the empty store
            for table in tables:
                _load(connection, table, archive)
            for key in msgspec.convert(records.key_records(connection), list[keys.Key]):
                if _key_member(key) in archive.namelist():
                    keys.keep(store, key, archive.read(_key_member(key)))
            details = {"head": manifest.head}
            audit.record(connection, actor.name, "store.restored", "store", None, details)
    bundles.make_missing(store)
    return manifest.head


def _record_export(store: Store, actor: Actor) -> None:
    versions = schema.dataset_versions
    holding = sa.select(versions.c.entity).where(contracts.in_table(versions)).distinct()
    with store.reading() as connection:
        touched = [(entity, "store", "backup") for entity in connection.scalars(holding)]
    with suppress(sa.exc.OperationalError):  # A database with a full disk most needs its backup.
        accesses.record_read(store, actor, touched, exporting=True)


def _add_keys(store: Store, archive: zipfile.ZipFile) -> list[str]:
    """What is wrong with each key in use that had to be left out."""
    problems = []
    for key in keys.list_keys(store):
        try:
            archive.writestr(_key_member(key), keys.secret(store, key))
        except StoreError as error:
            problems += [] if key.retired_at else [str(error)]
    return problems


def _key_member(key: keys.Key) -> str:
    return f"keys/{keys.file_name(key)}"


def _require_empty(connection: sa.Connection) -> None:
    if audit.head(connection)[0]:
        raise Conflict(
            Message("this store is not empty: restore into a new data folder or database")
        )


def _member(table: sa.Table) -> str:
    return f"tables/{table.name}.jsonl"


def _dump(connection: sa.Connection, table: sa.Table, archive: zipfile.ZipFile) -> str:
    digest, encoder = hashlib.sha256(), msgspec.json.Encoder()
    held = {column["name"] for column in sa.inspect(connection).get_columns(table.name)}
    names = [str(column.name) for column in table.c if column.name in held]
    query = sa.select(*table.c[tuple(names)]).order_by(*table.primary_key)
    query = query.execution_options(yield_per=_BATCH)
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
        if row.get(column.name) and isinstance(column.type, schema.Instant):
            row[column.name] = datetime.datetime.fromisoformat(row[column.name])
        elif row.get(column.name) and isinstance(column.type, sa.Date):
            row[column.name] = datetime.date.fromisoformat(row[column.name])
    return row
