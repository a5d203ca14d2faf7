"""Numbers, dates and words as people type them. What could be read two ways is not guessed."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache

import polars as pl

DAY_FIRST, MONTH_FIRST = "day first", "month first"
EITHER_MARK = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
"""A number such as 1,234, whose mark could set apart thousands or decimals."""

_CELL = pl.col("cell")
_SPACES = r"[\s'’]"
_CURRENCY = r"(?i)€|euros?|eur"
_WRITTEN_WITH = {
    ".": r"^[+-]?([0-9]*(\.[0-9]*)?([eE][+-]?[0-9]+)?|[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?)$",
    ",": r"^[+-]?([0-9]*(,[0-9]*)?([eE][+-]?[0-9]+)?|[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]*)?)$",
}
_CLOCK = r"[0-9]{1,2}:[0-9]{2}(:[0-9]{2}([.,][0-9]+)?)?( ?[AP]M)?(Z| ?UTC|[+-][0-9:]{2,5})?"
# SAS puts a colon before the time, and Db2 writes 2025-12-31-00.00.00.000000.
_TIME = rf"([T :]{_CLOCK}|-[0-9]{{2}}\.[0-9]{{2}}\.[0-9]{{2}}\.[0-9]+)$"
_SIGNIFICANT = re.compile(r"[^\W_]+|[%‰$£]|(?<=\d)[.,](?=\d)|^-(?=\d)")
_YEAR_LAST = r"^([0-9]{1,2})[-/. ]([0-9]{1,2})[-/. ]([0-9]{4})$"
_MONTHS = (
    "jan|janv|janvier|january",
    "feb|f[eé]v|f[eé]vr|f[eé]vrier|february",
    "mar|mars|march",
    "apr|avr|avril|april",
    "may|mai",
    "jun|juin|june",
    "jul|juil|juillet|july",
    "aug|ao[uû]t?|august",
    "sept?|septembre|september",
    "oct|octobre|october",
    "nov|novembre|november",
    "d[eé]c|d[eé]cembre|december",
)
_EXCEL_EPOCH = -25569  # 1899-12-30, in days since 1970
_EXCEL_LAST_DAY = "2958465"  # the maturity of a perpetual bond in regulatory templates


@dataclass(frozen=True)
class Parsed:
    """Values, null where a cell is blank or unread, and the cells that each cause explains."""

    values: pl.Series
    causes: dict[str, pl.Series] = field(default_factory=dict)


@lru_cache(maxsize=1 << 15)
def plain(text: str) -> str:
    """A header or a choice without its case, accents, spaces and punctuation."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(_SIGNIFICANT.findall(letters)).replace(",", ".")


def trimmed(cells: pl.Series) -> pl.Series:
    """Text without the spaces around it; null if nothing is left."""
    text = pl.col(cells.name).str.strip_chars(" \t\r\n\u00a0\u202f\u200b\u200e\u200f\ufeff")
    stripped = cells.to_frame().select(text)[:, 0]
    if stripped.str.len_bytes().min() == 0:
        return stripped.replace("", None)
    return cells if stripped.equals(cells) else stripped


def _digits(cells: pl.Series) -> pl.Series:
    unsigned = cells.str.replace_all(rf"{_SPACES}|{_CURRENCY}|[%()−–]", "")
    return unsigned.str.strip_suffix("-")


def decimal_marks(columns: Iterable[pl.Series]) -> frozenset[str]:
    """The decimal marks that some cell proves: "0,5" and "1.234,5" do, "1,234" does not."""
    marks = set()
    for cells in columns:
        digits = _digits(cells.drop_nulls())
        digits = digits.filter(~digits.str.contains(EITHER_MARK))
        point, comma = (digits.str.contains(_WRITTEN_WITH[mark]) for mark in ".,")
        marks |= {"."} if (point & ~comma).any() else set()
        marks |= {","} if (comma & ~point).any() else set()
    return frozenset(marks)


