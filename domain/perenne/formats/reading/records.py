"""Telling a table's records from its empty rows, totals and footnotes."""

import math
import re
from collections.abc import Sequence

import polars as pl

from perenne.datasets import ROW
from perenne.formats.reading.cells import decimal_marks, parse_numbers, plain, trimmed
from perenne.formats.reading.columns import Column
from perenne.formats.reading.headers import Header

_TOTAL = re.compile(r"(sous|sub|grand)?(total|totaux|somme|sum)(general|generale|generaux)?")
_FOOTNOTE = re.compile(
    r"(?i)[#©*]|(sources?|notes?|champ|lecture|copyright)\b|\(?\d+ (rows|lignes)"
)
_MOST_TOTALS = 2_000


def records_only(
    cells: pl.DataFrame, header: Header, columns: Sequence[Column]
) -> tuple[pl.DataFrame, list[str]]:
    """The rows that are records, and a note for every other row that is not empty.

    A row goes only on firm evidence. A doubtful one stays, to be refused for what it lacks.
    """
    filled = pl.any_horizontal(pl.exclude(ROW).is_not_null())
    if all(column.null_count() for column in cells.drop(ROW)):
        cells = cells.filter(filled)
    first = [
        str(cell) for row in cells.drop(ROW).head(1).rows() for cell in row if cell is not None
    ]
    if len(first) > 1 and not "".join(first).strip("-"):
        cells = cells.slice(1)  # Database tools underline the header.
    present = {str(header.positions[c.name]): c for c in columns if c.name in header.positions}
    footnotes = _footnotes(cells, header)
    cells = cells.head(cells.height - len(footnotes))
    totals = _totals(cells, present)
    notes = [f"Row {row} is a total and was left out" for row in totals]
    notes += [f"Row {row} is a footnote and was left out" for row in footnotes]
    return cells.filter(~pl.col(ROW).is_in(totals)) if totals else cells, notes


def _footnotes(cells: pl.DataFrame, header: Header) -> list[int]:
    """The last rows, if each is a lone remark that reads like one or stands below a gap."""
    if sum(map(bool, header.names)) < 2:
        return []
    tail = cells.tail(30).rows()
    found: list[int] = []
    for index in range(len(tail) - 1, 0, -1):
        *values, row = tail[index]
        texts = [value for value in values if value is not None]
        if len(texts) != 1 or not isinstance(texts[0], str):
            break
        if _FOOTNOTE.match(texts[0]) or (" " in texts[0] and row > tail[index - 1][-1] + 1):
            found = [later[-1] for later in tail[index:]]
    return found


def _totals(cells: pl.DataFrame, present: dict[str, Column]) -> list[int]:
    """Rows labelled as totals that are no valid record, or that add up the rows above them."""
    required = [name for name, column in present.items() if column.required]
    lacking = pl.any_horizontal(False, *(pl.col(name).is_null() for name in required))
    last = pl.col(ROW) == pl.col(ROW).last()
    totals: list[int] = []
    for record in cells.filter(lacking | last).tail(_MOST_TOTALS).iter_rows(named=True):
        row = record.pop(ROW)
        name, first = next((name, value) for name, value in record.items() if value is not None)
        column = present.get(name)
        label = plain(str(first))
        if column and label in map(plain, (*column.choices, *dict(column.synonyms))):
            continue
        incomplete = any(record[name] is None for name in required)
        misplaced = column is not None and (column.type != "text" or bool(column.choices))
        if _TOTAL.fullmatch(label) and (incomplete or misplaced):
            totals.append(row)
        elif row == cells[ROW][-1]:
            # TOTAL is also a share, and TotalEnergies a bond issuer: these need the sum as proof.
            unnamed = all(record[n] is None for n, c in present.items() if c.type == "text")
            suspect = _TOTAL.fullmatch(label) or (incomplete and (_TOTAL.match(label) or unnamed))
            if suspect and _adds_up(cells.filter(~pl.col(ROW).is_in(totals)), present):
                totals.append(row)
    return totals


def _adds_up(cells: pl.DataFrame, present: dict[str, Column]) -> bool:
    for name, column in present.items():
        if column.type in ("number", "rate") and cells.height > 2:
            values = cells[name]
            if values.dtype == pl.String:
                marks = decimal_marks([values])
                values = parse_numbers(trimmed(values), marks, column.type == "rate").values
            if values[-1] and math.isclose(values[:-1].sum(), values[-1], rel_tol=1e-6):
                return True
    return False
