"""The board paper of a closing. Once signed it is kept, and is the same file ever after."""

import datetime
from dataclasses import dataclass
from typing import IO, get_args

from perenne.messages import Message
from perenne_api import reports
from perenne_api.reports.documents import Format, board_paper
from perenne_api.reports.documents import closing as views
from perenne_api.reports.view import ApprovalView
from perenne_api.reports.words.language import Code, spoken
from perenne_api.services import downloads
from perenne_db.access import Actor
from perenne_db.closings import doubts, reading, signing
from perenne_db.closings.model import VALUATION, Closing, ClosingStep, Edition
from perenne_db.contents import runs
from perenne_db.errors import Conflict, NotFound
from perenne_db.evidence import packs
from perenne_db.store import Store

MEDIA_TYPES = {form: reports.MEDIA_TYPES[form] for form in get_args(Format)}
_DECISIONS = {"signed": "approved", "reopened": "withdrawn"}


@dataclass(frozen=True)
class Paper:
    """`edition` counts the closing's signatures from 1, and is None for any other paper."""

    name: str
    content: bytes
    edition: int | None


def paper(
    store: Store,
    actor: Actor,
    date: datetime.date,
    entity: str | None = None,
    language: Code = "en",
    form: Format = "pdf",
    edition: int | None = None,
) -> Paper:
    """As the closing now stands, or as one of its signatures left it."""
    closing = reading.get_closing(store, actor, date, entity)
    if edition is None and closing.state == "signed":
        edition = len(closing.editions)
    if edition is not None and not 1 <= edition <= len(closing.editions):
        raise NotFound(
            Message(
                "the closing of {date} has no signed edition {edition}", date=date, edition=edition
            )
        )
    mark = (
        f"signed-{edition}" if edition else "approved" if closing.state == "approved" else "draft"
    )
    name = f"{closing.entity}-{date}-{mark}-{language}.{form}"
    content = signing.kept_paper(store, closing, edition, language, form) if edition else None
    if content is None:
        content = board_paper(view_of(store, closing, edition, language), spoken(language), form)
        if edition:
            content = signing.keep_paper(store, actor, closing, edition, language, form, content)
    return Paper(name, content, edition)


def export(
    store: Store, actor: Actor, date: datetime.date, entity: str | None, target: IO[bytes]
) -> str:
    """Write a signed closing's evidence pack. Returns the head of the audit trail."""
    closing = reading.get_closing(store, actor, date, entity)
    if closing.state == "signed" and not signing.has_paper(store, closing):
        paper(store, actor, date, entity)  # Its writing was cut short after the signature.
    return packs.export_closing(store, actor, date, entity, target)


def view_of(
    store: Store, closing: Closing, edition: int | None = None, language: Code = "en"
) -> views.ClosingView:
    """Read as an observer would, so that no paper can hold a contract for an erasure to miss."""
    reader = Actor("paper", "observer", (closing.entity,))
    steps = closing.steps
    with store.reading() as connection:
        if edition:
            signed = [place for place, step in enumerate(steps) if step.edition][edition - 1]
            held, steps = closing.editions[edition - 1], steps[: signed + 1]
        else:
            held = signing.edition_of(connection, reader, closing)
        raised = doubts.raised_by(connection, reader, held.runs, held.appetite)
    if VALUATION not in held.runs:
        raise Conflict(Message("the closing of {date} has no valuation yet", date=closing.date))
    return views.ClosingView(
        company=held.company or closing.entity,
        date=closing.date,
        runs={kind: downloads.run_view(store, reader, run) for kind, run in held.runs.items()},
        logo=store.files.get(held.logo) if held.logo else None,
        appetite=views.Appetite(held.appetite.limit, held.appetite.target),
        earlier={
            date: runs.get_run(store, reader, run).metrics
            for date, run in sorted(held.earlier.items())
        },
        commentary=held.commentary,
        answers=_answers(held, raised),
        signatures=[_signature(step, language) for step in steps],
    )


def _answers(edition: Edition, raised: dict[str, doubts.Raised]) -> list[views.Answer]:
    return [
        views.Answer(raised[answer.finding].kinds[0], answer.finding, answer.text, answer.author)
        for answer in edition.answers
        if answer.finding in raised
    ]


def _signature(step: ClosingStep, language: Code) -> ApprovalView:
    alone = [Message("Signed by its author, with no second review.").in_language(language)]
    comment = " ".join(filter(None, [*alone * step.alone, step.comment]))
    return ApprovalView(_DECISIONS.get(step.state, step.state), step.author, step.at, comment)
