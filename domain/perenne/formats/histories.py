"""Dated series of prices, returns or rates, long or wide, in either order of dates."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import polars as pl

from perenne.datasets import ROW, Dataset, DatasetKind, Source
from perenne.errors import Fault, InputError
from perenne.formats.cells import DAY_FIRST, Parsed, date_orders, parse_dates
from perenne.formats.columns import Column
from perenne.formats.files import decoded_text, refusal
from perenne.formats.headers import Header, find_header
from perenne.formats.tables import read_table, repeat_faults, row_faults

# fmt: off
DATE = Column("date", "text", "A day, a month (2024-03), 2024-Q1 or a year", required=True,
              aliases=("month", "mois", "period", "periode", "quarter", "trimestre"))
SERIES = Column("series", "text", "The name of the series, in a long table", required=True,
                aliases=("serie", "stock", "ticker", "symbol", "name", "nom", "sector", "secteur"))
MEASURES = (
    Column("price", "number", "A price or an index", aliases=("prix", "cours", "close")),
    Column("return", "rate", "The period's simple return", aliases=("returns", "rendement")),
    Column("value", "rate", "A price, a return or a rate", aliases=("valeur",)),
)
FREQUENCY = Column("frequency", "text", "Not used: the dates show it", aliases=("frequence",))
# fmt: on
_QUOTE_COLUMNS = {"open", "high", "low"}
_FRENCH_MISSING = (-99.99, -999.0)
_FRENCH_TABLE = re.compile(r"^ *(,[^\n]*[A-Za-z][^\n]*)\n((?: *[0-9]{4,8} *,[^\n]*\n)+)", re.M)


def read_history(source: Source) -> Dataset:
    """One row for each value: series, date, value.

    The document's `measure` is "price" or "return" if the file says so, and otherwise "value".
    """
    if library := _library_table(source):
        return _read_library(source.name, library)
    header = find_header(source, (DATE, SERIES, FREQUENCY, *MEASURES))
    measures = [column for column in MEASURES if column.name in header.positions]
    quoted = _QUOTE_COLUMNS & {name.lower() for name in header.others}
    if "series" in header.positions or (measures and (quoted or not header.others)):
        if len(measures) != 1:
            raise refusal(source.name, "needs exactly one of the columns price, return and value")
        return _read_long(source, header, measures[0])
    return _read_wide(source)


def _read_long(source: Source, header: Header, measure: Column) -> Dataset:
    named = "series" in header.positions
    series = SERIES if named else replace(SERIES, required=False, default=measure.name)
    measure = _numeric(header, header.names[header.positions[measure.name]], measure)
    order = _date_order(header)
    rules = partial(_faults, source.name, order, ["date", "series"])
    table = read_table(source, (DATE, series, FREQUENCY, measure), rules)
    frame = _dated(table.frame, order).rename({measure.name: "value"})
    return _dataset(source.name, frame, measure.name, table.notes)


def _read_wide(source: Source) -> Dataset:
    header = find_header(source, (DATE, FREQUENCY))
    names = [name for name in dict.fromkeys(header.others) if not _is_remark(header, name)]
    if not names or ROW in names:
        raise refusal(source.name, 'needs a column for each series, none of them named "row"')
    columns = [_numeric(header, name, Column(name, "rate", "One series")) for name in names]
    order = _date_order(header)
    rules = partial(_faults, source.name, order, ["date"])
    table = read_table(source, (DATE, FREQUENCY, *columns), rules)
    return _dataset(source.name, _stacked(_dated(table.frame, order), names), "value", table.notes)


def _first_cells(header: Header, name: str) -> str:
    position = header.names.index(name)
    return "".join(row[position] for row in header.sheet.head[header.row :] if len(row) > position)


def _is_remark(header: Header, name: str) -> bool:
    """Whether a column starts with words and no figure. A series may start late, as "n/a"."""
    words = re.sub(r"(?i)#?n/?a|null|none", "", _first_cells(header, name))
    return any(map(str.isalpha, words)) and not any(map(str.isdigit, words))


def _numeric(header: Header, name: str, column: Column) -> Column:
    """A column without per cent signs may hold prices, where 1,190 could have thousands."""
    in_per_cent = "%" in name + _first_cells(header, name)
    return column if in_per_cent or column.name == "return" else replace(column, type="number")


def _stacked(frame: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
    return pl.concat(frame.select("date", ROW, series=pl.lit(n), value=frame[n]) for n in names)


def _dataset(name: str, frame: pl.DataFrame, measure: str, notes: tuple[str, ...]) -> Dataset:
    rows = frame.select("series", "date", "value", ROW).drop_nulls("value").sort("series", "date")
    if rows.is_empty():
        raise refusal(name, "has a header but no value under it")
    return Dataset("history", name, rows, {"measure": measure}, notes)


def _date_order(header: Header) -> tuple[str, frozenset[str]]:
    """What the header declares of day and month, and what to assume if the cells do not show."""
    usual = frozenset() if header.sheet.separator == "," else frozenset([DAY_FIRST])
    return header.units.get("date", ""), usual


def _parsed_dates(cells: pl.Series, order: tuple[str, frozenset[str]]) -> Parsed:
    """A month, a quarter or a year stands for its last day."""
    text = pl.col("date")
    quarter = text.str.extract_groups(r"(?i)^([0-9]{4})[- ]?[QT]([1-4])$").struct
    month = text.str.extract_groups(r"^([12][0-9]{3})[-/M]?(0[1-9]|1[0-2])$").struct
    ends = pl.coalesce(
        pl.date(quarter[0].cast(pl.Int32), quarter[1].cast(pl.Int32) * 3, 1),
        pl.date(month[0].cast(pl.Int32), month[1].cast(pl.Int32), 1),
        pl.date(text.str.extract(r"^([12][0-9]{3})$").cast(pl.Int32), 12, 1),
    ).dt.month_end()
    declared, usual = order
    days = parse_dates(cells, frozenset([declared]) if declared else date_orders([cells]) or usual)
    periods = cells.to_frame("date").select(ends)[:, 0]
    return Parsed(periods.fill_null(days.values), days.causes)


def _dated(frame: pl.DataFrame, order: tuple[str, frozenset[str]]) -> pl.DataFrame:
    return frame.with_columns(date=_parsed_dates(frame["date"], order).values)


def _faults(
    name: str, order: tuple[str, frozenset[str]], key: list[str], frame: pl.DataFrame
) -> Iterator[Fault]:
    parsed = _parsed_dates(frame["date"], order)
    unread = parsed.values.is_null() & frame["date"].is_not_null()
    for cause, where in parsed.causes.items():
        here = unread & where.fill_null(False)
        yield from row_faults(frame, name, pl.lit(here), "date", cause)
        unread &= ~here
    yield from repeat_faults(frame.with_columns(date=parsed.values).drop_nulls("date"), name, key)


def _library_table(source: Source) -> re.Match[str] | None:
    """The first table of a file from Kenneth French's data library."""
    try:
        text = decoded_text(source)
    except InputError:
        return None
    if not text.lstrip('" \n').startswith("This file was created"):
        return None
    return _FRENCH_TABLE.search(text + "\n")


