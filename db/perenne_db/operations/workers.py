"""Workers' heartbeats: which are alive, what they calculate, and with which version."""

import datetime
import secrets
import time
from importlib.metadata import version

import msgspec
import sqlalchemy as sa

from perenne.engine_version import source_hash
from perenne.messages import Message
from perenne_db.access import Actor
from perenne_db.contents.queue import clock
from perenne_db.schema import now, values_of, workers
from perenne_db.store import Store

FORGOTTEN_AFTER_SECONDS = 24 * 3600


class Worker(msgspec.Struct, frozen=True):
    """A worker is `alive` if it spoke within a lease. `same_engine` compares it with the asker."""

    name: str
    alive: bool
    silent_seconds: float
    run: str | None
    version: str
    source_hash: str
    same_engine: bool
    started_at: datetime.datetime


class Heartbeat:
    """One worker's row. `beat` may be called at any rate: it writes three times in each lease."""

    def __init__(self, store: Store, name: str) -> None:
        self.store, self.due = store, 0.0
        self.run: str | None = None
        self.row = {"id": secrets.token_hex(8), "name": name, "started_at": now()}
        self.row |= {"version": version("perenne"), "source_hash": source_hash()}

    def beat(self, run: str | None = None) -> None:
        if run == self.run and time.monotonic() < self.due:
            return
        seen = clock(self.store)
        gone = workers.c.seen < seen - FORGOTTEN_AFTER_SECONDS
        with self.store.writing() as connection:
            connection.execute(workers.delete().where(gone | (workers.c.id == self.row["id"])))
            connection.execute(workers.insert().values(**self.row, seen=seen, run=run))
        self.run, self.due = run, time.monotonic() + self.store.limits.lease_seconds / 3

    def stop(self) -> None:
        """A worker that was stopped leaves the list; one that died stays in it for a day."""
        with self.store.writing() as connection:
            connection.execute(workers.delete().where(workers.c.id == self.row["id"]))


def list_workers(store: Store, actor: Actor) -> list[Worker]:
    actor.require("admin", Message("list workers"))
    return heard(store)


def heard(store: Store) -> list[Worker]:
    """Those that spoke in the last day, oldest first. The caller decides who may know."""
    silence = clock(store) - workers.c.seen
    query = sa.select(workers, silence.label("silent_seconds")).order_by(workers.c.started_at)
    with store.reading() as connection:
        rows = connection.execute(query.where(silence < FORGOTTEN_AFTER_SECONDS)).all()
    return [
        msgspec.convert(
            values_of(row)
            | {"alive": row.silent_seconds < store.limits.lease_seconds}
            | {"same_engine": row.source_hash == source_hash()},
            Worker,
        )
        for row in rows
    ]
