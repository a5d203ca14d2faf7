"""Check the chain of events, then everything that is stored against the seals in it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import msgspec
import sqlalchemy as sa

from perenne_db import audit, records, schema
from perenne_db.access import Actor
from perenne_db.errors import StoreError
from perenne_db.runs import UNFINISHED
from perenne_db.sql import bundles
from perenne_db.store import Store

Seals = dict[tuple[str, str], list[str]]
"""By subject and part, the hashes of its records, in order."""

_PARTS = {
    "dataset.stored": "content",
    "run.created": "request",
    "run.succeeded": "outcome",
    "run.failed": "outcome",
    "run.cancelled": "outcome",
    "review.submitted": "review",
    "review.approved": "review",
    "review.rejected": "review",
    "user.added": "rights",
    "user.changed": "rights",
}


class Verification(msgspec.Struct, frozen=True):
    """Keep `head` somewhere else: with it, a later check also finds a trail cut or rewritten."""

    verified: bool
    head: str
    events: int
    runs: int
    files: int
    problems: list[str]


def verify(store: Store, actor: Actor, head: str | None = None) -> Verification:
    """The whole store is checked, but a problem is described only to those who may see it."""
    with store.reading() as connection:
        trail = sa.select(schema.audit_events).order_by(schema.audit_events.c.sequence)
        try:
            events = [audit.event_from(row) for row in connection.execute(trail)]
            stored, entities = _stored_seals(connection)
        except (ValueError, TypeError) as error:
            problem = f"a stored value cannot be read ({type(error).__name__})"
            return Verification(False, audit.head(connection)[1], 0, 0, 0, [problem])
        files = list(connection.scalars(sa.select(schema.files.c.digest)))
        parts = list(bundles.parts(connection))
    problems = list(_chain_problems(events))
    problems += head_problems(head, [audit.GENESIS, *(event.hash for event in events)])
    entities |= {event.subject: event.entity for event in events}
    for subject, problem in seal_problems(events, stored):
        seen = actor.sees(entities[subject])
        problems.append(problem if seen else "a record that you cannot see does not verify")
    for digest in files:
        try:
            store.files.check(digest)
        except StoreError as error:
            problems.append(str(error))
    problems += filter(None, (bundles.problem_with(store.files, part) for part in parts))
    last = events[-1].hash if events else audit.GENESIS
    runs = sum(part == "request" for _, part in stored)
    return Verification(not problems, last, len(events), runs, len(files), problems)


def head_problems(head: str | None, hashes: list[str]) -> list[str]:
    if head is None or head.strip().lower() in hashes:
        return []
    return [f"the chain does not hold the head {head}: it was cut or rewritten, or is another's"]


def seal_problems(events: Iterable[audit.Event], stored: Seals) -> Iterator[tuple[str, str]]:
    """Each subject whose records are not those that the events sealed, and what is wrong."""
    sealed: Seals = defaultdict(list)
    for event in events:
        if part := _PARTS.get(event.action):
            earlier = [] if part == "rights" else sealed[event.subject, part]
            sealed[event.subject, part] = [*earlier, event.details.get("seal", "")]
    for subject, part in sorted(sealed.keys() | stored.keys()):
        expected, found = sealed.get((subject, part), []), stored.get((subject, part), [])
        if expected != found:
            state = "has been altered" if expected else "is not in the audit trail"
            yield subject, f"{subject}: its {part} {state if found else 'is missing'}"


def _chain_problems(events: list[audit.Event]) -> Iterator[str]:
    number, previous = 0, audit.GENESIS
    for event in events:
        if (event.sequence, event.previous) != (number + 1, previous):
            yield f"event {event.sequence} does not follow event {number}"
        if event.hash != audit.link(event.previous, audit.content_digest(event)):
            yield f"event {event.sequence} has been altered"
        number, previous = event.sequence, event.hash


def _stored_seals(connection: sa.Connection) -> tuple[Seals, dict[str, str | None]]:
    seals: Seals = {}
    entities: dict[str, str | None] = {}

    def add(subject: str, entity: str | None, **parts: list[records.Record]) -> None:
        entities[subject] = entity
        seals.update({(subject, part): list(map(audit.seal, held)) for part, held in parts.items()})

    versions = sa.select(*schema.dataset_versions.c["id", "entity", "name", "version"])
    for key, entity, name, version in connection.execute(versions).all():
        add(
            records.version_subject(entity, name, version),
            entity,
            content=[records.version_record(connection, key)],
            review=records.review_records(connection, "version_id", key),
        )
    for run, entity in connection.execute(sa.select(*schema.runs.c["id", "entity"])).all():
        outcome = records.outcome_record(connection, run)
        figures = any(outcome[part] for part in ("metrics", "checks", "tables", "outputs"))
        add(
            records.run_subject(run),
            entity,
            request=[records.request_record(connection, run)],
            outcome=[outcome] if figures or outcome["status"] not in UNFINISHED else [],
            review=records.review_records(connection, "run", run),
        )
    for name in connection.scalars(sa.select(schema.users.c.name)).all():
        add(records.user_subject(name), None, rights=[records.user_record(connection, name)])
    return seals, entities
