"""The raw cells under a header, and how they write numbers and dates."""

from collections.abc import Sequence

import polars as pl

from perenne.datasets import Reading
from perenne.formats.reading.cells import DECIMAL_MARKS, EITHER_MARK, decimal_marks, trimmed
from perenne.formats.reading.columns import Column
from perenne.formats.reading.dates import DAY_FIRST, date_orders
from perenne.formats.reading.headers import Header
from perenne.formats.reading.values import Habits

_SAMPLE = 2_000


def cells_under(header: Header, columns: Sequence[Column], reading: Reading) -> pl.DataFrame:
    """Trimmed text. Plain numbers are parsed on the way in, which is quickest."""
    placed = [(header.positions[c.name], c) for c in columns if c.name in header.positions]
    as_text = {at for at, c in placed if not c.is_numeric or c.setting in reading.values}
    as_text |= set(header.filters.values())
    numbers = [at for at, c in placed if at not in as_text and not header.units[c.name]]
    sheet = header.sheet
    if sheet.separator:
        sample = [row[i] for row in sheet.head[header.row :] for i in numbers if i < len(row)]
        marks = decimal_marks([pl.Series(sample, dtype=pl.String)])
        if reading.decimal == "comma" or "," in marks or (not marks and sheet.separator != ","):
            numbers = []
    cells = sheet.cells(header.row, numbers)
    for name in cells.columns:
        if sheet.needs_trimming and cells[name].dtype == pl.String:
            cells.replace_column(int(name), trimmed(cells[name]))
    numeric = [str(at) for at, _ in placed if at not in as_text]
    return _with_text_marked(cells, numeric, header) if sheet.name else cells


def _with_text_marked(cells: pl.DataFrame, numeric: list[str], header: Header) -> pl.DataFrame:
    """In a workbook the number 6.125 has decimals, but the text 6.125 may have thousands.

    If there is such a text, figures typed as text get the apostrophe that Excel shows before them.
    """
    doubtful = {name: cells[name].str.contains(EITHER_MARK) for name in numeric}
    if not any(where.any() for where in doubtful.values()):
        return cells
    native = header.sheet.holds_numbers(header.row)
    if native is None or not any((where & ~native[n]).any() for n, where in doubtful.items()):
        return cells
    return cells.with_columns(
        pl.when(~native[name] & cells[name].cast(pl.Float64, strict=False).is_finite())
        .then("'" + pl.col(name))
        .otherwise(name)
        .alias(name)
        for name in doubtful
    )


def habits_of(
    cells: pl.DataFrame, header: Header, columns: Sequence[Column], reading: Reading
) -> Habits:
    """How the file writes numbers and dates, from its first rows and failing that its format."""

    def samples(*types: str) -> list[pl.Series]:
        names = (header.positions.get(c.name) for c in columns if c.read_as in types)
        found = [cells[str(name)].head(_SAMPLE) for name in names if name is not None]
        texts = [sample for sample in found if sample.dtype == pl.String]
        return [pl.concat(texts)] if texts else []

    separator = header.sheet.separator
    numbers = samples("number", "rate", "integer")
    if separator is None:
        # A workbook's own numbers say nothing of how those typed as text are written.
        numbers = [s.filter(s.cast(pl.Float64, strict=False).is_null()) for s in numbers]
    french = frozenset() if separator == "," else frozenset([DAY_FIRST])
    return Habits(
        marks=DECIMAL_MARKS[reading.decimal] if reading.decimal else decimal_marks(numbers),
        orders=date_orders(samples("date")) or french,
        separator=separator,
        reading=reading,
    )


def overflow(cells: pl.DataFrame, header: Header) -> pl.Series | None:
    """In text, a cell beyond the header means that the row's cells have slipped."""
    named = max(position for position, name in enumerate(header.names) if name) + 1
    beyond = cells.columns[named:-1]
    if header.sheet.separator is None or not beyond:
        return None
    return cells.select(pl.coalesce(beyond).alias(str(named + 1)))[:, 0]
