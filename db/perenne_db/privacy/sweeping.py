"""Remove from the disks what erasures have removed from the store. It is safe to do again."""

import time

import polars as pl
import sqlalchemy as sa

from perenne_db import schema
from perenne_db.errors import StoreError
from perenne_db.privacy import contracts
from perenne_db.sql import bundles
from perenne_db.storage.parquet import scan_table
from perenne_db.store import Store

STRAY_AFTER_SECONDS = 24 * 3600
"""A file is written before the row that refers to it, but never this long before."""


def sweep(store: Store) -> int:
    """Returns how many files went. Other machines' caches go when they call this."""
    with store.reading() as connection:
        if connection.scalar(sa.select(schema.erased_parts.c.id).limit(1)) is None:
            return 0
        erased = contracts.erased_files(connection)
        current = list(bundles.parts(connection))
    store.require_own_files()
    removed = bundles.keep_only(store.files, current)
    for digest in sorted(erased):
        if store.files.holds(digest):
            with store.writing() as connection:  # No new version can take the file up meanwhile.
                if digest in contracts.erased_files(connection):
                    store.files.remove(digest)
                    removed += 1
    if store.embedded:  # The write-ahead log still holds the rows as they were.
        with store.engine.connect() as connection:
            connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")
    return removed


def sweep_strays(store: Store) -> int:
    """Delete contracts that nothing refers to, as a cancelled run or a failed upload can leave.

    Only on an admin's word: to a copy of a database, all that the original stored since is stray.
    """
    store.require_own_files()
    with store.reading() as connection:
        known = set(connection.scalars(sa.select(schema.files.c.digest)))
    old = store.files.written_before(time.time() - STRAY_AFTER_SECONDS, known)
    strays = [digest for digest in old if _holds_contracts(store, digest)]
    for digest in strays:
        store.files.remove(digest)
    return len(strays)


def _holds_contracts(store: Store, digest: str) -> bool:
    try:
        return contracts.among(scan_table(store.files.get(digest)).collect_schema().names())
    except (StoreError, pl.exceptions.PolarsError):
        return False
