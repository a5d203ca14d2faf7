"""Counts over the whole store, for monitoring."""

import datetime
from typing import Any, NamedTuple, get_args

import sqlalchemy as sa

from perenne_db import schema
from perenne_db.contents.runs import Status
from perenne_db.evidence import audit
from perenne_db.privacy import contracts
from perenne_db.store import Store

RECENT = datetime.timedelta(minutes=15)


class Totals(NamedTuple):
    """`longest_wait` is in seconds, and `failed_sign_ins` counts the `RECENT` ones."""

    runs: dict[str, int]
    longest_wait: float
    stored_bytes: int
    failed_sign_ins: int
    erasures_requested: int
    events: int


def totals(store: Store) -> Totals:
    runs, accesses, files, now = schema.runs.c, schema.accesses.c, schema.files.c, schema.now()
    with store.reading() as connection:

        def one(value: Any, *conditions: sa.ColumnElement[bool]) -> Any:
            return connection.scalar(sa.select(value).where(*conditions))

        counted = connection.execute(sa.select(runs.status, sa.func.count()).group_by(runs.status))
        oldest = one(sa.func.min(runs.created_at), runs.status == "queued") or now
        return Totals(
            dict.fromkeys(get_args(Status), 0) | {row[0]: row[1] for row in counted},
            (now - oldest).total_seconds(),
            int(one(sa.func.sum(files.size), ~contracts.is_erased(files.digest)) or 0),
            one(sa.func.count(), accesses.action == "sign_in.failed", accesses.at > now - RECENT),
            one(sa.func.count(), schema.erasures.c.state == "requested"),
            audit.head(connection)[0],
        )
