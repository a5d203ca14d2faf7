"""Dated series of prices, returns or rates, long or wide, in either order of dates."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import polars as pl

from perenne.datasets import ROW, Dataset, DatasetKind, Source
from perenne.errors import Fault
from perenne.formats.market.factor_library import (
    MISSING,
    LibraryTable,
    is_library_file,
    library_table,
)
from perenne.formats.reading.cells import DAY_FIRST, Parsed, date_orders, parse_dates, trimmed
from perenne.formats.reading.columns import Column
from perenne.formats.reading.files import refusal
from perenne.formats.reading.headers import Header, find_header
from perenne.formats.reading.tables import read_table, repeat_faults, row_faults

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


def read_history(source: Source) -> Dataset:
    """One row for each value: series, date, value.

    The document's `measure` is "price" or "return" if the file says so, and otherwise "value".
    """
    if is_library_file(source):
        return _read_library(library_table(source))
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
    names = [name for name in dict.fromkeys(header.others) if not header.holds_remarks(name)]
    if not names or ROW in names:
        raise refusal(source.name, 'needs a column for each series, none of them named "row"')
    columns = [_numeric(header, name, Column(name, "rate", "One series")) for name in names]
    order = _date_order(header)
    rules = partial(_faults, source.name, order, ["date"])
    table = read_table(source, (DATE, FREQUENCY, *columns), rules)
    return _dataset(source.name, _stacked(_dated(table.frame, order), names), "value", table.notes)


def _numeric(header: Header, name: str, column: Column) -> Column:
    """A column without per cent signs may hold prices, where 1,190 could have thousands."""
    in_per_cent = "%" in name + header.first_cells(name)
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


def _read_library(table: LibraryTable) -> Dataset:
    dataset = _read_wide(table.source)
    known = dataset.table.filter(~pl.col("value").is_in(MISSING))
    named = f'the table "{table.title}"' if table.title else "the first table"
    notes = [f"Read {named} of Kenneth French's data library, as returns in per cent"]
    if missing := dataset.table.height - known.height:
        notes.append(f"Left out {missing:,} values that are marked as missing")
    if table.others:
        notes.append(f"Tables not read: {'; '.join(table.others)}")
    returns = known.with_columns(pl.col("value") / 100)
    return _dataset(dataset.name, returns, "return", tuple(notes))


def _recognises(source: Source) -> bool:
    """A table with dates at one end, under that name, and figures beside them.

    Faulty cells must not hide it, so that they are reported as such.
    """
    if is_library_file(source):
        return True
    header = find_header(source, (DATE, SERIES, FREQUENCY))
    at = header.positions.get("date")
    if at not in (0, 1, len(header.names) - 1):
        return False
    top = [row[at] for row in header.sheet.head[header.row :] if len(row) > at]
    either_way = ("", frozenset([DAY_FIRST]))
    dates = _parsed_dates(trimmed(pl.Series("date", top, pl.String)), either_way).values
    figures = [name for name in header.others if not header.holds_remarks(name)]
    if figures and dates.drop_nulls().n_unique() > 1:
        return True
    # The top of a long table may hold a single date.
    return read_history(source).table["date"].n_unique() > 1


KIND = DatasetKind("history", "Dated prices, returns or rates", read_history, _recognises)