def parse_numbers(
    cells: pl.Series,
    marks: frozenset[str] = frozenset("."),
    rate: bool = False,
    declared: bool = False,
) -> Parsed:
    """Trimmed text as finite numbers.

    `marks` are the decimal marks of the rest of the file. They decide a cell such as "1,234" when
    its own column does not. A `declared` mark decides every cell, and one that contradicts it is
    not read. A `rate` may carry a per cent sign, and has no thousands.
    """
    if declared:
        (mark,) = marks
        digits = _digits(cells)
        other = digits.str.contains(_WRITTEN_WITH["," if mark == "." else "."])
        other = (other & ~digits.str.contains(_WRITTEN_WITH[mark])).fill_null(False)
        rest = _parse_typed_numbers(cells.set(other, None), marks, rate)
        cause = f'does not have the decimal mark "{mark}" that the reading gives'
        return Parsed(rest.values, {cause: other} | rest.causes)
    values = cells.cast(pl.Float64, strict=False)
    if values.null_count() == cells.null_count() and (rate or marks == {"."}):
        return finite(values)
    if marks == {","} and not cells.str.contains(".", literal=True).any():
        values = cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
        if values.null_count() == cells.null_count():
            return finite(values)
    return _parse_typed_numbers(cells, marks, rate)


def finite(values: pl.Series) -> Parsed:
    """Numbers without NaN or infinity."""
    broken = ~values.is_finite()
    if not broken.any():
        return Parsed(values)
    return Parsed(values.set(broken.fill_null(False), None), {"is not a finite number": broken})


def _parse_typed_numbers(cells: pl.Series, marks: frozenset[str], rate: bool) -> Parsed:
    digits = pl.col("digits")
    bare = (
        _CELL.str.replace(r"^-\s*€$", "0")  # Zero, in Excel's accounting format.
        .str.replace(_CURRENCY, "")
        .str.replace("[−–]", "-")
        .str.replace(r"^\((.*)\)$", "-$1")
        .str.replace(r"^([0-9].*)-$", "-$1")
        .str.strip_chars()
    )
    frame = cells.to_frame("cell").with_columns(digits=bare)
    frame = frame.with_columns(
        digits.str.strip_suffix("%").str.replace_all(_SPACES, ""),
        per_cent=digits.str.ends_with("%"),
        # "12 34" is two numbers, or a slip: a space comes before a group of three digits.
        spaced=digits.str.contains(
            rf"^[^.,]*[0-9]{_SPACES}+([0-9]{{1,2}}([^0-9]|$)|[0-9]{{4}})|[.,]{_SPACES}"
        ),
    )
    either = frame["digits"].str.contains(EITHER_MARK)
    if rate:
        frame = frame.with_columns(digits.str.replace(",", ".", literal=True))
        comma = undecided = pl.lit(False)
    else:
        marks = (decimal_marks([cells]) or marks) if either.any() else marks
        comma = digits.str.contains(_WRITTEN_WITH[","]) & (~pl.lit(either) | (marks == {","}))
        undecided = pl.lit(either) & (len(marks) != 1)
    text = (
        pl.when(undecided | pl.col("spaced"))
        .then(None)
        .when(comma)
        .then(digits.str.replace_all(".", "", literal=True).str.replace(",", ".", literal=True))
        .when(digits.str.contains(_WRITTEN_WITH["."]))
        .then(digits.str.replace_all(",", "", literal=True))
    )
    # Moving the exponent, unlike dividing, gives "1.1%" the very value of "0.011".
    hundredths = pl.coalesce(
        (text + "e-2").cast(pl.Float64, strict=False), text.cast(pl.Float64, strict=False) / 100
    )
    value = pl.when(~pl.col("per_cent")).then(text.cast(pl.Float64, strict=False))
    frame = frame.with_columns(
        value=value.otherwise(hundredths if rate else None), undecided=undecided
    )
    either_way = "could have thousands or decimals; set the reading's decimal to point or comma"
    return Parsed(
        finite(frame["value"]).values,
        {
            either_way: frame["undecided"],
            "is a percentage, which this column does not take": frame["per_cent"] & (not rate),
            "is not a finite number": ~cells.cast(pl.Float64, strict=False).is_finite(),
            "is not a number (letter O in place of a zero?)": cells.str.contains(
                r"^[0-9\s.,+-]*([0-9][Oo]|[Oo][0-9.,])[0-9Oo\s.,]*$"
            ),
            "is not a number": cells.is_not_null(),
        },
    )


