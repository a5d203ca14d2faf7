"""One column of raw cells as typed values, within the column's declared bounds and choices."""

from dataclasses import dataclass

import polars as pl

from perenne.datasets import Reading
from perenne.formats.reading.cells import (
    DAY_FIRST,
    MONTH_FIRST,
    Parsed,
    date_orders,
    finite,
    parse_dates,
    parse_numbers,
    plain,
)
from perenne.formats.reading.columns import Column
from perenne.formats.reading.headers import PER_CENT

DTYPES: dict[str, type[pl.DataType]] = {
    "text": pl.String,
    "number": pl.Float64,
    "rate": pl.Float64,
    "integer": pl.Int64,
    "date": pl.Date,
    "boolean": pl.Boolean,
}

_NO_VALUE = ["NA", "N/A", "n/a", "NULL", "null", "None", "\\N"]
_NO_TEXT = [
    "N/A",
    "n/a",
    "NULL",
    "null",
    "\\N",
    "-",
    "Not applicable",
    "Not Applicable",
    "Sans objet",
]
"""NA is also a country, and None a label."""
_EXCEL_ERRORS = ["#N/A", "#REF!", "#VALUE!", "#VALEUR!", "#DIV/0!", "#NAME?", "#NOM?", "#NUM!"]
_BOOLEANS = {
    **dict.fromkeys(("true", "yes", "y", "t", "1", "vrai", "oui", "o"), "true"),
    **dict.fromkeys(("false", "no", "n", "f", "0", "faux", "non"), "false"),
}
_SCALES = {"per_cent": -2, "per_mille": -3, "thousands": 3, "millions": 6}
_ORDERS = {"day_first": DAY_FIRST, "month_first": MONTH_FIRST}
_MOST_SPELLINGS = 10_000
_VALUE = pl.col("value")


@dataclass(frozen=True)
class Habits:
    """The decimal marks and date orders that a file shows, and its separator if it is text."""

    marks: frozenset[str]
    orders: frozenset[str]
    separator: str | None
    reading: Reading


@dataclass(frozen=True)
class Values:
    """Typed values and, if any cell is at fault, why each one is. Such a cell's value is null."""

    values: pl.Series
    causes: pl.Series | None
    notes: list[str]


def read_values(cells: pl.Series, column: Column, habits: Habits, unit: str) -> Values:
    """`cells` are trimmed text, or numbers that the file already held as such."""
    notes = []
    if codes := habits.reading.values.get(column.name):
        cells = cells.replace({code: meant or None for code, meant in codes.items()})
    free_text = column.type == "text" and not column.choices
    if cells.dtype == pl.String and not (free_text and column.required):
        words = _NO_TEXT if free_text else _NO_VALUE
        absent = cells.is_in([word for word in words if word not in column.choices])
        if absent.any():
            notes.append(f'Column {column.name}: "{cells.filter(absent)[0]}" was read as blank')
            cells = cells.set(absent.fill_null(False), None)
    if column.type == "date":
        parsed = _dates(cells, column, habits, unit, notes)
    elif column.type in ("text", "boolean"):
        parsed = _words(cells, column)
    else:
        parsed = _numbers(cells, column, habits, unit)

    frame = parsed.values.to_frame("value")
    tests = [(pl.lit(cells).is_null(), pl.lit("is blank, but required"))] * column.required
    if parsed.values.null_count() > cells.null_count():
        tests += [(_VALUE.is_null() & where, pl.lit(why)) for why, where in parsed.causes.items()]
    tests += _bound_tests(column)
    causes = None
    if tests and frame.select(pl.any_horizontal(where for where, _ in tests).any()).item():
        first = pl.coalesce(pl.when(where).then(why) for where, why in tests)
        causes = frame.with_columns(cause=first)["cause"]
    value = _VALUE.cast(DTYPES[column.type], strict=False)
    if column.default is not None:
        value = value.fill_null(pl.lit(column.default, DTYPES[column.type]))
    if causes is not None:
        value = pl.when(causes.is_null()).then(value)
    return Values(frame.select(value)[:, 0], causes, notes)


