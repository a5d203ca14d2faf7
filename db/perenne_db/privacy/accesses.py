"""The record of access: who read or exported contract data, and which sign-ins failed.

It is kept beside the audit trail, not in it: a read changes nothing, strangers can make sign-ins
fail, and old lines may be deleted. It holds no contract's identifier, and no query.
"""

import datetime
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, Literal

import msgspec
import sqlalchemy as sa

from perenne.messages import Message
from perenne_db.access import Actor
from perenne_db.operations.controls import in_force
from perenne_db.paging import FIRST_PAGE, Page, Window, built, matching, page, within_days
from perenne_db.schema import accesses, now
from perenne_db.store import Store

Action = Literal["contracts.read", "contracts.exported", "sign_in.failed"]

SAME_READING = datetime.timedelta(minutes=10)
"""Turning the pages of one table for this long is one read."""


class Access(msgspec.Struct, frozen=True):
    """One line. `detail` is the table or the way out, or why a sign-in failed."""

    at: datetime.datetime
    actor: str
    action: Action
    entity: str | None
    subject: str
    detail: str
    address: str


Touched = tuple[str | None, str, str]
"""The entity, the subject and the detail of some contract data."""


@dataclass
class Occasion:
    """One request or command: where it came from, who made it, and what it has read so far."""

    address: str = ""
    exporting: bool = False
    user: str | None = None
    token_digest: str | None = None
    read: dict[Touched, str] = field(default_factory=dict)


_OCCASION: ContextVar[Occasion | None] = ContextVar("occasion", default=None)


@contextmanager
def occasion(address: str = "", *, exporting: bool = False) -> Iterator[Occasion]:
    opened = Occasion(address, exporting)
    mark = _OCCASION.set(opened)
    try:
        yield opened
    finally:
        _OCCASION.reset(mark)


def present() -> Occasion:
    return _OCCASION.get() or Occasion()


def record_read(
    store: Store, actor: Actor, touched: Iterable[Touched], *, exporting: bool = False
) -> None:
    """Before the rows are handed over: if the line cannot be written, nothing is read."""
    for each in touched:
        if exporting or present().exporting:
            with store.writing() as connection:
                _add(connection, actor.name, "contracts.exported", *each)
            continue
        present().read[each] = actor.name
        with store.reading() as connection:
            known = _noted(connection, actor.name, "contracts.read", *each)
        if not known:
            with store.writing() as connection:
                _add(connection, actor.name, "contracts.read", *each)


def record_export(store: Store, during: Occasion) -> None:
    """What was read is about to leave as a file."""
    with store.writing() as connection:
        for touched, actor in during.read.items():
            _add(connection, actor, "contracts.exported", *touched, address=during.address)


def record_failure(
    connection: sa.Connection, user: str | None, why: str, address: str, *, once: bool = False
) -> None:
    """`user` is None for a name that is nobody's, which may be a password typed in its place.

    A refusal that costs the sender nothing is noted `once` in ten minutes.
    """
    line = (user or "(unknown)", "sign_in.failed", None, "sign-in", why)
    if not (once and _noted(connection, *line, address=address)):
        _add(connection, *line, address=address)


def list_accesses(
    store: Store,
    actor: Actor,
    window: Window = FIRST_PAGE,
    *,
    by: str | None = None,
    action: str | None = None,
    subject: str | None = None,
    entity: str | None = None,
    since: datetime.date | None = None,
    until: datetime.date | None = None,
) -> Page[Access]:
    """Newest first."""
    actor.require("admin", Message("read the record of access"))
    query = (
        sa.select(accesses)
        .where(*matching(accesses, actor=by, action=action, subject=subject, entity=entity))
        .where(*within_days(accesses.c.at, since, until))
        .order_by(accesses.c.id.desc())
    )
    with store.reading() as connection:
        return page(connection, query, window, built(Access))


_COLUMNS = ("actor", "action", "entity", "subject", "detail", "address")
_ALIKE = (
    sa.select(accesses.c.id)
    .where(accesses.c.at > sa.bindparam("since"))
    .where(*(accesses.c[name].is_not_distinct_from(sa.bindparam(name)) for name in _COLUMNS))
    .limit(1)
)


def _line(*line: str | None, address: str | None) -> dict[str, Any]:
    where = present().address if address is None else address
    return dict(zip(_COLUMNS, (*line, where), strict=True))


def _noted(connection: sa.Connection, *line: str | None, address: str | None = None) -> bool:
    values = _line(*line, address=address) | {"since": now() - SAME_READING}
    return connection.scalar(_ALIKE, values) is not None


def _add(connection: sa.Connection, *line: str | None, address: str | None = None) -> None:
    connection.execute(accesses.insert(), {"at": now(), **_line(*line, address=address)})
    if days := in_force(connection, "access_record_days"):
        old = accesses.c.at < now() - datetime.timedelta(days)
        connection.execute(accesses.delete().where(old))
