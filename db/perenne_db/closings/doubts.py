"""What needs a written answer before a signature: breaches, serious findings and failed checks."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

import msgspec
import sqlalchemy as sa

from perenne.findings import Finding
from perenne.messages import Message
from perenne_db import schema
from perenne_db.access import Actor
from perenne_db.closings.model import VALUATION, Appetite, Closing, WrittenAnswer
from perenne_db.contents import findings, runs
from perenne_db.privacy import contracts

Gravity = Literal["breach", "serious"]


class Doubt(msgspec.Struct, frozen=True):
    """One finding, as the runs of several `kinds` may word it. `finding` is its key.

    `suggested` is what was written when it had other figures, or at the last closing.
    """

    finding: str
    severity: Gravity
    kinds: list[str]
    messages: list[str]
    answer: WrittenAnswer | None
    suggested: str


@dataclass
class Raised:
    """Each sentence of one finding, with the kinds of the runs that say it."""

    key: str
    severity: Gravity
    sentences: dict[Message, list[str]] = field(default_factory=dict)

    @property
    def english(self) -> list[str]:
        return [str(sentence) for sentence in self.sentences]

    @property
    def kinds(self) -> list[str]:
        return list(dict.fromkeys(kind for kinds in self.sentences.values() for kind in kinds))

    def answer_among(self, answers: Iterable[WrittenAnswer]) -> WrittenAnswer | None:
        """An answer stands until the finding says something that its author has not read."""
        own = (each for each in answers if each.finding == self.key)
        return next((each for each in own if set(self.english) <= set(each.answered)), None)

    def worded(
        self, closing: Closing, last: Closing | None, say: Callable[[Message], str]
    ) -> Doubt:
        written = (*closing.answers, *(last.answers if last else ()))
        return Doubt(
            self.key,
            self.severity,
            self.kinds,
            list(map(say, self.sentences)),
            self.answer_among(closing.answers),
            next((each.text for each in written if each.finding == self.key), ""),
        )


def raised(connection: sa.Connection, actor: Actor, closing: Closing) -> dict[str, Raised]:
    return raised_by(connection, actor, closing.runs, closing.appetite)


def raised_by(
    connection: sa.Connection, actor: Actor, official: Mapping[str, str], appetite: Appetite
) -> dict[str, Raised]:
    """By key, breaches first."""
    found: dict[str, Raised] = {}
    for kind, run in official.items():
        for finding in _grave(connection, actor, run, appetite if kind == VALUATION else None):
            key = finding.code + (f":{finding.about}" if finding.about else "")
            severity: Gravity = "breach" if finding.severity == "breach" else "serious"
            held = found.setdefault(key, Raised(key, severity))
            held.sentences.setdefault(finding, []).append(kind)
    return dict(sorted(found.items(), key=lambda item: item[1].severity))


def beyond_appetite(ratio: float | None, appetite: Appetite) -> list[Finding]:
    """A limit of 100% is the SCR's, of which the run itself speaks."""
    if ratio is None or ratio >= appetite.limit or appetite.limit <= 1:
        return []
    return [
        Finding(
            "below_appetite",
            "breach",
            "The solvency ratio, {ratio:.1%}, is below the risk appetite's limit of {limit:.1%}.",
            ratio=ratio,
            limit=appetite.limit,
        )
    ]


def _grave(
    connection: sa.Connection, actor: Actor, run: str, appetite: Appetite | None
) -> Iterator[Finding]:
    row = contracts.run_as_seen(
        connection, actor, schema.values_of(runs.find(connection, actor, run))
    )
    yield from (
        each for each in findings.findings_in(row) if each.severity in ("breach", "serious")
    )
    metrics, checks = schema.metrics.c, schema.checks.c
    if appetite:
        ratio = sa.select(metrics.value).where(metrics.run == run, metrics.name == "solvency_ratio")
        yield from beyond_appetite(connection.scalar(ratio), appetite)
    failed = sa.select(checks.name).where(checks.run == run, ~checks.passed)
    for name in connection.scalars(failed.order_by(checks.position)).all():
        about = name.partition(" (")[0]  # A case's name follows, in brackets.
        yield Finding("check_failed", "serious", "The check {name} fails.", about=about, name=name)
