"""Every change to a closing: who may make it, in which states, and the event that seals it."""

import datetime
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import msgspec
import sqlalchemy as sa

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_db import schema
from perenne_db.access import Actor, Role, register_entity
from perenne_db.closings import reading
from perenne_db.closings.model import OPEN, Closing, ClosingStep, Nomination, State
from perenne_db.contents import versions
from perenne_db.errors import Conflict, StoreError
from perenne_db.evidence import audit, records, reviews
from perenne_db.paging import matching
from perenne_db.schema import closing_inputs, closing_runs, closing_steps, closings
from perenne_db.store import Store


@dataclass
class Change:
    """`closing` is as it was before the change. `details` go into its event."""

    connection: sa.Connection
    actor: Actor
    key: int
    closing: Closing
    details: dict[str, Any] = field(default_factory=dict)

    def now(self) -> Closing:
        return reading.find(self.connection, self.closing.entity, self.closing.date)

    def set(self, **values: Any) -> None:
        self.connection.execute(closings.update().where(closings.c.id == self.key), values)

    def add(self, table: sa.Table, **values: Any) -> None:
        self.connection.execute(table.insert(), values | {"closing": self.key})

    def remove(self, table: sa.Table, **wanted: Any) -> None:
        self.connection.execute(table.delete().where(*matching(table, closing=self.key, **wanted)))

    def pin(self, references: Mapping[str, str | None]) -> None:
        """A role without a reference is awaited."""
        for role, reference in references.items():
            version = reference and versions.find(self.connection, self.closing.entity, reference)
            self.remove(closing_inputs, role=role)
            self.add(closing_inputs, role=role, version_id=version.id if version else None)

    def nominate(self, nomination: Nomination) -> None:
        values = msgspec.structs.asdict(nomination).items()
        self.add(closing_runs, **{name: v for name, v in values if name in closing_runs.c})

    def step(self, step: ClosingStep) -> None:
        edition = msgspec.to_builtins(step.edition, str_keys=True)
        self.add(closing_steps, **msgspec.structs.asdict(step) | {"edition": edition})

    def seal(self, action: str) -> None:
        entity, record = self.closing.entity, records.closing_record(self.connection, self.key)
        subject = records.closing_subject(entity, self.closing.date)
        details = self.details | {"seal": audit.seal(record)}
        audit.record(self.connection, self.actor.name, action, subject, entity, details)


@contextmanager
def changing(
    store: Store,
    actor: Actor,
    date: datetime.date,
    entity: str | None,
    action: str,
    role: Role = "analyst",
    states: Collection[State] = OPEN,
) -> Iterator[Change]:
    """One transaction, which ends with the event `action` unless it changed nothing."""
    actor.require(role, Message("do this to a closing"))
    entity = actor.entity(entity)
    with store.writing() as connection:
        closing = reading.find(connection, entity, date)
        require_state(closing, states)
        if (key := reading.key_of(connection, entity, date)) is None:
            change = create(connection, actor, closing)
        else:
            require_intact(connection, closing)
            change = Change(connection, actor, key, closing)
        yield change
        if audit.seal(records.closing_record(connection, change.key)) != closing.seal:
            change.seal(action)


def create(connection: sa.Connection, actor: Actor, closing: Closing) -> Change:
    """Store a closing that was not yet stored. The caller seals it."""
    register_entity(connection, closing.entity)
    row = {
        "entity": closing.entity,
        "valuation_date": closing.date,
        **{name: getattr(closing, name) for name in ("state", "company", "logo", "commentary")},
        "appetite_limit": closing.appetite.limit,
        "appetite_target": closing.appetite.target,
        "studies": closing.studies,
        "author": actor.name,
        "created_at": schema.now(),
    }
    key = connection.execute(closings.insert().returning(closings.c.id), row).scalar_one()
    change = Change(connection, actor, key, closing)
    change.pin({role: v.reference if v else None for role, v in closing.inputs.items()})
    for nomination in closing.nominations:
        change.nominate(nomination)
    for step in closing.steps:
        change.step(step)
    return change


def require_state(closing: Closing, states: Collection[State] = OPEN) -> None:
    date = closing.date
    if closing.seal is None and closing.state == "draft":
        raise Conflict(Message("the closing of {date} has not been opened yet", date=date))
    if closing.state in states:
        return
    if closing.state in OPEN:
        raise Conflict(Message("the closing of {date} is still being prepared", date=date))
    if closing.state == "submitted":
        raise Conflict(
            Message(
                "the closing of {date} awaits its signature: withdraw it to change it", date=date
            )
        )
    raise Conflict(Message("the closing of {date} is frozen: reopen it to change it", date=date))


def require_intact(connection: sa.Connection, closing: Closing) -> None:
    """Otherwise the next event would seal what someone altered in the database."""
    events, subject = schema.audit_events, records.closing_subject(closing.entity, closing.date)
    query = sa.select(events).where(events.c.subject == subject).order_by(events.c.sequence.desc())
    last = connection.execute(query.limit(1)).first()
    if last is None or audit.event_from(last).details.get("seal") != closing.seal:
        raise StoreError(
            Message(
                "the closing of {date} is not as the audit trail sealed it: restore a backup",
                date=closing.date,
            )
        )


def checked_words(what: str, text: str, longest: int = reviews.LONGEST_COMMENT) -> str:
    if len(text) > longest:
        raise InputError(Fault(what, Message("is longer than {most:,} characters", most=longest)))
    return text.strip()


def required_words(what: str, text: str, cause: Message) -> str:
    if not text.strip():
        raise InputError(Fault(what, cause))
    return checked_words(what, text)
