"""A waterfall whose every bar can be seen.

The axis is cut where the totals would dwarf the moves. A move that would still be a hairline is
not drawn, and never joins another: a note under the chart gives its name and its size.
"""

from dataclasses import dataclass, replace

from perenne_api.reports.content import AnyChart, Listing, Step, Table, Unit, Value, Waterfall
from perenne_api.reports.words.language import Language, Scale, scale_of

THINNEST = 0.0125
"""Of the length of the axis."""
_STUMP = 0.3
"""What a cut leaves of the shortest total, as a share of the range of the moves."""


@dataclass(frozen=True)
class Bar:
    step: Step
    start: float
    end: float


@dataclass(frozen=True)
class Cascade:
    """Totals stand on `floor`, which is zero unless the axis is cut."""

    bars: list[Bar]
    slight: list[Step]
    floor: float
    scale: Scale

    def figures(self, unit: Unit, language: Language) -> list[str]:
        signed = replace(self.scale, signed=True)
        return [
            language.cell(bar.step.value, unit, self.scale if bar.step.total else signed)
            for bar in self.bars
        ]


def cascade(chart: Waterfall) -> Cascade:
    scale = scale_of(chart.unit, [step.value for step in chart.steps])
    nil = 0.0 if scale.decimals is None else 0.5 * 10.0**-scale.decimals / scale.factor
    bars, level = [], 0.0
    for step in chart.steps:
        end = step.value if step.total else level + step.value
        bars.append(Bar(step, end if step.total else level, end))
        level = end
    levels = [each for bar in bars for each in (bar.start, bar.end)] or [0.0]
    low, high, floor = min(levels), max(levels), 0.0
    if nil < high - low < min(abs(low), abs(high)):
        floor = low - _STUMP * (high - low) if low > 0 else high + _STUMP * (high - low)
    least = max(THINNEST * (max(high, floor) - min(low, floor)), nil)
    slight = [bar for bar in bars if not bar.step.total and abs(bar.step.value) <= least]
    drawn = [replace(b, start=floor) if b.step.total else b for b in bars if b not in slight]
    return Cascade(drawn, [bar.step for bar in slight], floor, scale)


def note_of(block: AnyChart | Table | Listing, language: Language) -> str:
    """A block's own note, and for a waterfall what its drawing leaves out."""
    say = language.words
    sentences = [say(block.note)]
    if isinstance(block, Waterfall):
        found = cascade(block)
        unit: Unit = "points" if block.unit == "ratio" else block.unit
        sizes = (
            f"{say(step.label)} ({language.value(Value(step.value, unit))})"
            for step in found.slight
        )
        if found.floor:
            sentences.append(say("The axis does not start at zero."))
        if found.slight:
            sentences.append(say("Too small to draw: {steps}.").format(steps=", ".join(sizes)))
    return " ".join(filter(None, sentences))
