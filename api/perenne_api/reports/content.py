"""What a report says, apart from any page and any language.

Titles, labels and notes are English, and are looked up whole in the reader's language. A sentence
that holds figures or users' text is a `Text`, so that it is translated before they go in.
"""

from __future__ import annotations

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import polars as pl

Unit = Literal[
    "euro",
    "amount",  # money in the study's own unit, which is not known
    "percent",  # a rate or a share, to two decimals of a per cent
    "ratio",  # a coverage ratio or a rough share, to one decimal of a per cent
    "points",  # a signed change in a ratio, in percentage points
    "unsigned_points",  # the standard error of a ratio
    "basis_points",
    "years",  # a duration
    "count",
    "integer",  # a year, an age or a maturity: no thousands mark
    "coefficient",  # no unit: two decimals
    "number",  # no unit: significant digits
    "text",  # shown as it stands
    "name",  # one of the product's identifiers, shown by its label
    "key",  # a setting's dotted key: as it is typed on a page, in words on paper
    "setting",  # a setting's value in JSON: likewise
]
"""Rates, ratios, points and basis points are all given as decimals."""

Cell = float | str | bool | datetime.date | None


@dataclass(frozen=True)
class Value:
    value: Cell
    unit: Unit = "text"


@dataclass(frozen=True)
class Text:
    """A sentence whose `{placeholders}` take values, or other words."""

    template: str
    values: Mapping[str, Value | Words] = field(default_factory=dict)


Words = str | Text


def verbatim(text: str) -> Text:
    """A user's own name, which is never translated."""
    return Text("{name}", {"name": Value(text)})


@dataclass(frozen=True)
class Figure:
    label: Words
    value: Cell
    unit: Unit
    note: Words = ""


@dataclass(frozen=True)
class Figures:
    """A row of headline figures."""

    items: Sequence[Figure]


@dataclass(frozen=True)
class Column:
    """`key` names a column of the table's frame. A null shows as a dash, never as zero."""

    key: str
    label: Words
    unit: Unit = "text"
    words: Mapping[str, Words] = field(default_factory=dict, hash=False)
    """What to say in place of some of its texts."""


@dataclass(frozen=True, eq=False)
class Table:
    """The frame may also have the columns `strong`, true on totals, and `depth`, to indent rows.

    In a `half` table or chart, two neighbours share the page's width.
    """

    title: Words
    frame: pl.DataFrame
    columns: Sequence[Column]
    note: Words = ""
    half: bool = False


@dataclass(frozen=True)
class Listing:
    """A table whose cells each have their own unit. A `Value` is a figure; the rest is words."""

    title: Words
    headings: Sequence[Words]
    rows: Sequence[Sequence[Value | Words | Sequence[Figure]]]
    note: Words = ""
    half: bool = False


@dataclass(frozen=True)
class Series:
    """One value for each `x` of its chart. A `band` runs from `values` up to `upper`."""

    label: Words
    values: Sequence[float | None]
    style: Literal["line", "points", "bar", "band"] = "line"
    upper: Sequence[float | None] = ()


@dataclass(frozen=True)
class Chart:
    """Series along a numeric axis. `reference` draws a level, such as a ratio of one."""

    title: Words
    x: Sequence[float]
    x_label: Words
    series: Sequence[Series]
    unit: Unit
    stacked: bool = False
    reference: float | None = None
    note: Words = ""
    half: bool = False


@dataclass(frozen=True)
class Level:
    label: Words
    value: float


@dataclass(frozen=True)
class Bars:
    """Horizontal bars, one group for each category, from the top down.

    `levels` are lines across them: the least that is accepted, then what is aimed for.
    The first few, `faded`, are only there to be compared with.
    """

    title: Words
    categories: Sequence[Words]
    series: Sequence[Series]
    unit: Unit
    note: Words = ""
    half: bool = False
    levels: Sequence[Level] = ()
    faded: int = 0


@dataclass(frozen=True)
class Step:
    """A change, or a `total` that stands on zero."""

    label: Words
    value: float
    total: bool = False


@dataclass(frozen=True)
class Waterfall:
    title: Words
    steps: Sequence[Step]
    unit: Unit
    note: Words = ""
    half: bool = False


@dataclass(frozen=True)
class HeatMap:
    """Signed values on a grid, `values[y][x]`, in colours that part at zero."""

    title: Words
    x: Sequence[float]
    x_label: Words
    y: Sequence[float]
    y_label: Words
    values: Sequence[Sequence[float | None]]
    unit: Unit
    note: Words = ""
    half: bool = False


AnyChart = Chart | Bars | Waterfall | HeatMap
Block = Figures | Table | Listing | AnyChart


@dataclass(frozen=True)
class Section:
    """`key` is the section's address in a page. A section without blocks or lead is left out."""

    key: str
    title: Words
    blocks: Sequence[Block]
    lead: Words = ""


@dataclass(frozen=True)
class Report:
    """`facts` identify the run. `breaches`, `failures` and `serious` come before any section."""

    title: Words
    subject: str
    status: Words
    facts: Sequence[Figure]
    verdict: Words
    failures: Sequence[tuple[Words, Sequence[Figure]]]
    breaches: Sequence[Words]
    serious: Sequence[Words]
    sections: Sequence[Section]
    footer: Words
