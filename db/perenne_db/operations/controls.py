"""Controls: the few limits that an admin sets in the store itself, so that every process obeys.

None is set at first. Each change is sealed in the audit trail.
"""

import datetime
from collections.abc import Mapping
from typing import NamedTuple

import sqlalchemy as sa

from perenne.errors import Fault, Faults
from perenne.messages import Message
from perenne_db import schema
from perenne_db.access import Actor, user_name
from perenne_db.errors import NotFound
from perenne_db.evidence import audit, records
from perenne_db.schema import controls
from perenne_db.store import Store

STORE = "store"


class Control(NamedTuple):
    """A `quota` may also be set for one user, in place of everyone's."""

    meaning: str
    least: float
    most: float
    quota: bool = False


CONTROLS = {
    "token_days": Control("The longest life of a token or a session, in days", 0.01, 366),
    "retention_years": Control("Years that contract data is kept after its last use", 0.01, 100),
    "access_record_days": Control("Days that the record of access is kept", 30, 36_500),
    "unfinished_runs": Control("Runs that a user may have queued or running", 0, 1e6, True),
    "storage_mb": Control("Megabytes of datasets and results for a user", 0, 1e9, True),
}

Values = dict[str, float | None]


def get_controls(store: Store, actor: Actor, user: str | None = None) -> Values:
    """The installation's, or the quotas set for one user. Null is not set."""
    actor.require("admin", Message("see the controls"))
    with store.reading() as connection:
        return _values(connection, user)


def set_controls(
    store: Store, actor: Actor, changes: Mapping[str, float | None], user: str | None = None
) -> Values:
    """Change those that are given; None unsets one. A cap on tokens shortens those in force."""
    actor.require("admin", Message("change the controls"))
    _check(changes, user)
    subject = _subject(user)
    with store.writing() as connection:
        before = _values(connection, user)
        changed = {name: value for name, value in changes.items() if value != before[name]}
        for name, value in changed.items():
            key = (controls.c.subject == subject, controls.c.name == name)
            connection.execute(controls.delete().where(*key))
            if value is not None:
                row = {"subject": subject, "name": name, "value": schema.number(value)}
                connection.execute(controls.insert(), row)
        if days := changed.get("token_days"):
            _shorten_tokens(connection, datetime.timedelta(days))
        if changed:
            details = changed | {"seal": audit.seal(records.controls_record(connection, subject))}
            audit.record(connection, actor.name, "controls.changed", subject, None, details)
        return _values(connection, user)


def in_force(connection: sa.Connection, name: str, user: str | None = None) -> float | None:
    """The user's own value, or else the installation's."""
    query = sa.select(controls.c.subject, controls.c.value).where(
        controls.c.name == name, controls.c.subject.in_([STORE, _subject(user)])
    )
    held = {row.subject: row.value for row in connection.execute(query)}
    return held.get(_subject(user), held.get(STORE))


def offered(user: str | None) -> dict[str, Control]:
    return {name: control for name, control in CONTROLS.items() if control.quota or user is None}


def _subject(user: str | None) -> str:
    return STORE if user is None else records.user_subject(user_name(user))


def _values(connection: sa.Connection, user: str | None) -> Values:
    known = sa.select(schema.users.c.name).where(schema.users.c.name == user_name(user or ""))
    if user is not None and connection.scalar(known) is None:
        raise NotFound(Message("there is no user {user}", user=user))
    held = records.controls_record(connection, _subject(user))
    return {name: held.get(name) for name in offered(user)}


def _check(changes: Mapping[str, float | None], user: str | None) -> None:
    faults, known = Faults(), offered(user)
    for name, value in changes.items():
        if name not in known:
            cause = Message("cannot be set here; choose from {names}", names=list(known))
            faults.add(Fault("controls", cause, value=name[:100]))
        elif value is not None and not known[name].least <= value <= known[name].most:
            _, least, most, _ = known[name]
            cause = Message("must be from {least:,g} to {most:,.0f}", least=least, most=most)
            faults.add(Fault("controls", cause, column=name, value=f"{value:g}"))
    faults.raise_any()


def _shorten_tokens(connection: sa.Connection, life: datetime.timedelta) -> None:
    tokens = schema.tokens
    live = sa.select(tokens).where(tokens.c.expires_at > schema.now())
    for token in connection.execute(live).all():
        if token.expires_at > token.created_at + life:
            shorter = {"expires_at": token.created_at + life}
            connection.execute(tokens.update().where(tokens.c.id == token.id), shorter)
