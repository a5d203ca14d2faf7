"""Dated series of prices, returns or rates, long or wide, in either order of dates."""

import re
from collections.abc import Collection, Iterable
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
from perenne.formats.market.vendors import (
    BESIDE_A_CLOSE,
    closing_column,
    is_titled,
    periods_across,
    series_of,
    stacked_header,
)
from perenne.formats.reading.cells import plain
from perenne.formats.reading.columns import PUBLISHED, Column, Foreign
from perenne.formats.reading.dates import are_dates, period_ends
from perenne.formats.reading.files import refusal
from perenne.formats.reading.headers import Header, find_header, find_headers, settle_unit
from perenne.formats.reading.sheets import quoted
from perenne.formats.reading.tables import read_table, repeat_faults
from perenne.formats.reading.wide import LABEL, read_wide
from perenne.messages import Message

# fmt: off
DATE = Column("date", "text", "A day, a month, a quarter or a year", required=True, periods=True,
              aliases=("month", "mois", "period", "periode", "quarter", "trimestre"),
              fallbacks=("observation date", "time period", "dates", "datetime", "jour", "seance",
                         "date de cotation", "date de valeur"))
SERIES = Column("series", "text", "The name of the series, in a long table", required=True,
                aliases=("serie", "stock", "ticker", "symbol", "name", "nom", "sector", "secteur"),
                fallbacks=("key", "series key", "idbank"))
MEASURES = (
    Column("price", "number", "A price or an index", aliases=("prix", "cours", "close"),
           quoted=True),
    Column("return", "rate", "The period's simple return", aliases=("returns", "rendement"),
           quoted=True),
    Column("value", "rate", "A price, a return or a rate", aliases=("valeur",),
           fallbacks=("obs value",), quoted=True),
)
FREQUENCY = Column("frequency", "text", "Not used: the dates show it", aliases=("frequence",))
# fmt: on
_ALL_CONVERTED = Message("Every series was converted to decimals")
_OF_THE_LIBRARY = "data library, as returns in per cent"
_CONVERTED = "Converted to decimals: {names}"
_COLUMNS = (DATE, SERIES, FREQUENCY, *MEASURES)
_BESIDE = (Foreign("^(time period|codes?)$"),)


def read_history(source: Source) -> Dataset:
    """One row for each value: series, date, value.

    The document's `measure` is "price" or "return" if the file says so, and otherwise "value".
    """
    if is_library_file(source):
        return _read_library(library_table(source))
    if across := periods_across(source):
        return _read_across(source, *across)
    plain_header = any(map(_is_plain, find_headers(source, _COLUMNS)))
    if not plain_header and (stacked := stacked_header(source)):
        labels, closes = series_of(stacked)
        return _read_wide(source, stacked, labels, "price" if closes else "value", PUBLISHED)
    header = find_header(source, _COLUMNS)
    mapped = [column for column in MEASURES if column.name in source.reading.columns]
    name = None
    if not mapped and (closing := closing_column(header)) is not None:
        # The series keeps the name by which studies have known it.
        in_english = {"open", "high", "low"} & set(map(plain, header.others))
        name = None if in_english and header.has("price") else header.names[closing]
        header.positions["price"] = closing
        header.faults = [fault for fault in header.faults if fault.column != "price"]
        settle_unit(header, MEASURES[0], "", source.reading)
        mapped = [MEASURES[0]]
    measures = [column for column in MEASURES if column.name in header.positions]
    standard = plain(header.name_of("value")) == "obsvalue"
    named = header.has("series") and plain(header.name_of("series")) != "key"
    if mapped or standard or named or (measures and not header.others):
        if len(mapped or measures) != 1:
            cause = Message("needs exactly one of the columns price, return and value")
            raise refusal(source.name, cause)
        foreign = PUBLISHED if standard else (*_BESIDE, *BESIDE_A_CLOSE)
        return _read_long(source, header, (mapped or measures)[0], foreign, name)
    return _read_wide(source, header, _labels(header), "value", _BESIDE)


def _is_plain(header: Header) -> bool:
    """One row names the dates and each series."""
    names = [name for name in header.names if name]
    return "date" in header.positions and 1 < len(names) == len(set(names))


def _labels(header: Header) -> dict[int, str]:
    keys = (header.positions.get(name) for name in ("date", "frequency"))
    taken = {*keys, *header.filters.values(), *header.ignored}
    return {
        position: name
        for position, name in enumerate(header.names)
        if name and position not in taken and not header.holds_remarks(position)
        if not re.fullmatch("timeperiod|codes?", plain(name))
    }


def _figures(measure: Column) -> Column:
    """A column without per cent signs may hold prices, where 1,190 could have thousands."""
    return measure if measure.name == "return" else replace(measure, type="number")


def _repeats(name: str, key: list[str], frame: pl.DataFrame) -> list[Fault]:
    return repeat_faults(frame.drop_nulls("date"), name, key)


