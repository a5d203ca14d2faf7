"""Numbers and words as people type them. What could be read two ways is not guessed."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache

import polars as pl

from perenne.formats.reading.files import reading_key
from perenne.messages import Message

EITHER_MARK = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
"""A number such as 1,234, whose mark could set apart thousands or decimals."""

DECIMAL_MARKS = {"point": frozenset("."), "comma": frozenset(",")}
"""By their name in a reading."""
NOT_FINITE = Message("is not a finite number")

_CELL = pl.col("cell")
_SPACES = r"[\s'’]"
_CURRENCY = r"(?i)€|euros?|eur"
_WRITTEN_WITH = {
    ".": r"^[+-]?([0-9]*(\.[0-9]*)?([eE][+-]?[0-9]+)?|[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?)$",
    ",": r"^[+-]?([0-9]*(,[0-9]*)?([eE][+-]?[0-9]+)?|[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]*)?)$",
}
_SIGNIFICANT = re.compile(r"[^\W_]+|[%‰$£]|(?<=\d)[.,](?=\d)|^-(?=\d)")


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


def words(text: str) -> str:
    """A header as lower-case words without accents: "date d echeance" for `Date d'échéance`."""
    apart = unicodedata.normalize("NFKD", re.sub("(?<=[a-z])(?=[A-Z])", " ", text))
    return " ".join(re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f]", "", apart).casefold()))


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
        cause = Message('does not have the decimal mark "{mark}" that the reading gives', mark=mark)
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
    return Parsed(values.set(broken.fill_null(False), None), {NOT_FINITE: broken})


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
    either_way = Message(
        "could have thousands or decimals; set {key} to point or comma", key=reading_key("decimal")
    )
    percentage = Message("is a percentage, which this column does not take")
    return Parsed(
        finite(frame["value"]).values,
        {
            either_way: frame["undecided"],
            percentage: frame["per_cent"] & (not rate),
            NOT_FINITE: ~cells.cast(pl.Float64, strict=False).is_finite(),
            Message("is not a number (letter O in place of a zero?)"): cells.str.contains(
                r"^[0-9\s.,+-]*([0-9][Oo]|[Oo][0-9.,])[0-9Oo\s.,]*$"
            ),
            Message("is not a number"): cells.is_not_null(),
        },
    )
