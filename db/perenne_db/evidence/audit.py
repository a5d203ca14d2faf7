"""The audit trail: one event for each change, each chained to the one before by its hash."""

import datetime
import hashlib
import json
from collections.abc import Mapping
from typing import Any

import msgspec
import sqlalchemy as sa

from perenne_db.access import Actor
from perenne_db.paging import FIRST_PAGE, Page, Window, matching, page, within_days
from perenne_db.schema import audit_events, now, values_of
from perenne_db.store import Store

GENESIS = "0" * 64
"""What the first event is chained to."""


class Event(msgspec.Struct, frozen=True):
    """One change. A `seal` among its details is the hash of the record that it stored."""

    sequence: int
    at: datetime.datetime
    actor: str
    action: str
    entity: str | None
    subject: str
    details: dict[str, Any]
    previous: str
    hash: str


def canonical(value: Any) -> str:
    """The one JSON text of a value: sorted keys, no spaces, ASCII, times in ISO 8601."""
    return json.dumps(msgspec.to_builtins(value), sort_keys=True, separators=(",", ":"))


def seal(value: Any) -> str:
    return hashlib.sha256(canonical(value).encode()).hexdigest()


def content_digest(event: Event) -> str:
    what = [event.action, event.entity, event.subject, event.details]
    return seal([event.sequence, event.at, event.actor, *what])


def link(previous: str, content: str) -> str:
    """An event's hash. In two steps, so that a pack can span events without disclosing them."""
    return hashlib.sha256(f"{previous}{content}".encode()).hexdigest()


def head(connection: sa.Connection) -> tuple[int, str]:
    """The number and the hash of the last event."""
    columns = audit_events.c
    query = sa.select(columns.sequence, columns.hash).order_by(columns.sequence.desc()).limit(1)
    last = connection.execute(query).first()
    return (last.sequence, last.hash) if last else (0, GENESIS)


def record(
    connection: sa.Connection,
    actor: str,
    action: str,
    subject: str,
    entity: str | None = None,
    details: Mapping[str, Any] | None = None,
) -> None:
    """Add an event inside the transaction of the change, so that both happen or neither."""
    count, previous = head(connection)
    event = Event(
        count + 1, now(), actor, action, entity, subject, dict(details or {}), previous, ""
    )
    stored = {"details": canonical(event.details), "hash": link(previous, content_digest(event))}
    connection.execute(audit_events.insert(), msgspec.structs.asdict(event) | stored)


def event_from(row: Any) -> Event:
    try:
        details = dict(json.loads(row.details))
    except (ValueError, TypeError):
        details = {}
    if canonical(details) != row.details:  # Not as it was written, so its hash will not match.
        details = {"altered": row.details}
    return Event(**values_of(row) | {"details": details})


def list_events(
    store: Store,
    actor: Actor,
    window: Window = FIRST_PAGE,
    *,
    subject: str | None = None,
    action: str | None = None,
    by: str | None = None,
    entity: str | None = None,
    since: datetime.date | None = None,
    until: datetime.date | None = None,
) -> Page[Event]:
    """Newest first. Events about accounts belong to no entity, so only admins see them."""
    query = (
        sa.select(audit_events)
        .where(actor.visible(audit_events.c.entity))
        .where(*matching(audit_events, subject=subject, action=action, actor=by, entity=entity))
        .where(*within_days(audit_events.c.at, since, until))
        .order_by(audit_events.c.sequence.desc())
    )
    with store.reading() as connection:
        return page(connection, query, window, event_from)