def _words(cells: pl.Series, column: Column) -> Parsed:
    if column.type == "boolean":
        words = _chosen(cells, _BOOLEANS)
        return Parsed(words == "true", {"is not true or false": cells.is_not_null()})
    if column.choices:
        spellings = {plain(word): choice for word, choice in column.synonyms}
        spellings |= {plain(choice): choice for choice in column.choices}
        if cells.is_in(column.choices).all():
            return Parsed(cells)
        cause = f"is not one of {', '.join(column.choices)}"
        cause += f"; if it is a code, set the reading's values.{column.name}"
        return Parsed(_chosen(cells, spellings), {cause: cells.is_not_null()})
    cells = _in_one_spelling(cells)
    if not cells.str.starts_with("#").any():
        return Parsed(cells)
    errors = cells.is_in(_EXCEL_ERRORS).fill_null(False)
    return Parsed(cells.set(errors, None), {"is a spreadsheet's error value": errors})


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
    distinct = cells.drop_nulls().unique()
    shown = date_orders([distinct])
    orders = declared or shown or habits.orders
    year_last = distinct.str.contains(r"^[0-9]{1,2}[-/. ][0-9]").any()
    if year_last and len(orders) == 1 and shown != {DAY_FIRST}:
        advice = "" if declared or shown else "; if that is wrong, set the reading's dates"
        notes.append(f"Column {column.name}: dates were read {next(iter(orders))}{advice}")
    return parse_dates(cells, orders)


def _numbers(cells: pl.Series, column: Column, habits: Habits, unit: str) -> Parsed:
    if cells.dtype != pl.String:
        return finite(cells)
    if unit == PER_CENT:
        return _percentages(cells, column, habits.marks)
    parsed = _as_written(cells, column, habits)
    power = _SCALES.get(habits.reading.units.get(column.name, ""))
    if power is None:
        return parsed
    # Moving the exponent, unlike multiplying, gives 1.1 per cent the very value of 0.011.
    moved = (parsed.values.cast(pl.String) + f"e{power}").cast(pl.Float64, strict=False)
    scaled = moved.fill_null(parsed.values * 10.0**power)
    signed = cells.str.ends_with("%").fill_null(False)
    causes = parsed.causes | {"is too large": parsed.values.is_not_null()}
    return Parsed(finite(parsed.values.zip_with(signed, scaled)).values, causes)


def _as_written(cells: pl.Series, column: Column, habits: Habits) -> Parsed:
    marks, rate, declared = habits.marks, column.type == "rate", bool(habits.reading.decimal)
    if habits.separator is None or (habits.separator == "," and not marks):
        # Here a bare 1.234 has decimals, and says nothing of the cells that were typed as text.
        bare = cells.cast(pl.Float64, strict=False)
        typed = parse_numbers(
            cells.set(bare.is_finite().fill_null(False), None), marks, rate, declared
        )
        return Parsed(finite(bare).values.fill_null(typed.values), typed.causes)
    return parse_numbers(cells, marks, rate, declared)


def _percentages(cells: pl.Series, column: Column, marks: frozenset[str]) -> Parsed:
    """Under a header that ends with (%)."""
    parsed = parse_numbers(cells.str.replace("([^%])$", "$1%"), marks, column.type == "rate")
    # A cell formatted as 1.5% holds 0.015: under such a header, small values prove nothing.
    bare = ~cells.str.ends_with("%") & (parsed.values != 0)
    if (parsed.values.filter(bare).abs() * 100 > (column.maximum or 1)).any():
        return parsed
    cause = (
        "could be a percentage, as the header says, or a decimal; "
        f"set the reading's units.{column.name} to per_cent or plain"
    )
    return Parsed(parsed.values.set(bare.fill_null(False), None), {cause: bare} | parsed.causes)


def _bound_tests(column: Column) -> list[tuple[pl.Expr, pl.Expr]]:
    """Each way in which a number can be out of bounds, and its cause."""
    tests = []
    low, high = column.minimum, column.maximum
    if column.type == "integer":
        tests.append((_VALUE.round() != _VALUE, pl.lit("is not a whole number")))
        tests.append((_VALUE.abs() > 1e15, pl.lit("is too large")))
    for bound, side in ((low, "below"), (high, "above")):
        if bound is None or column.type in ("text", "date", "boolean"):
            continue
        beyond = _VALUE.lt(bound) if side == "below" else _VALUE.gt(bound)
        cause = "is negative" if (bound, side) == (0, "below") else f"is {side} {bound:,.15g}"
        if column.type == "rate" and bound:
            decimal = (_VALUE / 100).round(12)
            typed = _VALUE.cast(pl.String).str.strip_suffix(".0")
            advice = pl.format(cause + "; rates are decimals, so write {} for {}%", decimal, typed)
            advice += f", or set the reading's units.{column.name} to per_cent"
            tests.append((beyond & (decimal / bound).is_between(0, 1), advice))
        tests.append((beyond, pl.lit(cause)))
    return tests