def _read_library(name: str, table: re.Match[str]) -> Dataset:
    above = "\n" * table.string.count("\n", 0, table.start())
    rows = re.sub(r"(?m)^ *([0-9]{4})([0-9]{2})([0-9]{2}) *,", r"\1-\2-\3,", table[2])
    dataset = _read_wide(Source(name, f"{above}date{table[1]}\n{rows}".encode()))
    known = dataset.table.filter(~pl.col("value").is_in(_FRENCH_MISSING))
    notes = ["Read the first table of a French data library file, as returns in per cent"]
    if missing := dataset.table.height - known.height:
        notes.append(f"Left out {missing:,} values that are marked as missing")
    if later := re.findall(r"(?m)^ *([A-Za-z][^\n]*)\n+ *,", table.string[table.end() :]):
        notes.append(f"Tables not read: {'; '.join(title.strip() for title in later)}")
    return _dataset(name, known.with_columns(pl.col("value") / 100), "return", tuple(notes))


def _recognises(source: Source) -> bool:
    """A table whose first or second column is the date, and whose other columns are numbers."""
    try:
        if _library_table(source):
            return True
        header = find_header(source, (DATE,))
        return header.positions["date"] <= 1 and read_history(source).table["date"].n_unique() > 1
    except InputError:
        return False


KIND = DatasetKind("history", "Dated prices, returns or rates", read_history, _recognises)
