"""One column of raw cells as typed values, within the column's declared bounds and choices."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial

import polars as pl

from perenne.datasets import Reading
from perenne.findings import Finding
from perenne.formats.reading.cells import Parsed, finite, parse_numbers, plain
from perenne.formats.reading.columns import Column
from perenne.formats.reading.dates import (
    DAY_FIRST,
    MONTH_FIRST,
    date_orders,
    monthly_order,
    parse_dates,
    period_ends,
    with_centuries,
)
from perenne.formats.reading.files import reading_key
from perenne.formats.reading.units import POWERS, converted, period_years, without_open_end
from perenne.messages import Message

DTYPES: dict[str, type[pl.DataType]] = {
    "text": pl.String,
    "number": pl.Float64,
    "rate": pl.Float64,
    "integer": pl.Int64,
    "date": pl.Date,
    "boolean": pl.Boolean,
}
BLANK = Message("is blank, but required")

_NO_TEXT = ["N/A", "n/a", "NULL", "null", "\\N", "-", "–", "—", "--"]
_NO_TEXT += ["Not applicable", "Not Applicable", "Sans objet"]
"""NA is also a country, and None a label."""
_NO_VALUE = [*_NO_TEXT, "NA", "None", ".", "n.a.", "N.A.", "s.o.", "sans objet"]
_GAPS = [*_NO_VALUE, "..", "...", ":", "ND", "nd", "n.d.", "N.D.", "NC", "nc", "NaN", "nan", "na"]
_GAPS += ["#N/A", "#N/A N/A", "#NA", "#N/D"]
_EXCEL_ERRORS = ["#N/A", "#REF!", "#VALUE!", "#VALEUR!", "#DIV/0!", "#NAME?", "#NOM?", "#NUM!"]
_BOOLEANS = {
    **dict.fromkeys(("true", "yes", "y", "t", "1", "vrai", "oui", "o"), "true"),
    **dict.fromkeys(("false", "no", "n", "f", "0", "faux", "non"), "false"),
}
_ORDERS = {"day_first": DAY_FIRST, "month_first": MONTH_FIRST}
_MOST_SPELLINGS = 10_000
_VALUE = pl.col("value")

Cause = str | Callable[[float], str]
"""A message, or what makes one from the value."""


@dataclass(frozen=True)
class Habits:
    """The decimal marks and date orders that a file shows, and its separator if it is text."""

    marks: frozenset[str]
    orders: frozenset[str]
    separator: str | None
    reading: Reading


@dataclass
class Values:
    """Typed values. A cell at fault is null there, and `broken` has its `value` and its `cause`.

    The latter is a position among `causes`, and null for a sound cell.
    """

    values: pl.Series = field(default_factory=pl.Series)
    broken: pl.DataFrame = field(default_factory=pl.DataFrame)
    causes: list[Cause] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    in_decimals: bool = False
    """Whether a unit or a per cent sign showed what the figures mean."""


def read_values(cells: pl.Series, column: Column, habits: Habits, unit: str) -> Values:
    """`cells` are trimmed text, or numbers that the file already held as such."""
    read = Values()
    if codes := habits.reading.values.get(column.setting):
        cells = cells.replace({code: str(meant) or None for code, meant in codes.items()})
    cells = _without_blanks(cells, column, read.notes)
    if column.read_as == "date":
        parsed = _dates(cells, column, habits, unit, read.notes)
    elif column.is_numeric:
        parsed = _numbers(cells, column, habits, unit, read)
    else:
        parsed = _words(cells, column)

    frame = parsed.values.to_frame("value")
    tests: list[tuple[pl.Expr, Cause]] = []
    if column.required and not column.may_be_blank and cells.has_nulls():
        tests.append((pl.lit(cells).is_null(), BLANK))
    if parsed.values.null_count() > cells.null_count():
        tests += [(_VALUE.is_null() & where, why) for why, where in parsed.causes.items()]
    tests += _bound_tests(column) if column.is_numeric else []
    value = _VALUE.cast(DTYPES[column.read_as], strict=False)
    if column.default is not None:
        value = value.fill_null(pl.lit(column.default, DTYPES[column.read_as]))
    if tests and frame.select(pl.any_horizontal(where for where, _ in tests).any()).item():
        first = pl.coalesce(pl.when(where).then(at) for at, (where, _) in enumerate(tests))
        read.broken, read.causes = frame.with_columns(cause=first), [why for _, why in tests]
        value = pl.when(read.broken["cause"].is_null()).then(value)
    read.values = frame.select(value)[:, 0].alias(column.name)
    return read


def with_later_columns(table: pl.DataFrame, columns: Iterable[Column]) -> pl.DataFrame:
    """A table that an earlier version stored lacks the optional columns declared since."""
    lacking = (column for column in columns if column.name not in table.columns)
    return table.with_columns(pl.lit(c.default, DTYPES[c.read_as]).alias(c.name) for c in lacking)


def _without_blanks(cells: pl.Series, column: Column, notes: list[str]) -> pl.Series:
    free_text = column.read_as == "text" and not column.choices
    if cells.dtype != pl.String:
        return cells.fill_nan(None) if column.quoted else cells
    if free_text and column.required:
        return cells
    marks = _NO_TEXT if free_text else _GAPS if column.quoted else _NO_VALUE
    absent = cells.is_in([mark for mark in marks if mark not in column.choices])
    if not absent.any():
        return cells
    notes.append(
        Message(
            'Column {column}: "{mark}" was read as blank',
            column=column.setting,
            mark=cells.filter(absent)[0],
        )
    )
    return cells.set(absent.fill_null(False), None)


def _words(cells: pl.Series, column: Column) -> Parsed:
    if column.type == "boolean":
        words = _chosen(cells, _BOOLEANS)
        return Parsed(words == "true", {Message("is not true or false"): cells.is_not_null()})
    if column.choices:
        spellings = {plain(word): choice for word, choice in column.synonyms}
        spellings |= {plain(choice): choice for choice in column.choices}
        if cells.is_in(column.choices).all():
            return Parsed(cells)
        cause = Message(
            "is not one of {choices}; if it is a code, set {key}",
            choices=column.choices,
            key=reading_key("values", column.name),
        )
        return Parsed(_chosen(cells, spellings), {cause: cells.is_not_null()})
    cells = _in_one_spelling(cells)
    if not cells.str.starts_with("#").any():
        return Parsed(cells)
    errors = cells.is_in(_EXCEL_ERRORS).fill_null(False)
    return Parsed(cells.set(errors, None), {Message("is a spreadsheet's error value"): errors})


def _in_one_spelling(cells: pl.Series) -> pl.Series:
    """Texts that look the same must be one issuer or one product."""
    if cells.str.len_bytes().sum() != cells.str.len_chars().sum():
        cells = cells.str.normalize("NFC").str.replace_all("[\u00a0\u202f]", " ")
    if cells.str.starts_with('="').any():
        # Exports write ="007" so that Excel keeps the zeros.
        cells = cells.str.replace('^="(.+)"$', "$1")
    return cells


def _chosen(cells: pl.Series, spellings: dict[str, str]) -> pl.Series:
    written = cells.drop_nulls().unique(maintain_order=True).head(_MOST_SPELLINGS)
    meant = pl.Series([spellings.get(plain(word)) for word in written], dtype=pl.String)
    return cells.replace_strict(written, meant, default=None, return_dtype=pl.String)


def _dates(cells: pl.Series, column: Column, habits: Habits, unit: str, notes: list[str]) -> Parsed:
    declared = frozenset([_ORDERS.get(habits.reading.dates or "", unit)]) & {*_ORDERS.values()}
    cells = with_centuries(cells) if column.periods else cells
    distinct = cells.drop_nulls().unique()
    year_last = distinct.str.contains(r"^[0-9]{1,2}[-/. ][0-9]{1,2}[-/. ]").any()
    shown = date_orders([distinct]) if year_last else frozenset()
    monthly = monthly_order(distinct) if column.periods and year_last else frozenset()
    orders = declared or shown or monthly or habits.orders
    if year_last and len(orders) == 1 and shown != {DAY_FIRST}:
        note = Message("Column {column}: dates were read day first", column=column.name)
        if orders == {MONTH_FIRST}:
            note = Message("Column {column}: dates were read month first", column=column.name)
        if not declared and not shown:
            note = Message("{note}; if that is wrong, set the reading's dates", note=note)
        notes.append(note)
    days = parse_dates(cells, orders, distinct)
    if not column.periods:
        return days
    return Parsed(period_ends(cells).fill_null(days.values), days.causes)


def _numbers(cells: pl.Series, column: Column, habits: Habits, unit: str, read: Values) -> Parsed:
    if cells.dtype != pl.String:
        parsed = finite(cells)
    elif unit == "per_cent" and column.setting not in habits.reading.units:
        parsed = _percentages(cells, column, habits, read)
    else:
        signed = cells.str.ends_with("%").fill_null(False)
        if column.quoted and not column.stands_for:
            cells = cells.str.strip_prefix("$")  # A series' returns are the same in any unit.
        in_per_cent = column.quoted and (signed.any() or unit == "per_cent")
        rate = column.type in ("rate", "text") or in_per_cent  # Neither has thousands.
        parsed = _as_written(cells, rate, habits)
        read.in_decimals = signed.sum() == cells.count() > 0 or POWERS.get(unit, 0) < 0
        if unit in POWERS or unit in ("months", "days"):
            scaled = parsed.values.zip_with(signed, converted(parsed.values, unit))
            causes = parsed.causes | {Message("is too large"): parsed.values.is_not_null()}
            parsed = Parsed(finite(scaled).values, causes)
    return _in_years(cells, parsed, column, unit, read.notes) if column.in_years else parsed


def _in_years(
    cells: pl.Series, parsed: Parsed, column: Column, unit: str, notes: list[str]
) -> Parsed:
    """With labels such as 6M. A count of completed months gives completed years."""
    years, causes = parsed.values, parsed.causes
    if cells.dtype == pl.String and years.null_count() > cells.null_count():
        labels = cells.filter(years.is_null()).drop_nulls().unique().head(_MOST_SPELLINGS)
        labels = labels.filter(labels.str.contains(r"[^0-9\s.,]"))
        meant = [period_years(without_open_end(x) if column.name == "age" else x) for x in labels]
        lengths = pl.Series(meant, dtype=pl.Float64)
        years = years.fill_null(cells.replace_strict(labels, lengths, default=None))
        if column.type == "text":
            causes = {Message("is not a period, such as 6M, 10Y or 10"): cells.is_not_null()}
    if not column.rounded or not (count := (years != years.floor()).sum()):
        return Parsed(years, causes)
    completed = column.name == "seniority" and unit in ("months", "days")
    whole = (years + (1e-9 if completed else 0.5)).floor()
    whole = whole.clip(column.minimum).zip_with((years > 0).fill_null(False), years)
    notes.append(
        Finding(
            "rounded_years",
            "note",
            "Column {column}: {count:# value was|# values were} rounded to whole years.",
            column=column.name,
            count=count,
        )
    )
    return Parsed(whole, causes)


def _as_written(cells: pl.Series, rate: bool, habits: Habits) -> Parsed:
    marks, declared = habits.marks, bool(habits.reading.decimal)
    if habits.separator is None or (habits.separator == "," and not marks):
        # Here a bare 1.234 has decimals, and says nothing of the cells that were typed as text.
        bare = cells.cast(pl.Float64, strict=False)
        typed = parse_numbers(
            cells.set(bare.is_finite().fill_null(False), None), marks, rate, declared
        )
        return Parsed(finite(bare).values.fill_null(typed.values), typed.causes)
    return parse_numbers(cells, marks, rate, declared)


def _percentages(cells: pl.Series, column: Column, habits: Habits, read: Values) -> Parsed:
    """Under a header that ends with (%)."""
    rate = column.type == "rate" or column.quoted
    parsed = parse_numbers(cells.str.replace("([^%])$", "$1%"), habits.marks, rate)
    # A cell formatted as 1.5% holds 0.015: under such a header, small values prove nothing.
    bare = (~cells.str.ends_with("%") & (parsed.values != 0)).fill_null(False)
    largest = column.maximum or 1
    if not bare.any() or (parsed.values.filter(bare).abs() * 100 > largest).any():
        read.in_decimals = True
        return parsed
    if column.quoted and column.key:
        return _as_written(cells, rate, habits)  # The study says what a series is in.
    cause = Message(
        "could be a percentage, as the header says, or a decimal; set {key} to per_cent or plain",
        key=reading_key("units", column.setting),
    )
    return Parsed(parsed.values.set(bare, None), {cause: bare} | parsed.causes)


def _bound_tests(column: Column) -> list[tuple[pl.Expr, Cause]]:
    """Each way in which a number can be out of bounds, and its cause."""
    tests: list[tuple[pl.Expr, Cause]] = []
    if column.type == "integer":
        if not column.rounded:
            tests.append((_VALUE.round() != _VALUE, Message("is not a whole number")))
        if column.minimum is None or column.maximum is None:
            tests.append((_VALUE.abs() > 1e15, Message("is too large")))
    if (low := column.minimum) is not None:
        below = Message("is below {bound:,.15g}", bound=low) if low else Message("is negative")
        tests.append((_VALUE.lt(low), partial(_advised, below, column, low)))
    if (high := column.maximum) is not None:
        above = Message("is above {bound:,.15g}", bound=high)
        tests.append((_VALUE.gt(high), partial(_advised, above, column, high)))
    return tests


def _advised(cause: str, column: Column, bound: float, value: float) -> str:
    """Which unit a file is in is the user's to say: several would bring a figure within bounds."""
    key = reading_key("units", column.setting)
    if column.in_years and bound and value / 12 <= bound < value:
        return Message("{cause}; if these are months, set {key} to months", cause=cause, key=key)
    if column.type != "rate" or not bound or not 0 <= value / 100_000 / bound <= 1:
        return cause
    units = [unit for unit, power in POWERS.items() if value * 10.0**power / bound <= 1]
    units = [unit for unit in units if unit != "per_100000" or column.setting == "qx"]
    if "per_cent" in units:
        return Message(
            "{cause}; rates are decimals, so write {decimal:typed} for {written:typed}%, or give "
            "the file's unit in {key}: {units:or}",
            cause=cause,
            decimal=value / 100,
            written=value,
            key=key,
            units=units,
        )
    advice = Message(
        "{cause}; rates are decimals, or give the file's unit in {key}: {units:or}",
        cause=cause,
        key=key,
        units=units,
    )
    return advice if units else cause
