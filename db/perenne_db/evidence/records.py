"""What the audit trail seals: each stored thing, read back from the database as plain values.

Seals already written depend on these exact keys. Never rename, add or drop one.
"""

import datetime
from functools import cache
from typing import Any

import msgspec
import sqlalchemy as sa

from perenne_db import schema

Record = dict[str, Any]

_VERSION = (
    *("entity", "name", "version", "kind", "digest", "source", "document", "notes"),
    *("file", "row_count", "column_types", "author", "created_at"),
)
_REQUEST = (
    *("id", "entity", "kind", "label", "valuation_date", "study", "author", "created_at"),
    "rerun_of",
)
_OUTCOME = (
    *("id", "status", "started_at", "finished_at", "error", "faults", "engine_version"),
    *("source_hash", "libraries", "headline", "warnings"),
)
_ERASURE = (
    *("id", "entity", "reason", "datasets", "contract_count", "requested_by", "requested_at"),
    *("state", "decided_by", "decided_at"),
)
_CLOSING = (
    *("entity", "valuation_date", "state", "company", "logo", "appetite_limit", "appetite_target"),
    *("commentary", "studies", "author", "created_at"),
)
_OF_A_CLOSING = {
    "runs": (
        *("kind", "run", "state", "origin", "then_change", "reason", "author", "at"),
        *("decided_by", "decided_at", "comment"),
    ),
    "answers": ("finding", "answered", "text", "author", "at"),
    "steps": ("state", "author", "comment", "at", "alone", "edition"),
    "papers": ("edition", "language", "format", "file"),
}


def run_subject(run: str) -> str:
    return f"run:{run}"


def version_subject(entity: str, name: str, version: int) -> str:
    return f"dataset:{entity}/{name}@{version}"


def user_subject(name: str) -> str:
    return f"user:{name}"


def closing_subject(entity: str, date: datetime.date) -> str:
    return f"closing:{entity}/{date}"


def closing_record(connection: sa.Connection, key: int) -> Record:
    """It names its inputs as a run does, so that a pack can prove them. An awaited one is None."""
    owners = {part: schema.metadata.tables[f"closing_{part}"].c.closing for part in _OF_A_CLOSING}
    parts = {
        part: _rows(connection, owners[part], key, names, "id")
        for part, names in _OF_A_CLOSING.items()
    }
    roles = _rows(connection, schema.closing_inputs.c.closing, key, ("role",))
    pinned = _links(connection, schema.closing_inputs.c.closing, key)
    inputs = {row["role"]: pinned.get(row["role"]) for row in roles}
    return _rows(connection, schema.closings.c.id, key, _CLOSING)[0] | parts | {"inputs": inputs}


def version_record(connection: sa.Connection, version_id: int) -> Record:
    values = ("key", "value", "number")
    return _rows(connection, schema.dataset_versions.c.id, version_id, _VERSION)[0] | {
        "values": _rows(connection, schema.assumptions.c.version_id, version_id, values, "position")
    }


def request_record(connection: sa.Connection, run: str) -> Record:
    """What was asked, and of which inputs."""
    inputs = _links(connection, schema.run_inputs.c.run, run)
    return _rows(connection, schema.runs.c.id, run, _REQUEST)[0] | {"inputs": inputs}


def outcome_record(connection: sa.Connection, run: str) -> Record:
    """How the run ended, with every figure."""
    ending = _rows(connection, schema.runs.c.id, run, _OUTCOME)[0]
    outputs = _links(connection, schema.run_outputs.c.run, run)
    return ending | figure_records(connection, run) | {"outputs": outputs}


def figure_records(connection: sa.Connection, run: str) -> Record:
    table = ("name", "description", "file", "row_count", "column_types")
    check = ("name", "passed", "figures")
    tables = _rows(connection, schema.result_tables.c.run, run, table)
    return {
        "metrics": _rows(connection, schema.metrics.c.run, run, ("name", "value"), "position"),
        "checks": _rows(connection, schema.checks.c.run, run, check, "position"),
        "tables": {table["name"]: table for table in tables},
    }


def user_record(connection: sa.Connection, name: str) -> Record:
    """What a user may do."""
    granted = _rows(connection, schema.user_entities.c.user_name, name, ("entity",))
    return _rows(connection, schema.users.c.name, name, ("name", "role", "active"))[0] | {
        "entities": sorted(row["entity"] for row in granted)
    }


def controls_record(connection: sa.Connection, subject: str) -> Record:
    held = _rows(connection, schema.controls.c.subject, subject, ("name", "value"))
    return {row["name"]: row["value"] for row in held}


def key_records(connection: sa.Connection) -> list[Record]:
    keys = schema.keys.c
    query = sa.select(*keys["fingerprint", "purpose", "public_key", "created_at", "retired_at"])
    rows = connection.execute(query.order_by(keys.created_at, keys.fingerprint))
    return [msgspec.to_builtins(schema.values_of(row)) for row in rows]


def erasure_record(connection: sa.Connection, number: int) -> Record:
    """Without the contracts that it names, since a seal would let them be guessed."""
    part = ("version_id", "run", "name", "file", "remainder", "row_count")
    return _rows(connection, schema.erasures.c.id, number, _ERASURE)[0] | {
        "parts": _rows(connection, schema.erased_parts.c.erasure, number, part, "id")
    }


def review_records(connection: sa.Connection, column: str, key: str | int) -> list[Record]:
    names = ("state", "author", "comment", "at")
    return _rows(connection, schema.reviews.c[column], key, names, "id")


def _links(connection: sa.Connection, owner: sa.Column[Any], key: str | int) -> dict[str, Record]:
    rows = connection.execute(_links_query(owner.table, owner.name), {"key": key})
    return {row.role: schema.values_of(row) for row in rows}


def _rows(
    connection: sa.Connection,
    column: sa.Column[Any],
    key: str | int,
    names: tuple[str, ...],
    order: str | None = None,
) -> list[Record]:
    rows = connection.execute(_rows_query(column.table, column.name, names, order), {"key": key})
    found: list[Record] = msgspec.to_builtins([dict(zip(names, row, strict=True)) for row in rows])
    return found


# Verification asks these of every run, and to build a query takes longer than to answer it.
@cache
def _links_query(table: sa.Table, key: str) -> sa.Select[Any]:
    versions = schema.dataset_versions.c
    return (
        sa.select(table.c.role, *versions["entity", "name", "version", "kind", "digest"])
        .join_from(table, schema.dataset_versions)
        .where(table.c[key] == sa.bindparam("key"))
    )


@cache
def _rows_query(
    table: sa.Table, key: str, names: tuple[str, ...], order: str | None
) -> sa.Select[Any]:
    query = sa.select(*table.c[names]).where(table.c[key] == sa.bindparam("key"))
    return query.order_by(table.c[order]) if order else query