def _read_long(
    source: Source, header: Header, measure: Column, foreign: tuple[Foreign, ...], name: str | None
) -> Dataset:
    for other in MEASURES:
        if other is not measure:
            header.positions.pop(other.name, None)
    series = (
        SERIES
        if header.has("series")
        else replace(SERIES, required=False, default=name or measure.name)
    )
    columns = (DATE, series, FREQUENCY, _figures(measure))
    rules = partial(_repeats, source.name, ["date", "series"])
    table = read_table(source, columns, rules, header=header, foreign=foreign)
    frame = table.frame.rename({measure.name: "value"})
    decimals = frame["series"].unique() if table.in_decimals else ()
    return _dataset(source.name, frame, measure.name, table.notes, decimals)


def _read_wide(
    source: Source,
    header: Header,
    labels: dict[int, str],
    measure: str,
    foreign: tuple[Foreign, ...],
) -> Dataset:
    if not labels:
        raise refusal(source.name, Message("needs a column for each series"))
    rules = partial(_repeats, source.name, ["date"])
    value = _figures(MEASURES[-1])
    table = read_wide(source, header, (DATE, FREQUENCY), labels, value, rules, foreign=foreign)
    frame = table.frame.rename({LABEL: "series"})
    return _dataset(source.name, frame, measure, table.notes, sorted(table.in_decimals))


def _read_across(source: Source, header: Header, labels: dict[int, str]) -> Dataset:
    rules = partial(repeat_faults, source_name=source.name, key=["series"])
    value = _figures(MEASURES[-1])
    table = read_wide(source, header, (SERIES,), labels, value, rules, foreign=PUBLISHED)
    frame = table.frame.with_columns(date=period_ends(table.frame[LABEL]))
    decimals = frame["series"].unique() if len(table.in_decimals) == len(labels) else ()
    return _dataset(source.name, frame, "value", table.notes, decimals)


def _dataset(
    name: str, frame: pl.DataFrame, measure: str, notes: Iterable[str], decimals: Collection[str]
) -> Dataset:
    rows = frame.select("series", "date", "value", ROW).drop_nulls("value").sort("series", "date")
    if rows.is_empty():
        raise refusal(name, Message("has a header but no value under it"))
    if len(decimals):
        every = set(decimals) >= set(rows["series"].unique())
        notes = [*notes, _ALL_CONVERTED if every else Message(_CONVERTED, names=quoted(decimals))]
    return Dataset("history", name, rows, {"measure": measure}, tuple(notes))


def in_decimals(history: Dataset, series: str) -> bool:
    """Whether a series was converted from a unit that its file gave, as the notes say."""
    start = _CONVERTED.partition("{")[0]
    listed = (note for note in history.notes if note.startswith(start))
    library = any(note.endswith(_OF_THE_LIBRARY) for note in history.notes)
    return (
        library or _ALL_CONVERTED in history.notes or any(f'"{series}"' in note for note in listed)
    )


def _read_library(table: LibraryTable) -> Dataset:
    reading = table.source.reading
    # The layout says that it is in per cent, so a reading that says so has nothing to add.
    stated = {name for name, unit in reading.units.items() if unit == "per_cent"}
    source = table.source.without_units(stated)
    header = find_header(source, (DATE, FREQUENCY))
    dataset = _read_wide(source, header, _labels(header), "return", ())
    known = dataset.table.filter(~pl.col("value").is_in(MISSING))
    notes = [
        Message(
            'Read the table "{title}" of Kenneth French\'s data library, as returns in per cent',
            title=table.title,
        )
        if table.title
        else Message(
            "Read the first table of Kenneth French's data library, as returns in per cent"
        )
    ]
    if missing := dataset.table.height - known.height:
        notes.append(Message("Left out {count:,} values that are marked as missing", count=missing))
    if table.others:
        notes.append(Message("Tables not read: {titles}", titles="; ".join(table.others)))
    returns = known.with_columns(pl.col("value") / 100)
    return _dataset(dataset.name, returns, "return", notes, ())


def _recognises(source: Source) -> bool:
    """A table with dates at one end, under that name, and figures beside them.

    Faulty cells must not hide it, so that they are reported as such.
    """
    if is_library_file(source) or periods_across(source):
        return True
    headers = [header for header in find_headers(source, _COLUMNS) if _is_plain(header)]
    if not headers:
        stacked = stacked_header(source)
        # Years alone, under no name of ours, start many tables that are no history.
        alone = stacked and not stacked.sheet.name and not stacked.top(0)[0].isdecimal()
        return bool(alone or (stacked and is_titled(stacked)))
    header = headers[0]
    at = header.positions["date"]
    if at not in (0, 1, len(header.names) - 1) and not header.has("value"):
        return False
    if _labels(header) and are_dates(set(header.top(at)), periods=True).sum() > 1:
        return True
    # The top of a long table may hold a single date.
    return read_history(source).table["date"].n_unique() > 1


KIND = DatasetKind("history", "Dated prices, returns or rates", read_history, _recognises)
