"""Erasure of contract data: one person requests it, and another approves it or declines.

The figures of every run stay, with their seals. `cutting` says what goes.
"""

import datetime
import re
from collections.abc import Sequence
from typing import Any, Literal

import msgspec
import sqlalchemy as sa

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_db import schema
from perenne_db.access import Actor
from perenne_db.accounts import tokens
from perenne_db.contents import versions
from perenne_db.errors import Conflict, Forbidden, NotFound
from perenne_db.evidence import audit, records, reviews
from perenne_db.operations.controls import in_force
from perenne_db.paging import FIRST_PAGE, Page, Window, matching, page
from perenne_db.privacy import contracts, cutting, pseudonyms, sweeping
from perenne_db.schema import dataset_versions, erased_parts, erasures
from perenne_db.store import Store

State = Literal["requested", "done", "declined"]
Decision = Literal["approve", "decline"]

MOST_CONTRACTS = 10_000
_YEAR = datetime.timedelta(365.25)


class Erasure(msgspec.Struct, frozen=True):
    """Of `contract_count` contracts, or of all in `datasets` if that is zero.

    `contracts` names them until the request is decided. `runs` are those that lose, or lost, rows.
    `closings` are the dates of those that pin its datasets: they keep their figures and papers.
    """

    id: int
    entity: str
    state: State
    reason: str
    datasets: list[str]
    runs: list[str]
    contract_count: int
    contracts: list[str]
    requested_by: str
    requested_at: datetime.datetime
    decided_by: str | None
    decided_at: datetime.datetime | None
    closings: list[datetime.date] = []


def request(
    store: Store,
    actor: Actor,
    reason: str,
    entity: str | None = None,
    *,
    datasets: Sequence[str] = (),
    identifiers: Sequence[str] = (),
    expired: bool = False,
) -> Erasure:
    """Ask to erase some versions, some contracts wherever they are, or what has `expired`."""
    actor.require("reviewer", Message("request an erasure"))
    _require_person(actor)
    entity = actor.entity(entity)
    named = sorted({identifier.strip() for identifier in identifiers} - {""})
    if [bool(datasets), bool(named), expired].count(True) != 1:
        cause = Message(
            "name datasets, or contracts, or ask for what has expired: one of the three"
        )
        raise InputError(Fault("erasure", cause))
    _check_words("reason", reason, named)
    if named:
        references = _holding(store, entity, named)
    else:
        with store.reading() as connection:
            chosen = _expired(connection, entity) if expired else datasets
            references = cutting.with_copies(connection, entity, chosen)
    row = {"entity": entity, "reason": reason, "datasets": references, "state": "requested"}
    more = {"contracts": named or None, "contract_count": len(named)}
    who = {"requested_by": actor.name, "requested_at": schema.now()}
    with store.writing() as connection:
        tokens.confirm(connection, actor)
        pending = sa.select(erasures).where(*matching(erasures, entity=entity, state="requested"))
        for other in connection.execute(pending):
            if (other.datasets, other.contracts) == (references, named or None):
                raise Conflict(
                    Message(
                        "erasure {number} asks for the same, and awaits approval", number=other.id
                    )
                )
        insert = erasures.insert().returning(erasures.c.id)
        number = connection.execute(insert, row | more | who).scalar_one()
        return _recorded(connection, actor, number, "erasure.requested", reason=reason)


def decide(
    store: Store, actor: Actor, number: int, decision: Decision, comment: str = ""
) -> Erasure:
    """Approval erases at once, and cannot be undone. A requester may decline their own."""
    if decision == "decline":
        return _decline(store, actor, number, comment)
    actor.require("admin", Message("approve an erasure"))
    _require_person(actor)
    with store.reading() as connection:
        asked = _pending(connection, actor, number)
    if asked.requested_by == actor.name:
        raise Forbidden(Message("you cannot approve an erasure that you requested"))
    _check_words("comment", comment, asked.contracts or [], required=False)
    spelled = list(pseudonyms.spellings(store, asked.contracts)) if asked.contracts else None
    plan = cutting.prepare(store, asked.entity, asked.datasets, spelled)
    with store.writing() as connection:
        tokens.confirm(connection, actor)
        _pending(connection, actor, number)
        _close(connection, actor, number, state="done", datasets=plan.references)
        cutting.apply(connection, actor.name, number, plan)
        done = _recorded(connection, actor, number, "erasure.done", comment=comment)
    sweeping.sweep(store)
    return done


def list_erasures(
    store: Store, actor: Actor, window: Window = FIRST_PAGE, *, state: State | None = None
) -> Page[Erasure]:
    """Newest first."""
    actor.require("reviewer", Message("list erasures"))
    query = sa.select(erasures).where(actor.visible(erasures.c.entity))
    query = query.where(*matching(erasures, state=state)).order_by(erasures.c.id.desc())
    with store.reading() as connection:
        return page(connection, query, window, lambda row: _described(connection, row))


def count_done(store: Store, entity: str) -> int:
    """For whoever holds a file outside the store, to learn that there has been another."""
    done = sa.select(sa.func.count()).where(*matching(erasures, entity=entity, state="done"))
    with store.reading() as connection:
        return connection.execute(done).scalar_one()


