"""Bundles: many runs' small tables in one file, since SQL spends its time opening small files.

They are a cache, safe to delete: made as runs are stored, or else by the first query that needs
them. A bundle holds one entity's rows, and is named by the files that it copies.
"""

import hashlib
import io
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import polars as pl
import polars.selectors as cs
import sqlalchemy as sa

from perenne_db import schema
from perenne_db.errors import StoreError
from perenne_db.privacy import contracts
from perenne_db.storage.files import Files, replacing
from perenne_db.storage.parquet import read_table
from perenne_db.store import Store

FILES_IN_A_BUNDLE = 100
SMALL_TABLE_ROWS = 20_000


@dataclass(frozen=True)
class Part:
    """One stored file of a result table, or enough small ones to make a bundle."""

    table: str
    columns: str
    digests: tuple[str, ...]


def parts(connection: sa.Connection, *conditions: sa.ColumnElement[bool]) -> Iterator[Part]:
    """Oldest first, so that new runs leave the existing bundles as they are."""
    tables, runs = schema.result_tables.c, schema.runs.c
    columns = sa.cast(tables.column_types, sa.Text)
    query = sa.select(tables.name, columns, runs.entity, contracts.table_file, tables.row_count)
    ordered = (
        query.join_from(schema.result_tables, schema.runs)
        .where(*conditions)
        .order_by(runs.finished_at, runs.id)
    )
    waiting: dict[tuple[str, str, str], list[str]] = defaultdict(list)
    for table, types, entity, digest, rows in connection.execute(ordered):
        if rows > SMALL_TABLE_ROWS:
            yield Part(table, types, (digest,))
            continue
        waiting[table, types, entity].append(digest)
        if len(waiting[table, types, entity]) == FILES_IN_A_BUNDLE:
            yield Part(table, types, tuple(waiting.pop((table, types, entity))))
    for (table, types, _), digests in waiting.items():
        yield from (Part(table, types, (digest,)) for digest in digests)


def keep_up(store: Store) -> None:
    """After every hundredth run, make the bundles that are due, so that no query waits for many."""
    done = sa.select(sa.func.count()).where(schema.runs.c.status == "succeeded")
    with suppress(sa.exc.SQLAlchemyError):  # The run is stored: a cache must not fail it.
        with store.reading() as connection:
            due = connection.execute(done).scalar_one() % FILES_IN_A_BUNDLE == 0
        if due:
            make_missing(store)


def make_missing(store: Store) -> None:
    """Remote files are left alone, since this machine's cache may not be the one that SQL reads."""
    if store.files.remote:
        return
    with store.reading() as connection:
        bundled = [part for part in parts(connection) if len(part.digests) > 1]
    for part in bundled:
        with suppress(OSError, StoreError):  # The query that needs it will say what is wrong.
            local_path(store.files, part)


def keep_only(files: Files, current: Iterable[Part]) -> int:
    """Delete the bundles that copy a file which has been replaced, and count them."""
    wanted = {_path(files, part) for part in current if len(part.digests) > 1}
    stale = set(files.folder.with_name("bundles").glob("*.parquet")) - wanted
    for path in stale:
        path.unlink(missing_ok=True)
    return len(stale)


def local_path(files: Files, part: Part) -> str:
    """Of a verified file. A bundle that is not as it was written is made again."""
    if len(part.digests) == 1:
        return files.local_path(part.digests[0])
    path = _path(files, part)
    if not files.ledger.is_sound(str(path)):
        path.parent.mkdir(parents=True, exist_ok=True)
        content = io.BytesIO()
        _joined(files, part).write_parquet(content, compression="lz4")
        with replacing(path) as file:
            file.write(content.getvalue())
        files.ledger.note(str(path), hashlib.sha256(content.getvalue()).hexdigest())
    return str(path)


def problem_with(files: Files, part: Part) -> str | None:
    """SQL answers from a bundle, so verification compares it with the files that it copies."""
    path = _path(files, part)
    if len(part.digests) == 1 or not path.exists():
        return None
    try:
        if read_table(path.read_bytes()).equals(_joined(files, part)):
            return None
    except StoreError:
        return None  # The damaged file is reported under its own name.
    except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
        pass
    return f"the cache bundles/{path.name} has been altered: delete it"


def _path(files: Files, part: Part) -> Path:
    name = hashlib.sha256("".join(part.digests).encode()).hexdigest()
    return files.folder.with_name("bundles") / f"{name}.parquet"


def _joined(files: Files, part: Part) -> pl.DataFrame:
    as_text = (cs.enum() | cs.categorical()).cast(pl.String)
    tables = [read_table(files.get(digest)).with_columns(as_text) for digest in part.digests]
    return pl.concat(tables, how="vertical_relaxed", rechunk=True)
