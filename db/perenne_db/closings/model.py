"""What a closing holds."""

import datetime
from typing import Any, Literal

import msgspec

from perenne_db.contents import runs
from perenne_db.contents.versions import Version
from perenne_db.evidence import reviews

VALUATION, STRESSES, ORSA, CHANGE = "valuation", "sensitivities", "orsa", "analysis_of_change"
USUAL_KINDS = (VALUATION, STRESSES, ORSA, CHANGE)

State = Literal["draft", "submitted", "signed", "rejected", "reopened", "approved"]
"""`approved` is a valuation that a reviewer approved at a date where no closing was opened."""
OPEN: tuple[State, ...] = ("draft", "rejected", "reopened")
FINAL: tuple[State, ...] = ("signed", "approved")

Standing = Literal["official", "proposed", "replaced", "declined", "abandoned", "removal"]
Origin = Literal["closing", "variant", "approval"]


class Appetite(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Solvency ratios: the least that the board accepts, and the one that it aims for."""

    limit: float = 1.0
    target: float | None = None


class Nomination(msgspec.Struct, frozen=True):
    """A run that was named for its kind. One without a `run` asks to remove the official one.

    `then_change` is true of a valuation whose analysis of change has still to be queued.
    """

    kind: str
    run: str | None
    state: Standing
    origin: Origin
    author: str
    at: datetime.datetime
    status: runs.Status | None = None
    progress: float | None = None
    finished_at: datetime.datetime | None = None
    review: reviews.State = "draft"
    then_change: bool = False
    reason: str = ""
    decided_by: str | None = None
    decided_at: datetime.datetime | None = None
    comment: str = ""


class WrittenAnswer(msgspec.Struct, frozen=True):
    """What a person wrote of a finding, and the sentences that it was written of."""

    finding: str
    answered: list[str]
    text: str
    author: str
    at: datetime.datetime


class Edition(msgspec.Struct, frozen=True):
    """All that a paper is made from. `earlier` has the valuation of each earlier closing."""

    company: str
    logo: str | None
    appetite: Appetite
    commentary: str
    runs: dict[str, str]
    earlier: dict[datetime.date, str]
    answers: list[WrittenAnswer]


class ClosingStep(msgspec.Struct, frozen=True):
    """A step towards the signature, or back. `alone` is a signature with no second person."""

    state: State
    author: str
    comment: str
    at: datetime.datetime
    alone: bool = False
    edition: Edition | None = None


class ClosingSummary(msgspec.Struct, frozen=True):
    """A closing, and the figures of its official valuation if that has succeeded."""

    entity: str
    date: datetime.date
    state: State
    valuation: str | None
    solvency_ratio: float | None
    own_funds: float | None
    scr: float | None


class Closing(msgspec.Struct, frozen=True, kw_only=True):
    """An entity at a date. An input that is null is still awaited.

    `seal` changes with anything in it. It is null if the closing is only made of approved runs.
    """

    entity: str
    date: datetime.date
    state: State
    seal: str | None = None
    company: str = ""
    logo: str | None = None
    appetite: Appetite = Appetite()
    commentary: str = ""
    studies: dict[str, dict[str, Any]] = {}
    inputs: dict[str, Version | None] = {}
    nominations: list[Nomination] = []
    answers: list[WrittenAnswer] = []
    steps: list[ClosingStep] = []

    def named(self, state: Standing) -> dict[str, Nomination]:
        """By kind, in the order of a paper."""
        found = {each.kind: each for each in self.nominations if each.state == state}
        return {
            kind: found[kind] for kind in dict.fromkeys([*USUAL_KINDS, *found]) if kind in found
        }

    @property
    def runs(self) -> dict[str, str]:
        """The official runs that have a result."""
        named = self.named("official").items()
        return {kind: each.run for kind, each in named if each.run and each.status == "succeeded"}

    @property
    def pinned(self) -> dict[str, Version]:
        return {role: version for role, version in self.inputs.items() if version}

    @property
    def editions(self) -> list[Edition]:
        return [step.edition for step in self.steps if step.edition]

    @property
    def signed_early(self) -> datetime.date | None:
        """The day on which it became final, if that was before its own date."""
        day = self.steps[-1].at.date() if self.state in FINAL and self.steps else self.date
        return day if day < self.date else None
