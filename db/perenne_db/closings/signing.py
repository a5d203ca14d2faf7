"""Submit a closing, sign it, and reopen it. A signature keeps an edition, and that its papers."""

import datetime
from typing import Literal

import sqlalchemy as sa

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_db import schema
from perenne_db.access import Actor, Role
from perenne_db.closings import agreement, checklist, doubts, people, reading
from perenne_db.closings.changes import Change, changing, checked_words, required_words
from perenne_db.closings.model import FINAL, OPEN, Closing, ClosingStep, Edition, State
from perenne_db.contents import runs, versions
from perenne_db.errors import Conflict
from perenne_db.evidence import records, reviews
from perenne_db.paging import matching
from perenne_db.schema import closing_papers
from perenne_db.storage.parquet import register_file
from perenne_db.store import Store

Decision = Literal["submit", "withdraw", "sign", "reject", "reopen"]

_STEPS: dict[Decision, tuple[Role, tuple[State, ...], State, str]] = {
    "submit": ("analyst", OPEN, "submitted", "closing.submitted"),
    "sign": ("reviewer", ("submitted",), "signed", "closing.signed"),
    "reject": ("reviewer", ("submitted",), "rejected", "closing.rejected"),
    "withdraw": ("analyst", ("submitted",), "draft", "closing.withdrawn"),
    "reopen": ("reviewer", FINAL, "reopened", "closing.reopened"),
}


def next_steps(connection: sa.Connection, actor: Actor, closing: Closing) -> list[Decision]:
    """What this actor's role and part in the work allow, whatever the checklist says."""
    if closing.seal is None and closing.state == "draft":
        return []
    allowed = [d for d, step in _STEPS.items() if actor.holds(step[0]) and closing.state in step[1]]
    if actor.holds("reviewer") and people.works_alone(connection, actor, closing.entity):
        return ["sign"] if closing.state in OPEN else allowed
    if actor.name in people.preparers(connection, closing):
        return [decision for decision in allowed if decision not in ("sign", "reject")]
    return [decision for decision in allowed if decision != "withdraw" or "reject" not in allowed]


def decide(
    store: Store,
    actor: Actor,
    date: datetime.date,
    decision: Decision,
    comment: str = "",
    entity: str | None = None,
    *,
    alone: bool = False,
    early: bool = False,
    seal: str | None = None,
) -> None:
    """Whoever signs `alone` need not submit first. `seal` is that of the closing as it was read.

    A closing is signed before its own date only if that is asked for, with `early`.
    """
    role, states, state, action = _STEPS[decision]
    states += OPEN if alone and decision == "sign" else ()
    comment = checked_words("comment", comment)
    with changing(store, actor, date, entity, action, role, states) as change:
        connection, closing, edition, at = change.connection, change.closing, None, schema.now()
        people.require_as_read(closing, seal)
        if decision == "reject":
            required_words("comment", comment, Message("say why it is rejected"))
        if decision == "reopen":
            required_words("comment", comment, Message("say why it is reopened"))
        if decision == "sign":
            authors = people.preparers(connection, closing)
            authors |= {actor.name} if closing.state in OPEN else set()
            alone = people.require_impartial(connection, actor, closing, authors, alone)
        if decision in ("submit", "sign"):
            _require_complete(change)
        if decision == "sign":
            if at.date() < date and not early:
                raise Conflict(
                    Message(
                        "the closing of {date} cannot be signed before that day. For a rehearsal "
                        "or a forecast, sign it early (--early), which its paper will say",
                        date=date,
                    )
                )
            edition = edition_of(connection, actor, closing)
            change.details |= {"alone": alone, "early": at.date() < date, "runs": edition.runs}
            if not alone:
                _approve_its_parts(change)
        alone = alone and decision == "sign"
        change.step(ClosingStep(state, actor.name, comment, at, alone, edition))
        change.set(state=state)
        change.details["comment"] = comment


def _require_complete(change: Change) -> None:
    last = checklist.last_closing(change.connection, change.closing)
    found = checklist.points(change.connection, change.actor, change.closing, last)
    if left := checklist.obstacles(found):
        raise InputError(*(Fault("checklist", each.message, column=each.subject) for each in left))


def edition_of(connection: sa.Connection, actor: Actor, closing: Closing) -> Edition:
    """What its paper would now be made from."""
    official = agreement.current_runs(connection, closing)
    raised = doubts.raised_by(connection, actor, official, closing.appetite).values()
    return Edition(
        closing.company,
        closing.logo,
        closing.appetite,
        closing.commentary,
        official,
        {e.date: e.valuation for e in reading.earlier(connection, closing) if e.valuation},
        [answer for each in raised if (answer := each.answer_among(closing.answers))],
    )


def _approve_its_parts(change: Change) -> None:
    """Its official runs and its inputs, but for those that the signer wrote or submitted."""
    connection, actor, closing = change.connection, change.actor, change.closing
    targets = [
        reviews.Reviewed("run", run, records.run_subject(run), closing.entity, row.author)
        for run in closing.runs.values()
        for row in [runs.find(connection, actor, run)]
    ]
    for reference in dict.fromkeys(version.reference for version in closing.pinned.values()):
        row = versions.find(connection, closing.entity, reference)
        subject = records.version_subject(row.entity, row.name, row.version)
        targets.append(reviews.Reviewed("version_id", row.id, subject, row.entity, row.author))
    for target in targets:
        steps = reviews.history(connection, target.column, target.key)
        pending = not steps or steps[-1].state == "submitted"
        if pending and reviews.impartial(actor, "approve", target.author, steps):
            comment = records.closing_subject(closing.entity, closing.date)
            reviews.add_step(connection, actor, target, "approved", comment)


def kept_paper(
    store: Store, closing: Closing, edition: int, language: str, form: str
) -> bytes | None:
    with store.reading() as connection:
        key = reading.key_of(connection, closing.entity, closing.date)
        digest = _paper_file(connection, key or 0, edition, language, form)
    return store.files.get(digest) if digest else None


def has_paper(store: Store, closing: Closing) -> bool:
    """Whether its last edition is kept in some language and format."""
    with store.reading() as connection:
        key = reading.key_of(connection, closing.entity, closing.date)
        own = matching(closing_papers, closing=key or 0, edition=len(closing.editions))
        return connection.scalar(sa.select(closing_papers.c.id).where(*own).limit(1)) is not None


def keep_paper(
    store: Store,
    actor: Actor,
    closing: Closing,
    edition: int,
    language: str,
    form: str,
    content: bytes,
) -> bytes:
    """Returns the paper that is kept: this one, unless another request was quicker."""
    digest, states = store.files.put(content), (*OPEN, *FINAL, "submitted")
    where = (closing.date, closing.entity, "closing.paper_kept")
    with changing(store, actor, *where, "observer", states) as change:
        kept = _paper_file(change.connection, change.key, edition, language, form)
        if kept is None:
            register_file(change.connection, digest, len(content))
            row = {"edition": edition, "language": language, "format": form, "file": digest}
            change.add(closing_papers, **row)
            change.details |= row
    return store.files.get(kept) if kept else content


def _paper_file(
    connection: sa.Connection, key: int, edition: int, language: str, form: str
) -> str | None:
    own = matching(closing_papers, closing=key, edition=edition, language=language, format=form)
    return connection.scalar(sa.select(closing_papers.c.file).where(*own))
