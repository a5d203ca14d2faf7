"""The queue is the `runs` table itself: a worker holds a run under a lease that it must renew.

Each taking of a run draws a new lease, and only the present lease can end the run. So a run ends
exactly once, however many workers have held it.
"""

import secrets
import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from perenne.errors import Fault
from perenne.messages import Message
from perenne_db import schema
from perenne_db.access import Actor
from perenne_db.contents.runs import UNFINISHED, Status, find
from perenne_db.errors import Conflict, Forbidden
from perenne_db.evidence import audit, records
from perenne_db.schema import runs
from perenne_db.store import Store

MOST_ATTEMPTS = 3

ARRIVAL = threading.Event()
"""Set when this process queues a run, so that its own workers need not wait for their next look."""


@dataclass(frozen=True)
class Lease:
    """A worker's right to calculate a run and to end it."""

    run: str
    token: str
    worker: str


def take(store: Store, worker: str) -> Lease | None:
    """The oldest run that is waiting, or whose worker has stopped renewing its lease."""
    due = (
        sa.select(*runs.c["id", "entity", "status", "attempts"])
        .where(runs.c.status.in_(UNFINISHED), runs.c.held_until <= clock(store))
        .order_by(runs.c.created_at)
        .limit(1)
    )
    with store.reading() as connection:
        if connection.execute(due).first() is None:
            return None
    store.require_own_files()  # While they cannot be reached, no run spends an attempt.
    with store.writing() as connection:
        while row := connection.execute(due).first():
            if row.status == "running":
                log(connection, row.id, ["Its worker stopped answering"])
            if row.attempts >= MOST_ATTEMPTS:
                error = f"its worker was lost, and it has been tried {row.attempts} times"
                end(connection, worker, row.id, "failed", {"error": error})
                continue
            lease, attempt = Lease(row.id, secrets.token_hex(16), worker), row.attempts + 1
            held = {"lease": lease.token, "held_until": clock(store) + store.limits.lease_seconds}
            state = {"status": "running", "progress": 0.0, "stage": "Starting", "attempts": attempt}
            _update(connection, row.id, held | state | {"started_at": schema.now()})
            log(connection, row.id, [f"Attempt {attempt} started by {worker}"])
            subject = records.run_subject(row.id)
            audit.record(
                connection, worker, "run.started", subject, row.entity, {"attempt": attempt}
            )
            return lease
    return None


def renew(store: Store, lease: Lease, progress: float, stage: str) -> bool:
    """Extend the lease and note how far the run has got. False if the lease is no longer ours."""
    until = clock(store) + store.limits.lease_seconds
    ours = sa.and_(runs.c.id == lease.run, runs.c.lease == lease.token)
    with store.writing() as connection:
        before = connection.scalar(sa.select(runs.c.stage).where(ours))
        if before is None:
            return False
        _update(connection, lease.run, {"held_until": until, "progress": progress, "stage": stage})
        log(connection, lease.run, [stage] if stage != before else [])
    return True


def holds(connection: sa.Connection, lease: Lease) -> bool:
    present = connection.scalar(sa.select(runs.c.lease).where(runs.c.id == lease.run))
    return bool(present == lease.token)


def fail(store: Store, lease: Lease, error: str, faults: Iterable[Fault] = ()) -> None:
    """End a run that would fail again in the same way."""
    values = {"error": error, "faults": [fault.to_record() for fault in faults]}
    with store.writing() as connection:
        if holds(connection, lease):
            end(connection, lease.worker, lease.run, "failed", values)


def give_back(store: Store, lease: Lease, reason: str, *, counts: bool = True) -> None:
    """Queue a run again after a mishap, unless that was its last attempt.

    An attempt that `counts` delays the next a little, so that a passing fault has time to pass.
    """
    with store.writing() as connection:
        if not holds(connection, lease):
            return
        row = connection.execute(sa.select(runs).where(runs.c.id == lease.run)).one()
        if counts and row.attempts >= MOST_ATTEMPTS:
            end(connection, lease.worker, lease.run, "failed", {"error": reason})
            return
        delay = store.limits.lease_seconds / 5 if counts else 0
        state = {"status": "queued", "stage": "Queued", "progress": 0.0, "lease": None}
        again = {"held_until": clock(store) + delay, "attempts": row.attempts - (not counts)}
        _update(connection, lease.run, state | again)
        log(connection, lease.run, [f"Queued again: {reason}"])
        subject = records.run_subject(lease.run)
        details = {"reason": str(reason)}
        audit.record(connection, lease.worker, "run.requeued", subject, row.entity, details)


def cancel(store: Store, actor: Actor, run: str) -> None:
    """End a run at once. Its worker, if it has one, finds that its lease is gone."""
    actor.require("analyst", Message("cancel a run"))
    with store.writing() as connection:
        row = find(connection, actor, run)
        if row.author != actor.name and not actor.holds("reviewer"):
            raise Forbidden(Message("only its author, a reviewer or an admin can cancel a run"))
        if row.status in UNFINISHED:
            end(connection, actor.name, run, "cancelled", {})
        elif row.status != "cancelled":
            raise Conflict(
                Message("the run {run} has already {status}", run=run, status=row.status)
            )


def end(
    connection: sa.Connection, by: str, run: str, status: Status, values: Mapping[str, Any]
) -> None:
    """Give a run its last status, and seal all that it holds."""
    last = {"status": status, "stage": "", "lease": None, "finished_at": schema.now()}
    _update(connection, run, {**values, **last})
    because = f": {values['error']}" if "error" in values else ""
    log(connection, run, [f"{status.capitalize()}{because}"])
    entity = connection.scalar(sa.select(runs.c.entity).where(runs.c.id == run))
    details = {"seal": audit.seal(records.outcome_record(connection, run))}
    audit.record(connection, by, f"run.{status}", records.run_subject(run), entity, details)


def log(connection: sa.Connection, run: str, messages: Iterable[str]) -> None:
    rows = [{"run": run, "at": schema.now(), "message": message} for message in messages]
    if rows:
        connection.execute(schema.run_logs.insert(), rows)


def _update(connection: sa.Connection, run: str, values: Mapping[str, Any]) -> None:
    connection.execute(runs.update().where(runs.c.id == run).values(values))


def clock(store: Store) -> sa.ColumnElement[float]:
    """Seconds since 1970 on the database's clock, so that workers' clocks need not agree."""
    sqlite = "((julianday('now') - 2440587.5) * 86400)"
    postgresql = "CAST(extract(epoch FROM statement_timestamp()) AS double precision)"
    return sa.literal_column(sqlite if store.embedded else postgresql, sa.Double)
