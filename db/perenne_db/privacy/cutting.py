"""What an erasure takes: contracts' rows in dataset versions and in the runs that used them.

Each table is replaced by its remainder, a new file. In a result, one row called `ERASED` holds the
totals of the rows that went, so that its sums are still the run's. A failed run loses its faults,
which may quote a contract.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import polars as pl
import sqlalchemy as sa

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_db import schema
from perenne_db.contents import versions
from perenne_db.contents.runs import UNFINISHED
from perenne_db.errors import Conflict
from perenne_db.evidence import audit, records
from perenne_db.privacy import contracts
from perenne_db.privacy.contracts import IDENTIFIER
from perenne_db.schema import dataset_versions, erased_parts, result_tables, run_inputs, runs
from perenne_db.storage.parquet import TableFile, scan_table, write_table
from perenne_db.store import Store

ERASED = "(erased)"
_AMOUNT = r"^(.*reserve|.*best_estimate|policy_count|policies)$"
"""The columns of a result that add up. Any other is left blank in the row of totals."""

_version = dataset_versions.c
_taken = sa.select(sa.func.sum(erased_parts.c.row_count)).where(
    erased_parts.c.version_id == _version.id
)
has_rows = _version.row_count > sa.func.coalesce(_taken.scalar_subquery(), 0)
"""Whether anything is left of a version."""


class _Held(NamedTuple):
    """A table of contracts: a version's, whose `name` is its reference, or a run's."""

    version_id: int | None
    run: str | None
    name: str
    original: str
    present: str


class _Cut(NamedTuple):
    held: _Held
    remainder: TableFile
    row_count: int


@dataclass(frozen=True)
class Plan:
    """Remainders that are on disk. It holds only while the entity's tables are `before`."""

    entity: str
    references: list[str]
    identifiers: list[str] | None
    before: set[_Held]
    cuts: list[_Cut]


def with_copies(connection: sa.Connection, entity: str, references: Iterable[str]) -> list[str]:
    """These versions, those with the same values, and contracts that their runs produced."""
    found = set()
    for reference in references:
        row = versions.find(connection, entity, reference)
        if not contracts.among(row.column_types):
            raise InputError(Fault(reference, Message("holds no contracts, so it is never erased")))
        found.add(row.reference)
    own = sa.select(versions.reference_column).where(
        _version.entity == entity, contracts.in_table(dataset_versions)
    )
    outputs, size = schema.run_outputs.c, 0
    while size < len(found):
        size, chosen = len(found), sorted(found)
        alike = own.with_only_columns(_version.digest).where(versions.reference_column.in_(chosen))
        made = sa.select(outputs.version_id).where(outputs.run.in_(users_of(entity, chosen)))
        digests, produced = (connection.scalars(query).all() for query in (alike, made))
        kin = own.where(_version.digest.in_(digests) | _version.id.in_(produced))
        found.update(connection.scalars(kin))
    left = own.where(versions.reference_column.in_(sorted(found)), has_rows)
    if not (remaining := sorted(connection.scalars(left))):
        raise Conflict(Message("these datasets are already erased"))
    return remaining


def users_of(entity: str, references: Sequence[str]) -> sa.Select[Any]:
    named = (_version.entity == entity, versions.reference_column.in_(references))
    return sa.select(run_inputs.c.run).join(dataset_versions).where(*named)


def search(store: Store, entity: str, identifiers: list[str]) -> dict[str, list[str]]:
    """For each version that holds any of the identifiers, those that it holds."""
    with store.reading() as connection:
        tables = [held for held in _tables(connection, entity) if held.version_id]
    found = {}
    for held in tables:
        table = scan_table(store.files.get(held.present))
        if IDENTIFIER in table.collect_schema():
            named = table.select(pl.col(IDENTIFIER).cast(pl.String)).filter(_among(identifiers))
            found[held.name] = named.unique().collect().to_series().to_list()
    return {reference: named for reference, named in found.items() if named}


def prepare(
    store: Store, entity: str, references: list[str], identifiers: list[str] | None
) -> Plan:
    """Do the slow part. Contracts are also looked for in what was stored since the request."""
    with store.reading() as connection:
        before = _tables(connection, entity)
    if identifiers is not None:
        references = sorted(search(store, entity, identifiers))
    with store.reading() as connection:
        _require_idle(connection, entity, references)
        touched = set(connection.scalars(users_of(entity, references)))
    chosen = [h for h in before if (h.run in touched if h.run else h.name in references)]
    cuts = (_cut(store, held, identifiers) for held in sorted(chosen, key=str))
    return Plan(entity, references, identifiers, before, [cut for cut in cuts if cut])


