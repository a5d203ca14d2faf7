"""Tables and listings as rows of worded cells."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from perenne_api.reports.content import Cell, Column, Listing, Table, Text, Value
from perenne_api.reports.words.language import Language, scale_of

_WORDS = ("text", "name", "key", "setting")

Link = Callable[[str, Any], str | None]
"""Where a cell leads, from its column's key and its value; a `Figure` has the key `figure`."""


def no_link(key: str, value: Any) -> None:
    """A report on its own leads nowhere."""


@dataclass(frozen=True)
class GridCell:
    text: str
    style: str = ""
    unit: str = ""
    address: str | None = None


@dataclass(frozen=True)
class Grid:
    headings: list[GridCell]
    rows: list[tuple[str, list[GridCell]]]
    """Each row's style and cells."""


def depth_of(row_style: str) -> int:
    return int(row_style.split()[0].removeprefix("depth-")) if row_style else 0


def grid_of(block: Table | Listing, language: Language, link: Link = no_link) -> Grid:
    return _table(block, language, link) if isinstance(block, Table) else _listing(block, language)


def _table(table: Table, language: Language, link: Link) -> Grid:
    """Columns of one unit share one multiple, so that they can be compared."""
    scales = {
        unit: scale_of(
            unit, (cell for c in table.columns if c.unit == unit for cell in table.frame[c.key])
        )
        for unit in {column.unit for column in table.columns}
    }

    def style(column: Column) -> str:
        return "" if column.unit in _WORDS else "number"

    def text(column: Column, cell: Cell) -> str:
        if isinstance(cell, str) and cell in column.words:
            return language.words(column.words[cell])
        return language.cell(cell, column.unit, scales[column.unit])

    headings = [
        GridCell(language.words(c.label), style(c), language.words(scales[c.unit].heading))
        for c in table.columns
    ]
    rows = [
        (
            f"depth-{row.get('depth') or 0}" + (" strong" if row.get("strong") else ""),
            [
                GridCell(
                    text(c, row[c.key]),
                    style(c),
                    address=link(c.key, row[c.key]) if _identifies(c) else None,
                )
                for c in table.columns
            ],
        )
        for row in table.frame.iter_rows(named=True)
    ]
    return Grid(headings, rows)


def _identifies(column: Column) -> bool:
    """A user's shock may bear the name of one of the product's, and must not lead to it."""
    return column.unit == "name" or column.key.endswith("_id")


def _listing(listing: Listing, language: Language) -> Grid:
    rows = []
    for row in listing.rows:
        cells = []
        for item in row:
            if isinstance(item, Value):
                digest = re.fullmatch(r"[0-9a-f]{64}", str(item.value))
                style = "digest" if digest else "" if item.unit in _WORDS else "number"
                cells.append(GridCell(language.value(item), style))
            elif isinstance(item, str | Text):
                verdict = {"✓": "passed", "✗": "failed"}.get(str(item)[:1], "")
                cells.append(GridCell(language.words(item), verdict))
            else:
                figures = (
                    f"{language.words(f.label)} {language.value(Value(f.value, f.unit))}"
                    for f in item
                )
                cells.append(GridCell(" · ".join(figures), "detail"))
        rows.append(("", cells))
    first: Sequence[GridCell] = rows[0][1] if rows else [GridCell("")] * len(listing.headings)
    headings = [
        GridCell(language.words(heading), "number" if cell.style == "number" else "")
        for heading, cell in zip(listing.headings, first, strict=True)
    ]
    return Grid(headings, rows)
