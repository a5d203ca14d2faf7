"""A document whose every word is final. What is left to a format is the layout.

Lengths are in points.
"""

import datetime
from typing import Literal

from msgspec import Struct

from perenne_api.reports.layout.grids import Grid

WIDTH, GUTTER, MARGIN = 487.0, 19.0, 54.0
"""Of the text on A4; between two charts; at each side."""
PADDING, INDENT = 4.0, 9.0
"""At each side of a table's cell; for each level of a row."""

Tone = Literal["breach", "warning", "draft"]


class Heading(Struct, tag="heading"):
    text: str
    level: int = 1
    new_page: bool = False


class Paragraph(Struct, tag="paragraph"):
    """A `lead` stays with what follows it."""

    text: str
    style: Literal["body", "lead", "note", "bullet"] = "body"


class Banner(Struct, tag="banner"):
    tone: Tone
    title: str
    lines: list[str]


class Tile(Struct):
    label: str
    value: str
    note: str = ""
    alarming: bool = False


class Tiles(Struct, tag="tiles"):
    """Headline figures, side by side."""

    tiles: list[Tile]


class Ruled(Struct, tag="table"):
    """`size` is that of its letters. A `whole` one is not split between pages."""

    title: str
    grid: Grid
    widths: list[float]
    size: float
    whole: bool
    note: str


class Picture(Struct):
    title: str
    image: bytes
    width: float
    note: str


class Pictures(Struct, tag="pictures"):
    """One chart, or two side by side."""

    pictures: list[Picture]


Item = Heading | Paragraph | Banner | Tiles | Ruled | Pictures


class Logo(Struct):
    png: bytes
    width: float
    height: float


class Paper(Struct, kw_only=True):
    """`references` lead back to the store. They are in the file's properties, not on its pages."""

    title: str
    subtitle: str
    owner: str
    logo: Logo | None = None
    status: str
    final: bool
    footer: str
    language: str
    made: datetime.datetime
    references: list[str]
    items: list[Item]
