"""Check the chain of events, then everything that is stored against the seals in it."""

import datetime
from collections import defaultdict
from collections.abc import Iterable, Iterator

import msgspec
import sqlalchemy as sa

from perenne_db import schema
from perenne_db.access import Actor
from perenne_db.contents.runs import UNFINISHED
from perenne_db.errors import StoreError
from perenne_db.evidence import audit, records
from perenne_db.privacy import contracts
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
    "review.withdrawn": "review",
    "controls.changed": "controls",
    "key.created": "keys",
    "key.retired": "keys",
    "erasure.requested": "record",
    "erasure.declined": "record",
    "erasure.done": "record",
    "user.left": "rights",
    "user.added": "rights",
    "user.changed": "rights",
}
ERASING = ("run.erased", "dataset.erased")
_REPLACED = ("rights", "controls", "keys", "record")
"""The parts of which only the last state is kept."""


class SignedClosing(msgspec.Struct, frozen=True):
    """The last signature of a pack's closing. It was `early` if made before the closing's date."""

    entity: str
    date: datetime.date
    edition: int
    signed_by: str
    signed_at: datetime.datetime
    alone: bool
    early: bool


class Verification(msgspec.Struct, frozen=True):
    """Keep `head` somewhere else: with it, a later check also finds a trail cut or rewritten.

    `erasures` are those that took contract data from it. `signer` is the fingerprint of the key
    that signed a pack, and `signer_trusted` says that it is one that the verifier named or holds.
    `closing` is given for a closing's pack that is verified.
    """

    verified: bool
    head: str
    events: int
    runs: int
    files: int
    problems: list[str]
    erasures: list[int] = []
    signer: str | None = None
    signer_trusted: bool = False
    closing: SignedClosing | None = None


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
        erased = contracts.erased_files(connection)
        files = [d for d in connection.scalars(sa.select(schema.files.c.digest)) if d not in erased]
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
    problems += [
        f"the erased file {digest} is still here: run `perenne erasure sweep`"
        for digest in sorted(erased)
        if store.files.holds(digest)
    ]
    problems += filter(None, (bundles.problem_with(store.files, part) for part in parts))
    last = events[-1].hash if events else audit.GENESIS
    runs = sum(part == "request" for _, part in stored)
    erasures = erasures_in(event for event in events if actor.sees(event.entity))
    return Verification(not problems, last, len(events), runs, len(files), problems, erasures)


def erasures_in(events: Iterable[audit.Event]) -> list[int]:
    numbers = (e.details.get("erasure") for e in events if e.action in ERASING)
    return sorted({number for number in numbers if isinstance(number, int)})


def head_problems(head: str | None, hashes: list[str]) -> list[str]:
    if head is None or head.strip().lower() in hashes:
        return []
    return [f"the chain does not hold the head {head}: it was cut or rewritten, or is another's"]


def seal_problems(events: Iterable[audit.Event], stored: Seals) -> Iterator[tuple[str, str]]:
    """Each subject whose records are not those that the events sealed, and what is wrong."""
    sealed: Seals = defaultdict(list)
    failed = set()
    for event in events:
        if event.action == "run.failed":
            failed.add(event.subject)
        # Only a run without figures is ever sealed again.
        anew = event.action == "run.erased" and event.subject in failed
        if anew and sealed[event.subject, "outcome"] == [event.details.get("replaces")]:
            sealed[event.subject, "outcome"] = [event.details.get("seal", "")]
        if event.action.startswith("closing."):  # Each seals the whole, unless it discards it.
            discards = event.action == "closing.discarded"
            sealed[event.subject, "record"] = [] if discards else [event.details.get("seal", "")]
        if part := _PARTS.get(event.action):
            earlier = [] if part in _REPLACED else sealed[event.subject, part]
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
    events = schema.audit_events.c
    changed = sa.select(events.subject).where(events.action == "controls.changed")
    for subject in connection.scalars(changed.union(sa.select(schema.controls.c.subject))).all():
        add(subject, None, controls=[records.controls_record(connection, subject)])
    if held := records.key_records(connection):
        seals["store", "keys"], entities["store"] = [audit.seal(held)], None
    for number, entity in connection.execute(sa.select(*schema.erasures.c["id", "entity"])).all():
        add(f"erasure:{number}", entity, record=[records.erasure_record(connection, number)])
    opened = sa.select(*schema.closings.c["id", "entity", "valuation_date"])
    for key, entity, date in connection.execute(opened).all():
        subject = records.closing_subject(entity, date)
        add(subject, entity, record=[records.closing_record(connection, key)])
    return seals, entities
