"""Contract data in SQL: the tables that a query is given, and the text that is hidden in them."""

from collections.abc import Collection, Iterator

import polars as pl
import sqlalchemy as sa

from perenne_db import schema
from perenne_db.access import Actor
from perenne_db.privacy import accesses, contracts
from perenne_db.store import Store

_ALWAYS = "policy_values"


def admitted(store: Store, actor: Actor, names: Collection[str]) -> set[str]:
    """Those of the names that this user may read. Each table of contracts is recorded as read."""
    tables, entity = schema.result_tables, schema.runs.c.entity
    query = sa.select(entity, tables.c.name).join_from(tables, schema.runs).distinct()
    wanted = (tables.c.name.in_(sorted(names)), contracts.in_table(tables), actor.visible(entity))
    with store.reading() as connection:
        found = connection.execute(query.where(*wanted)).all()
    if not contracts.seen_by(actor):
        return set(names) - {name for _, name in found} - {_ALWAYS}
    accesses.record_read(store, actor, [(entity, "sql", name) for entity, name in found])
    return set(names)


def screened(
    connection: sa.Connection, actor: Actor, table: str, batches: Iterator[pl.DataFrame]
) -> Iterator[pl.DataFrame]:
    """The rows of one of the database's tables, without faults or warnings that quote contracts."""
    erased = connection.scalar(sa.select(schema.erased_parts.c.id).limit(1)) is not None
    changes = []
    if erased or not contracts.seen_by(actor):
        changes.append(pl.col(pl.String).str.replace_all(contracts.QUOTED.pattern, "${1}…${2}"))
    if table == "runs" and not contracts.seen_by(actor):
        runs = schema.runs.c
        quoting = sa.select(runs.id).where(runs.error.is_not(None), contracts.in_inputs(runs.id))
        hidden = pl.col("run").is_in(
            pl.Series(connection.scalars(quoting).all(), dtype=pl.String).implode()
        )
        error = pl.when(hidden).then(pl.lit(str(contracts.WITHHELD))).otherwise("error")
        changes.append(error.alias("error"))
    for batch in batches:
        for change in changes:
            batch = batch.with_columns(change)
        yield batch
