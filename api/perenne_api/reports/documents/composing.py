"""From a report's blocks to the items of a paper."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import Literal

from PIL import ImageFont

from perenne_api.reports.content import (
    AnyChart,
    Block,
    Figure,
    Figures,
    Listing,
    Section,
    Table,
    Value,
    Words,
)
from perenne_api.reports.documents import paper
from perenne_api.reports.documents.paper import GUTTER, INDENT, PADDING, WIDTH
from perenne_api.reports.layout import drawing, look
from perenne_api.reports.layout.grids import Grid, GridCell, depth_of, grid_of
from perenne_api.reports.layout.waterfalls import note_of
from perenne_api.reports.words.language import Language

_SIZES = (8.5, 8.0, 7.5, 7.0, 6.5, 6.0)
_MOST_TILES, _LONGEST_WHOLE, _LONGEST_WORD = 4, 22, 13
"""In a row; lines of a table that is not split; in ems, past which a word is broken."""


class Composer:
    """Gathers `items`, in the reader's words."""

    def __init__(self, language: Language, pictures: drawing.PictureFormat) -> None:
        dates = "%d %b %Y" if language.code == "en" else language.date_format
        self.language = replace(language.on_paper(), date_format=dates)
        self._pictures = pictures
        self.say = self.language.words
        self.items: list[paper.Item] = []

    def show(self, figure: Figure) -> str:
        return self.language.value(Value(figure.value, figure.unit))

    def heading(self, words: Words, level: int = 1, *, new_page: bool = False) -> None:
        self.items.append(paper.Heading(self.say(words), level, new_page))

    def paragraph(
        self, *sentences: Words, style: Literal["body", "lead", "note", "bullet"] = "body"
    ) -> None:
        if text := " ".join(filter(None, map(self.say, sentences))):
            self.items.append(paper.Paragraph(text, style))

    def banner(self, tone: paper.Tone, title: Words, lines: Iterable[Words]) -> None:
        if said := [self.say(line) for line in lines]:
            self.items.append(paper.Banner(tone, self.say(title), list(filter(None, said))))

    def figures(self, figures: Sequence[Figure], alarming: Sequence[Words] = ()) -> None:
        """In rows of even length."""
        tiles = [
            paper.Tile(self.say(f.label), self.show(f), self.say(f.note), f.label in alarming)
            for f in figures
        ]
        rows = -(-len(tiles) // _MOST_TILES)
        length = -(-len(tiles) // rows) if rows else 1
        self.items += [paper.Tiles(tiles[at : at + length]) for at in range(0, len(tiles), length)]

    def section(self, section: Section, level: int = 1, *, new_page: bool = False) -> None:
        if section.title:
            self.heading(section.title, level, new_page=new_page)
        self.paragraph(section.lead, style="lead" if section.blocks else "body")
        self.blocks(*section.blocks)

    def blocks(self, *blocks: Block) -> None:
        """Two `half` charts in a row share the width. A table always has all of it."""
        waiting = list(blocks)
        while waiting:
            block = waiting.pop(0)
            if isinstance(block, Figures):
                self.figures(block.items)
            elif isinstance(block, Table | Listing):
                self._table(block)
            elif (
                block.half and waiting and isinstance(next_ := waiting[0], AnyChart) and next_.half
            ):
                self._charts(block, next_)
                waiting.pop(0)
            else:
                self._charts(block)

    def _charts(self, *charts: AnyChart) -> None:
        width = (WIDTH + GUTTER) / len(charts) - GUTTER
        pictures = [
            paper.Picture(
                self.say(chart.title),
                drawing.picture(chart, self.language, width, self._pictures),
                width,
                note_of(chart, self.language),
            )
            for chart in charts
        ]
        self.items.append(paper.Pictures(pictures))

    def _table(self, block: Table | Listing) -> None:
        grid = grid_of(block, self.language)
        if not grid.headings:
            return
        spans = _spans(grid)
        size, widths = _fitted(spans)
        lines = sum(
            max(
                _ems(cell.text) * size // width + 1 for cell, width in zip(row, widths, strict=True)
            )
            for _, row in grid.rows
        )
        title, note = self.say(block.title), self.say(block.note)
        self.items.append(paper.Ruled(title, grid, widths, size, lines <= _LONGEST_WHOLE, note))


@cache
def _font() -> ImageFont.FreeTypeFont:
    """The bold one, which is the wider."""
    return ImageFont.truetype(look.font_file("Bold"), 1000, layout_engine=ImageFont.Layout.BASIC)


@lru_cache(maxsize=1024)
def _advance(letter: str) -> float:
    return _font().getlength(letter) / 1000


def _ems(text: str) -> float:
    return sum(map(_advance, text))


def _spans(grid: Grid) -> list[tuple[float, float]]:
    """For each column, in ems: the least that it needs, and what it takes on one line."""

    def span(cell: GridCell, indent: float = 0.0) -> tuple[float, float]:
        longest = max(map(_ems, f"{cell.text} {cell.unit}".replace("\n", " ").split(" ")))
        return indent + min(longest, _LONGEST_WORD), indent + _ems(cell.text)

    spans = []
    for at, heading in enumerate(grid.headings):
        least, most = span(heading)
        found = [(max(least, _ems(heading.unit)), most / 2)]
        for style, cells in grid.rows:
            least, most = span(cells[at], 0 if at else depth_of(style) * INDENT / _SIZES[-1])
            found.append(
                (most if cells[at].style in ("number", "passed", "failed") else least, most)
            )
        least = max(least for least, _ in found)
        spans.append((least, max(least, *(most for _, most in found))))
    return spans


def _fitted(spans: list[tuple[float, float]]) -> tuple[float, list[float]]:
    """The largest letters that fit, and columns that share the room by what they lack."""
    room = WIDTH - (2 * PADDING + 1) * len(spans)
    needed = sum(min(most, max(least, _LONGEST_WORD)) for least, most in spans)
    size = next((size for size in _SIZES if needed * size <= room), _SIZES[-1])
    least, most = ([size * span[end] for span in spans] for end in (0, 1))
    if sum(most) <= room:
        base, shares = most, [width + size for width in most]
    elif sum(least) >= room:
        base = shares = least
    else:
        base, shares = least, [(high - low) ** 0.75 for low, high in zip(least, most, strict=True)]
    spare = room - sum(base)
    return size, [
        width + spare * share / sum(shares) + 2 * PADDING + 1
        for width, share in zip(base, shares, strict=True)
    ]
