"""Open a closing from the last one, and give it its inputs, studies and words."""

import datetime
import math
from collections.abc import Collection, Mapping
from typing import Any

import msgspec
import sqlalchemy as sa
from msgspec.structs import replace

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_db import schema
from perenne_db.access import Actor
from perenne_db.closings import approvals, doubts, reading, studies
from perenne_db.closings.changes import (
    changing,
    checked_words,
    create,
    require_intact,
    require_state,
    required_words,
)
from perenne_db.closings.model import VALUATION, Appetite, Closing
from perenne_db.contents import versions
from perenne_db.errors import Conflict, NotFound
from perenne_db.evidence import audit, records
from perenne_db.privacy import contracts
from perenne_db.schema import closing_answers, closing_inputs, closings
from perenne_db.storage.parquet import register_file
from perenne_db.store import Store

LONGEST_NAME, LONGEST_COMMENTARY, HIGHEST_RATIO = 120, 20_000, 10.0


def start(store: Store, actor: Actor, date: datetime.date, entity: str | None = None) -> Closing:
    """It takes from the last closing all that does not describe one date, and awaits the rest."""
    actor.require("analyst", Message("do this to a closing"))
    entity = actor.entity(entity)
    with store.writing() as connection:
        held = reading.look_for(connection, entity, date)
        if held and (held.seal or held.state != "draft"):
            raise Conflict(
                Message(
                    "the entity {entity} already has a closing at {date}", entity=entity, date=date
                )
            )
        last = next(reading.latest_first(connection, entity, date), None)
        closing = _following(connection, last or Closing(entity=entity, date=date, state="draft"))
        rolled = {
            kind: studies.rolled_forward(settings, closing.date.year, date.year)
            for kind, settings in closing.studies.items()
        }
        closing = replace(closing, date=date, studies=rolled)
        if held:  # Runs that were approved at this date stay official.
            both = {
                "studies": closing.studies | held.studies,
                "inputs": closing.inputs | held.inputs,
            }
            closing = replace(closing, nominations=held.nominations, **both)
        change = create(connection, actor, closing)
        change.details["from"] = last and last.date
        change.seal("closing.opened")
        return change.now()


def _following(connection: sa.Connection, last: Closing) -> Closing:
    def lasts(role: str, version: versions.Version | None) -> bool:
        if version is None or role.rpartition(".")[2] in studies.DATED_ROLES + studies.PERIOD_ROLES:
            return version is not None and role.startswith(studies.MAPPING)
        return not is_cut(connection, version)

    inputs = {role: held if lasts(role, held) else None for role, held in last.inputs.items()}
    return Closing(
        **{name: getattr(last, name) for name in ("entity", "date", "company", "logo", "appetite")},
        state="draft",
        studies=last.studies,
        inputs=dict.fromkeys(studies.REQUIRED_ROLES) | inputs,
    )


def is_cut(connection: sa.Connection, version: versions.Version) -> bool:
    key = versions.find(connection, version.entity, version.reference).id
    return bool(contracts.notices(connection, "version_id", key))


def describe(
    store: Store,
    actor: Actor,
    date: datetime.date,
    entity: str | None = None,
    *,
    company: str | None = None,
    appetite: Appetite | None = None,
    commentary: str | None = None,
    logo: bytes | None = None,
) -> None:
    """What is None stays as it is. An empty logo removes it."""
    actor.require("analyst", Message("do this to a closing"))
    values: dict[str, Any] = {}
    if company is not None:
        values["company"] = " ".join(checked_words("company", company, LONGEST_NAME).split())
    if commentary is not None:
        values["commentary"] = checked_words("commentary", commentary, LONGEST_COMMENTARY)
    if appetite is not None:
        _check(appetite)
        values |= {"appetite_limit": appetite.limit, "appetite_target": appetite.target}
    if logo is not None:
        require_state(reading.get_closing(store, actor, date, entity))
        values["logo"] = store.files.put(logo) if logo else None
    with changing(store, actor, date, entity, "closing.changed") as change:
        if logo:
            register_file(change.connection, values["logo"], len(logo))
        if values:
            change.set(**values)
        after = change.now()
        parts = ("company", "logo", "appetite", "commentary")
        change.details["changed"] = [
            part for part in parts if getattr(after, part) != getattr(change.closing, part)
        ]
        change.details["appetite"] = msgspec.to_builtins(after.appetite)


