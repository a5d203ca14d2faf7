"""What a closing has, and what is still missing, outdated or unapproved."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import msgspec
import sqlalchemy as sa

from perenne.messages import Message
from perenne.wording import Language
from perenne_db import schema
from perenne_db.access import Actor
from perenne_db.closings import agreement, doubts, official, reading, studies
from perenne_db.closings.model import CHANGE, FINAL, USUAL_KINDS, VALUATION, Appetite, Closing
from perenne_db.closings.preparation import is_cut
from perenne_db.contents.versions import Version

Group = Literal["inputs", "runs", "paper"]
Mark = Literal["done", "attention", "under_way", "blocking"]

_MOST_KEYS = 6


class ChecklistItem(msgspec.Struct, frozen=True):
    """About a role, a kind of run or a part of the paper. `done` and `attention` let it pass."""

    group: Group
    subject: str
    mark: Mark
    message: str


class Point(NamedTuple):
    group: Group
    subject: str
    mark: Mark
    message: Message

    def worded(self, language: Language) -> ChecklistItem:
        return ChecklistItem(
            self.group, self.subject, self.mark, self.message.in_language(language)
        )


def last_closing(connection: sa.Connection, closing: Closing) -> Closing | None:
    found = reading.earlier(connection, closing)
    return reading.find(connection, closing.entity, found[-1].date) if found else None


def points(
    connection: sa.Connection, actor: Actor, closing: Closing, last: Closing | None
) -> list[Point]:
    inputs = [
        Point("inputs", role, *_input(connection, closing, last, role, version))
        for role, version in closing.inputs.items()
        if not role.startswith(studies.MAPPING)
    ]
    kinds = [*USUAL_KINDS, *closing.studies, *closing.named("official"), *closing.named("proposed")]
    runs = [
        Point("runs", kind, *_run(connection, closing, kind))
        for kind in dict.fromkeys(kinds)
        if kind != CHANGE or last or kind in closing.runs
    ]
    found = [*inputs, *runs, *_paper(connection, actor, closing, last)]
    if closing.state in FINAL:  # Nothing can hold it back any longer.
        return [p._replace(mark="attention") if p.mark == "blocking" else p for p in found]
    return found


def obstacles(found: list[Point]) -> list[Point]:
    return [point for point in found if point.mark in ("blocking", "under_way")]


def _input(
    connection: sa.Connection,
    closing: Closing,
    last: Closing | None,
    role: str,
    version: Version | None,
) -> tuple[Mark, Message]:
    if version is None and role in studies.REQUIRED_ROLES:
        return "blocking", Message("Missing.")
    if version is None:
        return "blocking", Message("Missing: pin this date's, or do without it.")
    if version.review in ("rejected", "withdrawn"):
        return "blocking", Message("Its review refused it, or its approval was withdrawn.")
    if is_cut(connection, version):
        return "attention", Message("An erasure took contracts from it: it cannot be run again.")
    before = last.pinned.get(role) if last else None
    if before and before.digest == version.digest and closing.state not in FINAL:
        if role in studies.DATED_ROLES:
            return "attention", Message("The same as at the last closing: is it this date's?")
        if role == "assumptions":
            return "attention", Message("As at the last closing, opening reserves included.")
    return "done", _approval(closing, version.review)


def _run(connection: sa.Connection, closing: Closing, kind: str) -> tuple[Mark, Message]:
    named, proposed = (closing.named(state).get(kind) for state in ("official", "proposed"))
    lacking: Mark = "blocking" if kind == VALUATION else "attention"
    if kind == CHANGE and official.change_is_coming(closing):
        return "under_way", Message("It follows the valuation.")
    if any(each and official.is_under_way(each) for each in (named, proposed)):
        return "under_way", Message("Under way.")
    if proposed and proposed.run and proposed.status != "succeeded":
        return "blocking", Message("Its replacement failed or was cancelled.")
    if proposed:
        return "blocking", Message("A replacement awaits a reviewer.")
    if named is None:
        return lacking, Message("Not run.")
    if named.status != "succeeded":
        return lacking, Message("It failed or was cancelled.")
    gaps = agreement.departures(connection, closing, named)
    if gaps and kind == CHANGE:
        return "blocking", Message("Outdated: one of its two valuations is no longer official.")
    if gaps and closing.state != "signed":
        keys = gaps[:_MOST_KEYS] + ["…"] * (len(gaps) > _MOST_KEYS)
        return "blocking", Message("Outdated. Changed since: {keys}.", keys=keys)
    if named.review in ("rejected", "withdrawn"):
        return "blocking", Message("Its review refused it, or its approval was withdrawn.")
    return "done", _approval(closing, named.review)


def _approval(closing: Closing, review: str) -> Message:
    if review == "approved":
        return Message("Approved.")
    return Message("Not reviewed.") if closing.state in FINAL else Message("Not yet approved.")


def _paper(
    connection: sa.Connection, actor: Actor, closing: Closing, last: Closing | None
) -> Iterator[Point]:
    if day := closing.signed_early:
        early = Message("Signed on {day}, before its own date.", day=day)
        yield Point("paper", "date", "attention", early)
    elif closing.state not in FINAL and schema.now().date() < closing.date:
        yield Point("paper", "date", "attention", Message("Still to come: too early to sign."))
    if last and last.state not in FINAL:
        unsigned = Message("The closing of {date} is not signed.", date=last.date)
        yield Point("paper", "last_closing", "blocking", unsigned)
    if closing.runs:
        raised = doubts.raised(connection, actor, closing).values()
        left = sum(each.answer_among(closing.answers) is None for each in raised)
        said = Message("Answered: {done} of {count}.", done=len(raised) - left, count=len(raised))
        said = said if raised else Message("No breach, serious finding or failed check.")
        yield Point("paper", "answers", "blocking" if left else "done", said)
    if closing.appetite == Appetite():
        unstated = Message("Not stated. State it first: the ORSA is run against its limit.")
        yield Point("paper", "appetite", "attention", unstated)
    else:
        stated = Message("The limit is {limit:.1%}.", limit=closing.appetite.limit)
        yield Point("paper", "appetite", "done", stated)
    for subject, text in (("company_name", closing.company), ("commentary", closing.commentary)):
        said = Message("Written.") if text else Message("Not written.")
        yield Point("paper", subject, "done" if text else "attention", said)
