"""Tables as an Excel workbook, written a row at a time. Text is never a formula or a link."""

import datetime
import decimal
import itertools
import math
import re
from collections.abc import Iterable, Sequence
from functools import cache
from typing import IO, Any, NamedTuple

import msgspec

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_db.storage import scratch

MOST_ROWS = 1_048_575
"""Under a sheet's headings. A longer table goes on in the next sheet."""
_LONGEST_TEXT, _LONGEST_NAME, _EXACT_INTEGERS = 32_767, 31, 10**15
_WIDTHS = 14, 48
_SAMPLE = 200


class Styled(NamedTuple):
    """A number with its own format."""

    value: Any
    format: str


class Sheet(NamedTuple):
    """`formats` are Excel's number formats, one for each column; by default General."""

    name: str
    headings: Sequence[str]
    rows: Iterable[Sequence[Any]]
    formats: Sequence[str] = ()


def write_sheets(file: IO[bytes], sheets: Iterable[Sheet]) -> None:
    import xlsxwriter

    with scratch.folder() as folder:
        options = {"constant_memory": True, "tmpdir": folder, "remove_timezone": True}
        with xlsxwriter.Workbook(file, options) as book:
            look = cache(lambda pattern: book.add_format({"num_format": pattern}))
            heading = book.add_format({"bold": True, "text_wrap": True, "bottom": 1})
            for sheet in sheets:
                _write(book, sheet, look, heading)


def _write(book: Any, sheet: Sheet, look: Any, heading: Any) -> None:
    rows = iter(sheet.rows)
    sample = list(itertools.islice(rows, _SAMPLE))
    formats = sheet.formats or ["General"] * len(sheet.headings)
    page = _page(book, sheet, sample, heading)
    for count, row in enumerate(itertools.chain(sample, rows)):
        if count and not count % MOST_ROWS:
            page = _page(book, sheet, sample, heading)
        for column, (value, pattern) in enumerate(zip(row, formats, strict=True)):
            value, pattern = value if isinstance(value, Styled) else (value, pattern)
            _put(page, count % MOST_ROWS + 1, column, value, look, pattern)


def _page(book: Any, sheet: Sheet, sample: Sequence[Sequence[Any]], heading: Any) -> Any:
    plain = " ".join(re.sub(r"[\[\]:*?/\\'\x00-\x1f]", " ", sheet.name).split()) or "1"
    taken = {page.name.casefold() for page in book.worksheets()} | {"history"}
    ends = itertools.chain([""], (f" ({number})" for number in itertools.count(2)))
    names = (plain[: _LONGEST_NAME - len(end)] + end for end in ends)
    page = book.add_worksheet(next(name for name in names if name.casefold() not in taken))
    page.freeze_panes(1, 0)
    for column, text in enumerate(sheet.headings):
        lengths = [len(row[column]) for row in sample if isinstance(row[column], str)]
        width = max(_WIDTHS[0], len(text) // 2, *lengths)
        page.set_column(column, column, min(width, _WIDTHS[1]) + 3)
        page.write_string(0, column, _text(text), heading)
    return page


def _put(page: Any, row: int, column: int, value: Any, look: Any, pattern: str) -> None:
    if value is None:
        return
    if isinstance(value, bool):
        page.write_boolean(row, column, value)
    elif _is_exact(value):
        page.write_number(row, column, float(value), look(pattern))
    elif isinstance(value, datetime.date) and value.year > 1900:
        timed = isinstance(value, datetime.datetime)
        page.write_datetime(row, column, value, look("yyyy-mm-dd" + " hh:mm:ss" * timed))
    else:
        nested = isinstance(value, list | dict)
        text = msgspec.json.encode(value).decode() if nested else str(value)
        page.write_string(row, column, _text(text))


def _is_exact(value: Any) -> bool:
    """Excel keeps fifteen digits of a whole number, and has no infinity."""
    if isinstance(value, int):
        return abs(value) < _EXACT_INTEGERS
    return isinstance(value, float | decimal.Decimal) and math.isfinite(value)


def _text(text: str) -> str:
    if len(text) >= _LONGEST_TEXT:
        raise InputError(Fault("", Message("A text is too long for a cell of Excel: ask for CSV")))
    # XlsxWriter takes a string wrapped in <r> tags for its own rich text, unescaped.
    return f"{text} " if text.endswith("</r>") else text