def _check(appetite: Appetite) -> None:
    for name, least in (("limit", 1.0), ("target", appetite.limit)):
        ratio = getattr(appetite, name)
        if ratio is not None and not (math.isfinite(ratio) and least <= ratio <= HIGHEST_RATIO):
            cause = Message(
                "must be a solvency ratio from {least:.0%} to {most:.0%}",
                least=least,
                most=HIGHEST_RATIO,
            )
            raise InputError(Fault("appetite", cause, column=name, value=f"{ratio:.0%}"))


def plan(
    store: Store,
    actor: Actor,
    date: datetime.date,
    entity: str | None = None,
    *,
    pins: Mapping[str, str] | None = None,
    unpinned: Collection[str] = (),
    settings: Mapping[str, Mapping[str, Any]] | None = None,
    appetite: Appetite | None = None,
) -> None:
    """Pin versions by role, give up roles and set studies, at once. The caller has checked them."""
    with changing(store, actor, date, entity, "closing.planned") as change:
        change.pin(
            {role: ref for role, ref in (pins or {}).items() if _is_new(change.closing, role, ref)}
        )
        for role in unpinned:
            if role in studies.REQUIRED_ROLES:
                change.pin({role: None})
            else:
                change.remove(closing_inputs, role=role)
        kept = {kind: studies.settings_of(study) for kind, study in (settings or {}).items()}
        change.set(studies=change.closing.studies | kept)
        if appetite is not None:
            _check(appetite)
            change.set(appetite_limit=appetite.limit, appetite_target=appetite.target)
        change.details |= {"pinned": dict(pins or {}), "unpinned": sorted(unpinned)}
        change.details["studies"] = sorted(kept)


def _is_new(closing: Closing, role: str, reference: str) -> bool:
    return role not in closing.pinned or closing.pinned[role].reference != reference


def answer(
    store: Store,
    actor: Actor,
    date: datetime.date,
    answers: Mapping[str, str],
    entity: str | None = None,
) -> None:
    """Answer findings, each named by its key. A code alone names all that have it."""
    with changing(store, actor, date, entity, "closing.answered") as change:
        raised = doubts.raised(change.connection, actor, change.closing)
        by_key: dict[str, str] = {}
        for name, text in answers.items():
            fitting = [name] if name in raised else [k for k in raised if k.startswith(f"{name}:")]
            if not fitting:
                raise NotFound(
                    Message(
                        "the closing has no finding {name} to answer; it has: {keys}",
                        name=name,
                        keys=list(raised) or "–",
                    )
                )
            by_key |= dict.fromkeys(fitting, text)
        for key, text in by_key.items():
            text = required_words(key, text, Message("write an answer"))
            standing = raised[key].answer_among(change.closing.answers)
            if standing is None or standing.text != text:
                change.remove(closing_answers, finding=key)
                written = {"text": text, "author": actor.name, "at": schema.now()}
                change.add(closing_answers, finding=key, answered=raised[key].english, **written)
                change.details.setdefault("findings", []).append(key)


def discard(
    store: Store, actor: Actor, date: datetime.date, reason: str = "", entity: str | None = None
) -> None:
    """Remove a closing that was never final. Its runs stay, as variants."""
    actor.require("analyst", Message("do this to a closing"))
    entity = actor.entity(entity)
    with store.writing() as connection:
        closing = reading.find(connection, entity, date)
        require_state(closing)
        require_intact(connection, closing)
        if any(step.state == "reopened" for step in closing.steps):
            raise Conflict(Message("the closing of {date} was once final, so it stays", date=date))
        if VALUATION in closing.runs:
            actor.require("reviewer", Message("discard a closing that has a figure"))
            required_words("reason", reason, Message("say why it is discarded"))
        for named in closing.named("official").values():
            # With no closing at its date, an approved run would be taken for a final one.
            if named.run and named.review == "approved" and named.origin != "approval":
                approvals.keep_as_variant(connection, actor.name, named.run, entity)
        key = reading.key_of(connection, entity, date)
        for part in ("inputs", "runs", "answers", "steps"):
            table = schema.metadata.tables[f"closing_{part}"]
            connection.execute(table.delete().where(table.c.closing == key))
        connection.execute(closings.delete().where(closings.c.id == key))
        subject = records.closing_subject(entity, date)
        details = {"reason": checked_words("reason", reason), "runs": closing.runs}
        audit.record(connection, actor.name, "closing.discarded", subject, entity, details)