def apply(connection: sa.Connection, by: str, erasure: int, plan: Plan) -> None:
    """Point each table at its remainder, and say so in the trail of each version and run."""
    _require_idle(connection, plan.entity, plan.references)
    if _tables(connection, plan.entity) != plan.before:
        raise Conflict(
            Message("contract data was stored while the erasure was prepared: approve it again")
        )
    for held, remainder, count in plan.cuts:
        remainder.register(connection)
        row = {"erasure": erasure, "version_id": held.version_id, "run": held.run}
        files = {"name": held.name, "file": held.present, "remainder": remainder.digest}
        connection.execute(erased_parts.insert(), row | files | {"row_count": count})
        details = {"erasure": erasure, "file": held.original, "row_count": count}
        if held.run:
            action, subject = "run.erased", records.run_subject(held.run)
        else:
            action, subject = "dataset.erased", f"dataset:{plan.entity}/{held.name}"
        audit.record(connection, by, action, subject, plan.entity, details)
    failed = sa.select(runs.c.id).where(runs.c.status == "failed")
    blanked = sa.select(erased_parts.c.run).where(erased_parts.c.run.is_not(None))
    touched = runs.c.id.in_(users_of(plan.entity, plan.references))
    for run in connection.scalars(failed.where(touched, runs.c.id.not_in(blanked))).all():
        _blank_faults(connection, by, erasure, plan.entity, run)
    _forget_queries(connection, plan.identifiers or [])


def _among(identifiers: list[str]) -> pl.Expr:
    return pl.col(IDENTIFIER).cast(pl.String).is_in(identifiers).fill_null(False)


def _tables(connection: sa.Connection, entity: str) -> set[_Held]:
    of_versions = sa.select(
        _version.id, sa.null(), versions.reference_column, _version.file, contracts.version_file
    ).where(_version.entity == entity, contracts.in_table(dataset_versions))
    of_runs = (
        sa.select(sa.null(), *result_tables.c["run", "name", "file"], contracts.table_file)
        .join_from(result_tables, runs)
        .where(runs.c.entity == entity, contracts.in_table(result_tables))
    )
    return {_Held(*row) for query in (of_versions, of_runs) for row in connection.execute(query)}


def _require_idle(connection: sa.Connection, entity: str, references: list[str]) -> None:
    busy = (runs.c.status.in_(UNFINISHED), runs.c.id.in_(users_of(entity, references)))
    if run := connection.scalar(sa.select(runs.c.id).where(*busy)):
        raise Conflict(
            Message("the run {run} is using this data: wait for it, or cancel it", run=run)
        )


def _cut(store: Store, held: _Held, identifiers: list[str] | None) -> _Cut | None:
    table = scan_table(store.files.get(held.present))
    columns = table.collect_schema()
    if IDENTIFIER not in columns and identifiers is not None:
        return None
    totals = _among([ERASED]) if held.run and IDENTIFIER in columns else pl.lit(False)
    going = pl.lit(True) if identifiers is None else _among(identifiers)
    count = table.filter(going & ~totals).select(pl.len()).collect().item()
    if not count:
        return None
    left = table.filter(~(going | totals)).collect()
    if held.run and IDENTIFIER in columns:
        amounts = pl.selectors.matches(_AMOUNT) & pl.selectors.numeric()
        summed = table.filter(going | totals).select(pl.first("run"), amounts.sum())
        last = summed.with_columns(pl.lit(ERASED).alias(IDENTIFIER)).collect()
        left = pl.concat([left, last], how="diagonal_relaxed")
    # Parquet would keep every value of an Enum, whether or not a row still has it.
    plain = (pl.selectors.enum() & pl.selectors.matches(f"^{IDENTIFIER}$")).cast(pl.String)
    return _Cut(held, write_table(store.files, left.with_columns(plain)), count)


def _blank_faults(connection: sa.Connection, by: str, erasure: int, entity: str, run: str) -> None:
    """The event names the seal that it replaces, so an earlier alteration is still found."""
    was = audit.seal(records.outcome_record(connection, run))
    error, logs = f"its faults were removed by erasure {erasure}", schema.run_logs
    connection.execute(runs.update().where(runs.c.id == run), {"error": error, "faults": []})
    last = logs.update().where(logs.c.run == run, logs.c.message.startswith("Failed"))
    connection.execute(last, {"message": f"Failed: {error}"})
    part = {"erasure": erasure, "run": run, "name": "faults", "row_count": 0}
    connection.execute(erased_parts.insert(), part)
    seals = {"replaces": was, "seal": audit.seal(records.outcome_record(connection, run))}
    subject = records.run_subject(run)
    audit.record(connection, by, "run.erased", subject, entity, {"erasure": erasure, **seals})


def _forget_queries(connection: sa.Connection, identifiers: list[str]) -> None:
    saved = schema.saved_queries
    for author, name, query in connection.execute(sa.select(saved)).all() if identifiers else ():
        if any(f"'{identifier}'" in query for identifier in identifiers):
            connection.execute(saved.delete().where(saved.c.author == author, saved.c.name == name))
