"""The Parquet files that hold the rows that one user may see of some tables.

A query's process is not given the database, so this runs in the caller's. It works in small steps,
none of which holds a whole table, so that the caller can stop between any two.
"""

from collections.abc import Collection, Generator, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import polars as pl
import sqlalchemy as sa

from perenne_db import schema
from perenne_db.access import Actor
from perenne_db.contents import versions
from perenne_db.privacy import queries
from perenne_db.sql import bundles
from perenne_db.sql.catalogue import ALWAYS_THERE, RELATIONAL, SHOCK_SETS, Relational
from perenne_db.storage.parquet import read_table
from perenne_db.store import Store

BYTES_IN_A_COPY = 8_000_000
_FRAMES_IN_A_COPY = 100
_ROWS_IN_A_BATCH = 500  # Few enough that the garbage collector does not keep going over them.


class Piece(NamedTuple):
    """A file of a table. Those with the same `layout` have the same columns."""

    table: str
    layout: str
    path: str


def pieces(
    store: Store, actor: Actor, names: Collection[str], folder: Path
) -> Generator[Piece, None, None]:
    """From one snapshot. Rows that are not already in such a file are copied to `folder`."""
    names = queries.admitted(store, actor, names)
    wanted = (schema.result_tables.c.name.in_(sorted(names)), actor.visible(schema.runs.c.entity))
    with store.reading() as connection:
        parts = list(bundles.parts(connection, *wanted))
        for name in RELATIONAL.keys() & names:
            rows = _batches(connection, actor, RELATIONAL[name])
            yield from _copied(name, queries.screened(connection, actor, name, rows), folder)
        for name in (ALWAYS_THERE.keys() & names) - {part.table for part in parts}:
            empty = pl.DataFrame(schema=ALWAYS_THERE[name][1])
            sets = _shock_sets(store, actor, connection, empty) if name == SHOCK_SETS else [empty]
            yield from _copied(name, sets, folder)
    for part in parts:
        yield Piece(part.table, part.columns, bundles.local_path(store.files, part))


def _batches(connection: sa.Connection, actor: Actor, table: Relational) -> Iterator[pl.DataFrame]:
    yield table.frame()
    query = table.query.where(actor.visible(table.entity))
    with connection.execute(query.execution_options(yield_per=10 * _ROWS_IN_A_BATCH)) as found:
        yield from map(table.frame, found.partitions(_ROWS_IN_A_BATCH))


def _shock_sets(
    store: Store, actor: Actor, connection: sa.Connection, empty: pl.DataFrame
) -> Iterator[pl.DataFrame]:
    yield empty
    held = schema.dataset_versions.c
    query = sa.select(held.entity, versions.reference_column, held.file).where(
        held.kind == "shock_set", held.file.is_not(None), actor.visible(held.entity)
    )
    for entity, dataset, file in connection.execute(query).all():
        rows = read_table(store.files.get(file)).drop("row", strict=False)
        yield rows.with_columns(entity=pl.lit(entity), dataset=pl.lit(dataset))


def _copied(table: str, frames: Iterable[pl.DataFrame], folder: Path) -> Iterator[Piece]:
    for number, group in enumerate(_grouped(frames)):
        rows = pl.concat(group, how="diagonal_relaxed", rechunk=True)
        path = folder / f"{table}.{number}.parquet"
        rows.write_parquet(path, compression="lz4")
        yield Piece(table, str(rows.schema), str(path))


def _grouped(frames: Iterable[pl.DataFrame]) -> Iterator[list[pl.DataFrame]]:
    group: list[pl.DataFrame] = []
    size = 0.0
    for frame in frames:
        group.append(frame)
        size += frame.estimated_size()
        if size >= BYTES_IN_A_COPY or len(group) == _FRAMES_IN_A_COPY:
            yield group
            group, size = [], 0.0
    if group:
        yield group
