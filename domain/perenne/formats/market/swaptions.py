"""At-the-money swaption volatilities: a list, a matrix, or an Open Source Risk Engine file."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import polars as pl

from perenne.datasets import ROW, Dataset, DatasetKind, Source
from perenne.errors import Fault, InputError
from perenne.formats.reading.cells import decimal_marks, parse_numbers, trimmed
from perenne.formats.reading.columns import Column
from perenne.formats.reading.files import decoded_text, refusal
from perenne.formats.reading.sheets import Sheet, sheets
from perenne.formats.reading.tables import (
    examine_table,
    has_columns,
    read_table,
    repeat_faults,
    row_faults,
)

LARGEST = 15
"""Lognormal volatilities reach several hundred per cent when rates are near zero."""

# fmt: off
COLUMNS = (
    Column("expiry", "text", "Of the option: years, or such as 6M or 10Y", required=True,
           aliases=("maturity", "maturite", "option")),
    Column("tenor", "text", "Length of the swap, written likewise", required=True),
    Column("volatility", "rate", "A decimal: 65 basis points are 0.0065", required=True,
           minimum=0, maximum=LARGEST, aliases=("vol", "volatilite")),
    Column("type", "text", "If blank, the study says which", choices=("normal", "lognormal")),
    Column("shift", "rate", "Of a shifted lognormal quote", minimum=0, maximum=0.2),
)
# fmt: on
_YEARS_IN = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0, "a": 1.0, "": 1.0}
_PERIOD = re.compile(r"([0-9]+(?:[.,][0-9]+)?) ?(?:([dwmya])(?:r|rs|ears?|o|onths?|ois|ns?)?)?")
_ENGINE_QUOTE = re.compile(
    r"SWAPTION/RATE_(NVOL|LNVOL)/([A-Z]{3})/([^/\s]+)/([^/\s]+)/ATM[\s,;]+(\S*)"
)


def period_years(text: str | None) -> float | None:
    """The length of "6M", "10Y" or "2.5", or None if it is no period."""
    match = _PERIOD.fullmatch((text or "").strip().lower())
    if not match:
        return None
    years = round(float(match[1].replace(",", ".")) * _YEARS_IN[match[2] or ""], 9)
    return years if 0 < years <= 100 else None


def read_swaptions(source: Source) -> Dataset:
    """One row for each quote, with its expiry and tenor in years."""
    if listed := _engine_quotes(source):
        frame = _read_engine_quotes(listed)
        notes: tuple[str, ...] = ("Read the euro at-the-money quotes of a market data file",)
    elif not has_columns(source, COLUMNS) and (found := _matrices(source)):
        if len(found) > 1:
            raise refusal(source.name, "has a matrix of volatilities on several sheets; keep one")
        frame = _read_matrix(*found[0])
        notes = ("Read as a matrix, with expiries down the rows and tenors across the columns",)
    else:
        table = read_table(source, COLUMNS, partial(_faults, source.name))
        frame, notes = table.frame, table.notes
    if frame.is_empty():
        raise refusal(source.name, "has a header but no quote under it")
    quotes = _in_years(frame).select(*(column.name for column in COLUMNS), ROW)
    return Dataset("swaptions", source.name, quotes.sort("type", "expiry", "tenor"), notes=notes)


def _in_years(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.with_columns(
        pl.Series(name, [period_years(text) for text in frame[name]], pl.Float64)
        for name in ("expiry", "tenor")
    )


def _faults(name: str, frame: pl.DataFrame) -> Iterator[Fault]:
    years = _in_years(frame)
    for column in ("expiry", "tenor"):
        unread = pl.lit(years[column].is_null() & frame[column].is_not_null())
        cause = "is not a period of up to 100 years, such as 6M, 10Y or 10"
        yield from row_faults(frame, name, unread, column, cause)
    periods = ["expiry", "tenor"]
    yield from repeat_faults(years.drop_nulls(periods), name, [*periods, "type"])


def _engine_quotes(source: Source) -> Source | None:
    """The quotes as a list under a header, each one line further down than in the file."""
    try:
        text = decoded_text(source)
    except InputError:
        return None
    if "SWAPTION/RATE_" not in text:
        return None
    lines = ["expiry;tenor;volatility;type"]
    for line in text.split("\n"):
        quote = None if line.lstrip().startswith("#") else _ENGINE_QUOTE.search(line)
        if quote and quote[2] == "EUR":
            kind = "normal" if quote[1] == "NVOL" else "lognormal"
            lines.append(f"{quote[3]};{quote[4]};{quote[5]};{kind}")
        else:
            lines.append("")
    return Source(source.name, "\n".join(lines).encode())


def _read_engine_quotes(listed: Source) -> pl.DataFrame:
    """With the line numbers of the user's file."""
    table = examine_table(listed, COLUMNS, partial(_faults, listed.name))
    if table.faults:
        raise InputError(*(replace(f, row=f.row and f.row - 1) for f in table.faults))
    return table.frame.with_columns(pl.col(ROW) - 1)


def _has_digit(header: str) -> bool:
    """A header without one is no tenor, mistyped or not, but a column of remarks."""
    return any(map(str.isdigit, header))


def _matrices(source: Source) -> list[tuple[Sheet, int]]:
    """Each sheet with a row of tenors above a row that starts with an expiry, and that row."""
    found = []
    for sheet in sheets(source):
        rows = [(number, cells) for number, cells in enumerate(sheet.head, 1) if any(cells)]
        for position, (number, cells) in enumerate(rows[:10]):
            tenors = [period_years(cell) for cell in cells[1:] if _has_digit(cell)]
            below = rows[position + 1][1][0] if position + 1 < len(rows) else "1"
            corner = not period_years(cells[0])
            periods = len(tenors) > 1 and all(tenors) and period_years(cells[1])
            if corner and periods and period_years(below):
                found.append((sheet, number))
                break
    return found


def _read_matrix(sheet: Sheet, header_row: int) -> pl.DataFrame:
    cells, names = sheet.cells(header_row), sheet.head[header_row - 1]
    frame = pl.concat(
        cells.select(ROW, expiry=trimmed(cells["0"]), tenor=pl.lit(name), text=trimmed(cells[:, i]))
        for i, name in enumerate(names)
        if i and _has_digit(name)
    ).drop_nulls("text")
    parsed = parse_numbers(frame["text"], decimal_marks([frame["text"]]), rate=True)
    frame = frame.with_columns(
        volatility=parsed.values, type=pl.lit(None, pl.String), shift=pl.lit(None, pl.Float64)
    )
    cause = f"is not a volatility from 0 to {LARGEST}; write 0.0065 for 65 basis points"
    unread = frame.filter(~pl.col("volatility").is_between(0, LARGEST).fill_null(False)).head(50)
    faults = [
        Fault(sheet.source, cause, row, tenor, text)
        for row, tenor, text in unread.select(ROW, "tenor", "text").iter_rows()
    ]
    blank = pl.col("expiry").is_null()
    faults += row_faults(frame, sheet.source, blank, "expiry", "is blank, but required")
    if faults := [*faults, *_faults(sheet.source, frame)]:
        raise InputError(*dict.fromkeys(faults))
    return frame


def _recognises(source: Source) -> bool:
    """A matrix is recognised only if its tenors carry a unit: bare numbers could be anything."""
    return bool(
        has_columns(source, COLUMNS)
        or any(sheet.head[row - 1][1][-1:].isalpha() for sheet, row in _matrices(source))
        or _engine_quotes(source)
    )


KIND = DatasetKind("swaptions", "At-the-money swaption volatilities", read_swaptions, _recognises)