def date_orders(columns: Iterable[pl.Series]) -> frozenset[str]:
    """The orders of day and month that some cell proves: 31/12/2025 does, 01/02/2025 does not."""
    orders = set()
    for cells in columns:
        parts = cells.str.replace(_TIME, "").str.extract_groups(_YEAR_LAST).struct.unnest()
        first, second = (parts[:, position].cast(pl.Int32) for position in (0, 1))
        orders |= {DAY_FIRST} if (first.is_between(13, 31) & (second <= 12)).any() else set()
        orders |= {MONTH_FIRST} if (second.is_between(13, 31) & (first <= 12)).any() else set()
    return frozenset(orders)


def parse_dates(cells: pl.Series, orders: frozenset[str] = frozenset([DAY_FIRST])) -> Parsed:
    """Trimmed text as dates. 01/02/2025 is read if `orders` holds exactly one order."""
    distinct = cells.drop_nulls().unique()
    text = _CELL.str.replace(_TIME, "").str.to_lowercase()
    frame = distinct.to_frame("cell").with_columns(text=text)
    text = pl.col("text")
    if frame["text"].str.contains("[a-z]").any():
        frame = frame.with_columns(text.str.replace(r"^([^0-9\s]+) ([0-9]{1,2}),? ", "$2 $1 "))
        for month, names in enumerate(_MONTHS, start=1):
            named = rf"^([0-9]{{1,2}})(?:er)?[-/ ]?(?:{names})\.?[-/ ]?([0-9]{{4}})$"
            frame = frame.with_columns(text.str.replace(named, f"${{2}}-{month}-${{1}}"))

    def date(pattern: str, iso: str) -> pl.Expr:
        written = pl.when(text.str.contains(pattern)).then(text.str.replace(pattern, iso))
        return written.str.to_date("%Y-%m-%d", strict=False)

    day_first, month_first = date(_YEAR_LAST, "$3-$2-$1"), date(_YEAR_LAST, "$3-$1-$2")
    undecided = (day_first != month_first) & (len(orders) != 1)
    serial = text.str.extract(r"^([0-9]{4,6})([.,][0-9]+)?$").cast(pl.Int32)
    value = pl.coalesce(
        date(r"^([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})$", "$1-$2-$3"),
        date(r"^((?:1[89]|2[01])[0-9]{2})([0-9]{2})([0-9]{2})$", "$1-$2-$3"),
        pl.when(~undecided.fill_null(False)).then(
            month_first if orders == {MONTH_FIRST} else day_first
        ),
        pl.when(text == _EXCEL_LAST_DAY).then(pl.date(9999, 12, 31)),
        # A smaller number could be a year, and a larger one a year and a month.
        pl.when(serial.is_between(2300, 110_000)).then((serial + _EXCEL_EPOCH).cast(pl.Date)),
    )
    frame = frame.select(
        "cell",
        value=pl.when(value.dt.year() >= 1000).then(value),
        undecided=undecided,
        short=text.str.contains(r"^[0-9]{1,2}[-/. ][^-/ ]+[-/. ][0-9]{2}$"),
    )
    read = cells.to_frame("cell").join(frame, on="cell", how="left", maintain_order="left")
    either_way = "could be day first or month first; set the reading's dates to "
    return Parsed(
        read["value"],
        {
            either_way + "day_first or month_first": read["undecided"],
            "has a two-digit year; write all four digits": read["short"],
            "is not a date; write YYYY-MM-DD or DD/MM/YYYY": cells.is_not_null(),
        },
    )
