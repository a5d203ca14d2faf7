"""The one door to contract data: what counts as such, who may pass, and what an erasure left.

A table holds contracts if it has a column of `PERSONAL`, whichever study or file it came from.
"""

import datetime
import re
from collections.abc import Collection
from functools import cache
from typing import Any

import msgspec
import sqlalchemy as sa

from perenne.findings import Finding
from perenne.messages import Message
from perenne_db import schema
from perenne_db.access import Actor
from perenne_db.errors import Conflict
from perenne_db.evidence import records
from perenne_db.privacy import accesses
from perenne_db.schema import dataset_versions, erased_parts, erasures, result_tables
from perenne_db.store import Store

IDENTIFIER = "policy_id"
PERSONAL = (IDENTIFIER, "birth_date")

WITHHELD = Message("its faults may quote contracts, which your role does not see")
QUOTED = re.compile(r"(contracts, such as ).*?(, have a policy_count)")
"""The one warning in which 0.1.0 named a contract. It is sealed, so it is hidden when read."""


class Notice(msgspec.Struct, frozen=True):
    """An erasure that took `row_count` rows from a table, or else a failed run's faults."""

    erasure: int
    at: datetime.datetime
    table: str
    row_count: int

    def finding(self) -> Finding:
        if not self.row_count:
            return Finding(
                "faults_erased",
                "note",
                "Erasure {number} removed the faults of this run on {date}.",
                number=self.erasure,
                date=self.at.date(),
            )
        return Finding(
            "contracts_erased",
            "note",
            "Erasure {number} removed {count:# row|# rows} of {table} on {date}. "
            "No aggregate figure changed.",
            number=self.erasure,
            count=self.row_count,
            table=self.table,
            date=self.at.date(),
        )


def among(columns: Collection[str]) -> bool:
    return any(name in columns for name in PERSONAL)


def in_table(holder: sa.Table) -> sa.ColumnElement[bool]:
    """`among`, as a condition on dataset versions or on result tables."""
    columns = sa.cast(holder.c.column_types, sa.Text)
    return sa.or_(*(columns.contains(f'"{name}":', autoescape=True) for name in PERSONAL))


def in_inputs(run: Any) -> sa.ColumnElement[bool]:
    links = schema.run_inputs.join(dataset_versions)
    own = (schema.run_inputs.c.run == run, in_table(dataset_versions))
    return sa.exists().select_from(links).where(*own).correlate(schema.runs)


def seen_by(actor: Actor) -> bool:
    return actor.holds("viewer")


def require(actor: Actor) -> None:
    actor.require("viewer", Message("see contract data"))


def withholds_faults(connection: sa.Connection, actor: Actor, run: str) -> bool:
    return not seen_by(actor) and bool(connection.scalar(sa.select(in_inputs(run))))


def run_as_seen(connection: sa.Connection, actor: Actor, run: dict[str, Any]) -> dict[str, Any]:
    """A run's row or outcome, without the sentences that would tell this actor of a contract."""
    if run["error"] and withholds_faults(connection, actor, run["id"]):
        return run | {"error": str(WITHHELD), "faults": []}
    quotes = any(QUOTED.search(warning) for warning in run["warnings"] or ())
    if not quotes or (seen_by(actor) and not notices(connection, "run", run["id"])):
        return run
    return run | {key: unquoted(run[key]) for key in ("warnings", "faults")}


def unquoted(value: Any, by: str = "…") -> Any:
    """Some JSON, without the identifier that a warning quotes."""
    if isinstance(value, dict):
        return {key: unquoted(item, by) for key, item in value.items()}
    if isinstance(value, list):
        return [unquoted(item, by) for item in value]
    quotes = isinstance(value, str) and QUOTED.search(value)
    return QUOTED.sub(rf"\g<1>{by}\g<2>", value) if quotes else value


def _present(holder: sa.Table, *same: sa.ColumnElement[bool]) -> sa.Label[str]:
    left = sa.select(erased_parts.c.remainder).where(*same).order_by(erased_parts.c.id.desc())
    latest = left.limit(1).correlate(holder).scalar_subquery()
    return sa.func.coalesce(latest, holder.c.file).label("present")


version_file = _present(dataset_versions, erased_parts.c.version_id == dataset_versions.c.id)
table_file = _present(
    result_tables,
    erased_parts.c.run == result_tables.c.run,
    erased_parts.c.name == result_tables.c.name,
)
"""The file that now holds a version's or a result's table: its own, or what an erasure left."""


def open_version(store: Store, actor: Actor, version: Any) -> str | None:
    """The file to read for a row of `versions.find`, once the read is allowed and recorded."""
    if among(version.column_types):
        require(actor)
        subject = records.version_subject(version.entity, version.name, version.version)
        accesses.record_read(store, actor, [(version.entity, subject, version.kind)])
    file: str | None = version.present
    return file


def open_table(store: Store, actor: Actor, entity: str, run: str, name: str) -> None:
    """Allow and record the read of a result's table of contracts."""
    require(actor)
    accesses.record_read(store, actor, [(entity, records.run_subject(run), name)])


def require_whole(connection: sa.Connection, version_id: int) -> None:
    """What an erasure left of a portfolio would give a plausible and wrong figure."""
    if cut := notices(connection, "version_id", version_id):
        own = sa.select(dataset_versions).where(dataset_versions.c.id == version_id)
        version = connection.execute(own).one()
        raise Conflict(
            Message(
                "erasure {number} took contracts from {name}@{version}, so nothing can "
                "be calculated from it again; store a new version",
                number=cut[0].erasure,
                name=version.name,
                version=version.version,
            )
        )


def notices(connection: sa.Connection, column: str, key: str | int) -> list[Notice]:
    """The erasures of a `run` or of a `version_id`."""
    return [Notice(*row) for row in connection.execute(_notices_query(column), {"key": key})]


@cache
def _notices_query(column: str) -> sa.Select[Any]:
    parts = erased_parts.c
    query = sa.select(parts.erasure, erasures.c.decided_at, parts.name, parts.row_count)
    return query.join(erasures).where(parts[column] == sa.bindparam("key")).order_by(parts.id)


def is_erased(digest: sa.ColumnElement[str]) -> sa.ColumnElement[bool]:
    """Whether an erasure replaced a file, and no version or run holds it any longer."""
    cut = sa.select(erased_parts.c.file).where(erased_parts.c.file.is_not(None))
    held = sa.union(
        sa.select(version_file).select_from(dataset_versions).where(in_table(dataset_versions)),
        sa.select(table_file).select_from(result_tables).where(in_table(result_tables)),
    )
    return digest.in_(cut) & digest.not_in(held)


def erased_files(connection: sa.Connection) -> set[str]:
    digest = schema.files.c.digest
    return set(connection.scalars(sa.select(digest).where(is_erased(digest))))
