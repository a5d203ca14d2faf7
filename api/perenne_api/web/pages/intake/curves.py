"""A law as the points of a small chart, which a template draws as SVG."""

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from perenne.formats.workbook.topics import Owner, Setting, Topic
from perenne_api.intake.assumptions.words import Wording, shape_at
from perenne_api.web.forms.shapes import Shape

Points = list[tuple[float, float]]

LEFT, RIGHT, TOP, BOTTOM = 66, 326, 10, 170
_IN_STEPS = ("unit_bonus", "age_shifts")
"""Each value holds from its row on. The others are joined by straight lines."""
_RATE = Shape("number", unit="decimal")


class Line(NamedTuple):
    """`column` gives its colour. A `name` tells apart the lines of one owner."""

    column: int
    name: str
    points: Points


@dataclass(frozen=True)
class Curve:
    """In the units of the drawing. A tick is its place and its text."""

    across: str
    lines: list[Line]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]


def has_curve(topic: Topic, setting: Setting) -> bool:
    along = [axis for axis in setting.axes if axis.kind in ("position", "integer")]
    figures = all(axis.kind != "field" for axis in setting.axes)
    return bool(along) and figures and shape_at(topic, setting).kind in ("number", "integer")


def of_law(
    words: Wording, topic: Topic, setting: Setting, owners: dict[int, Owner]
) -> Curve | None:
    along = next(n for n, axis in enumerate(setting.axes) if axis.kind in ("position", "integer"))
    series: dict[tuple[int, str], Points] = defaultdict(list)
    for column, owner in owners.items():
        for index, value in setting.cells(owner.values).items():
            name = "".join(s for n, s in enumerate(words.steps(setting, index)) if n != along)
            series[column, name].append((int(index[along]), value))
    if not series:
        return None
    last = max(x for points in series.values() for x, _ in points)
    lines = []
    for (column, name), held in series.items():
        points = sorted(held)
        if setting.key in _IN_STEPS:
            risers = [[a, (b[0], a[1])] for a, b in pairwise([*points, (last + 10, 0.0)])]
            points = [point for pair in risers for point in pair]
        elif setting.axes[0].first == 0:
            points.append((last + 2, points[-1][1]))  # The last rate continues.
        lines.append(Line(column, name, points))
    across = words.axes(setting)[along]
    return _drawn(words, across, lines, Shape("integer"), shape_at(topic, setting))


def of_dynamic_laws(words: Wording, owners: list[Owner]) -> Curve:
    laws = [{key: s.value(each.values) for key, s in each.settings.items()} for each in owners]
    low = min(law["alpha"] for law in laws) - 0.01
    high = max(law["delta"] for law in laws) + 0.01
    lines = []
    for column, law in enumerate(laws):
        gaps = (low, law["alpha"], law["beta"], law["gamma"], law["delta"], high)
        added = (law["most"], law["most"], 0.0, 0.0, law["least"], law["least"])
        lines.append(Line(column, "", list(zip(gaps, added, strict=True))))
    return _drawn(words, words.say("Credited rate less the expected rate"), lines, _RATE, _RATE)


def _drawn(words: Wording, across: str, lines: list[Line], along: Shape, up: Shape) -> Curve:
    xs = _ticks([x for line in lines for x, _ in line.points], along.kind == "integer")
    ys = _ticks([0.0, *(y for line in lines for _, y in line.points)], up.kind == "integer")

    def left(x: float) -> float:
        return round(LEFT + (RIGHT - LEFT) * (x - xs[0]) / (xs[-1] - xs[0]), 1)

    def top(y: float) -> float:
        return round(BOTTOM - (BOTTOM - TOP) * (y - ys[0]) / (ys[-1] - ys[0]), 1)

    def height(y: float) -> str:
        if up.unit == "money" and max(map(abs, ys)) >= 1e6:
            return f"{words.number(up, y / 1e6, 6)} M€"
        return words.number(up, y, 6)

    return Curve(
        across,
        [line._replace(points=[(left(x), top(y)) for x, y in line.points]) for line in lines],
        [(left(x), words.number(along, x, 6)) for x in xs],
        [(top(y), height(y)) for y in ys],
    )


def _ticks(values: list[float], whole: bool) -> list[float]:
    """Round values that span them."""
    low, high = min(values), max(values)
    rough = max((high - low) / 5 or 0.01, 1 if whole else 1e-9)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * size for size in (1, 2, 5, 10) if power * size >= rough * (1 - 1e-9))
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    return [n * step for n in range(first, max(last, first + 1) + 1)]
