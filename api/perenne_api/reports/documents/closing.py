"""What the board paper knows of a closing."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from perenne_api.reports.view import ApprovalView, RunView


@dataclass(frozen=True)
class Appetite:
    """Solvency ratios: the least that the board accepts, and the one that it aims for."""

    limit: float = 1.0
    target: float | None = None


@dataclass(frozen=True)
class Answer:
    """What a person wrote about one serious finding of the official run of a `kind`.

    `finding` is its code, followed by `:` and what it is about if it says so.
    """

    kind: str
    finding: str
    text: str
    by: str


@dataclass(frozen=True, kw_only=True)
class ClosingView:
    """`runs` are the official ones, by kind of study. `signatures` are oldest first."""

    company: str
    date: datetime.date
    runs: Mapping[str, RunView]
    logo: bytes | None = None
    """PNG or JPEG."""
    appetite: Appetite = field(default_factory=Appetite)
    earlier: Mapping[datetime.date, Mapping[str, float]] = field(default_factory=dict)
    """The metrics of the official valuation of each earlier closing, oldest first."""
    commentary: str = ""
    answers: Sequence[Answer] = ()
    signatures: Sequence[ApprovalView] = ()
    """The paper is a draft until the last of them is an approval."""
