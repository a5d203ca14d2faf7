"""What every part of the board paper needs to know of the closing."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from perenne_api.reports.content import Block, Level, Text, Unit, Value, Words
from perenne_api.reports.documents.closing import ClosingView
from perenne_api.reports.view import RunView

_SIGNED = ("approved", "signed")
UNSEEN = 0.0005
"""A gap between two ratios that their one decimal would not show."""


@dataclass(frozen=True)
class Chapter:
    """`brief` goes on the first page, and so do `alerts` and `cautions`, in a frame."""

    title: Words
    sentences: Sequence[Words]
    blocks: Sequence[Block]
    brief: Sequence[Words] = ()
    alerts: Sequence[Words] = ()
    cautions: Sequence[Words] = ()


@dataclass(frozen=True)
class Standing:
    closing: ClosingView

    @property
    def valuation(self) -> RunView | None:
        return self.closing.runs.get("valuation")

    @property
    def metrics(self) -> Mapping[str, float]:
        return self.valuation.result.metrics if self.valuation else {}

    @property
    def ratio(self) -> float | None:
        return self.metrics.get("solvency_ratio")

    @property
    def earlier(self) -> dict[datetime.date, Mapping[str, float]]:
        found = sorted(self.closing.earlier.items())
        return {date: metrics for date, metrics in found if "solvency_ratio" in metrics}

    @property
    def last(self) -> tuple[datetime.date, Mapping[str, float]] | None:
        return next(reversed(self.earlier.items()), None)

    @property
    def signed(self) -> bool:
        steps = self.closing.signatures
        return bool(steps) and steps[-1].decision in _SIGNED

    @property
    def early(self) -> list[Words]:
        """What to say of a signature that came before the closing's date."""
        if not self.signed or (day := self.closing.signatures[-1].at.date()) >= self.closing.date:
            return []
        words = "Signed on {day}, before its own date: the figures are a rehearsal or a forecast."
        return [said(words, day=Value(day))]

    @property
    def limit(self) -> float:
        """No appetite goes below the law."""
        return max(self.closing.appetite.limit, 1.0)

    @property
    def levels(self) -> list[Level]:
        wanted = {"Limit, {ratio}": self.limit, "Target, {ratio}": self.closing.appetite.target}
        return [Level(said(words, ratio=ratio(at)), at) for words, at in wanted.items() if at]

    @property
    def below_appetite(self) -> list[Words]:
        if self.ratio is None or not 1 < self.limit > self.ratio:
            return []
        unit: Unit = "percent" if self.limit - self.ratio < 2 * UNSEEN else "ratio"
        sentence = "The solvency ratio, {ratio}, is below the risk appetite's limit of {limit}."
        return [said(sentence, ratio=Value(self.ratio, unit), limit=ratio(self.limit))]

    def departure(self, study: Words, base: float | None) -> list[Words]:
        """A study whose own ratio is not the closing's was run with other settings."""
        if base is None or self.ratio is None or abs(base - self.ratio) < UNSEEN:
            return []
        sentence = (
            "{study}: the starting ratio is {base}, not the closing's {ratio}, because settings or "
            "scenarios differ."
        )
        return [said(sentence, study=study, base=ratio(base), ratio=ratio(self.ratio))]


def said(template: str, **values: Value | Words) -> Text:
    return Text(template, values)


def ratio(value: float | None) -> Value:
    return Value(value, "ratio")


def points(value: float) -> Value:
    """The size of a gap, whose direction the sentence gives."""
    return Value(abs(value), "unsigned_points")


def euros(value: float) -> Value:
    return Value(value, "euro")