def _decline(store: Store, actor: Actor, number: int, comment: str) -> Erasure:
    actor.require("reviewer", Message("decline an erasure"))
    with store.writing() as connection:
        asked = _pending(connection, actor, number)
        if asked.requested_by != actor.name:
            actor.require("admin", Message("decline someone else's erasure"))
        _check_words("comment", comment, asked.contracts or [], required=False)
        _close(connection, actor, number, state="declined")
        return _recorded(connection, actor, number, "erasure.declined", comment=comment)


def _require_person(actor: Actor) -> None:
    """The local operator could be either of the two people, so it is neither."""
    if ":" in actor.name:
        raise Forbidden(Message("an erasure takes two named users: set PERENNE_TOKEN"))


def _check_words(what: str, text: str, named: Sequence[str], *, required: bool = True) -> None:
    if required and not text.strip():
        raise InputError(Fault(what, Message("say why the data must be erased")))
    if len(text) > reviews.LONGEST_COMMENT:
        cause = Message("is longer than {count:,} characters", count=reviews.LONGEST_COMMENT)
        raise InputError(Fault(what, cause))
    quoted = (re.search(rf"(?<!\w){re.escape(each)}(?!\w)", text) for each in named if each in text)
    if any(quoted):
        cause = Message("names a contract, which the audit trail would then keep for ever")
        raise InputError(Fault(what, cause))


def _holding(store: Store, entity: str, named: list[str]) -> list[str]:
    """The versions that hold any of the contracts. One that is nowhere is probably mistyped."""
    if len(named) > MOST_CONTRACTS:
        cause = Message("name up to {count:,} in one request", count=MOST_CONTRACTS)
        raise InputError(Fault("contracts", cause))
    spelled = pseudonyms.spellings(store, named)
    held = cutting.search(store, entity, list(spelled))
    found = {spelled[spelling] for each in held.values() for spelling in each}
    cause = Message("is in no stored dataset of the entity {entity}", entity=entity)
    if lacking := [identifier for identifier in named if identifier not in found]:
        raise InputError(*(Fault("contracts", cause, value=each[:120]) for each in lacking))
    return sorted(held)


def _expired(connection: sa.Connection, entity: str) -> list[str]:
    """A version expires once neither it nor any copy was stored or used in the retention period."""
    years = in_force(connection, "retention_years")
    if years is None:
        raise Conflict(Message("there is no retention period: set the control retention_years"))
    since, held = schema.now() - years * _YEAR, dataset_versions.c
    used = sa.select(schema.run_inputs.c.version_id).join(schema.runs)
    recent = (held.created_at > since) | held.id.in_(used.where(schema.runs.c.created_at > since))
    pinned = sa.select(schema.closing_inputs.c.version_id).join(schema.closings)
    lately = (schema.closings.c.created_at > since, schema.closing_inputs.c.version_id.is_not(None))
    recent |= held.id.in_(pinned.where(*lately))
    own = sa.select(versions.reference_column, held.digest, recent).where(
        held.entity == entity, contracts.in_table(dataset_versions), cutting.has_rows
    )
    rows = connection.execute(own).all()
    needed = {digest for _, digest, is_recent in rows if is_recent}
    if found := [reference for reference, digest, _ in rows if digest not in needed]:
        return found
    raise NotFound(
        Message(
            "no contract data of the entity {entity} has been unused for {years:g} years",
            entity=entity,
            years=years,
        )
    )


def _pending(connection: sa.Connection, actor: Actor, number: int) -> Any:
    own = sa.select(erasures).where(erasures.c.id == number, actor.visible(erasures.c.entity))
    row = connection.execute(own).first() if 0 < number < 2**31 else None
    if row is None:
        raise NotFound(Message("there is no erasure {number}", number=number))
    if row.state != "requested":
        raise Conflict(Message("erasure {number} has already been decided", number=number))
    return row


def _close(connection: sa.Connection, actor: Actor, number: int, **values: Any) -> None:
    values |= {"contracts": None, "decided_by": actor.name, "decided_at": schema.now()}
    connection.execute(erasures.update().where(erasures.c.id == number), values)


def _recorded(
    connection: sa.Connection, actor: Actor, number: int, action: str, **words: str
) -> Erasure:
    row = connection.execute(sa.select(erasures).where(erasures.c.id == number)).one()
    details = {"datasets": row.datasets, "contract_count": row.contract_count, **words}
    details["seal"] = audit.seal(records.erasure_record(connection, number))
    audit.record(connection, actor.name, action, f"erasure:{number}", row.entity, details)
    return _described(connection, row)


def _described(connection: sa.Connection, row: Any) -> Erasure:
    if row.state == "requested":
        touched = cutting.users_of(row.entity, row.datasets)
    else:
        parts = erased_parts.c
        touched = sa.select(parts.run).where(parts.erasure == row.id, parts.run.is_not(None))
    more = {"contracts": row.contracts or [], "runs": sorted(set(connection.scalars(touched)))}
    pinning = schema.closings.join(schema.closing_inputs).join(dataset_versions)
    dates = sa.select(schema.closings.c.valuation_date).select_from(pinning)
    cut = (schema.closings.c.entity == row.entity, versions.reference_column.in_(row.datasets))
    more["closings"] = sorted(set(connection.scalars(dates.where(*cut))))
    return msgspec.convert(schema.values_of(row) | more, Erasure)
