"""Words and numbers as a reader writes them."""

import datetime
import json
import math
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.resources import files
from typing import Any, Self

from perenne import wording
from perenne.messages import Message
from perenne_api.reports.content import Cell, Text, Unit, Value, Words
from perenne_api.reports.words import plain
from perenne_api.reports.words.labels import label

Code = wording.Language

MISSING = "–"
_MINUS = "−"
_SPACE = "\N{NO-BREAK SPACE}"
_LEAST, _MOST_DECIMALS = 1e-6, 8
"""No figure has an exponent: one that is smaller is only said to be so."""


@dataclass(frozen=True)
class Scale:
    """How numbers that stand together are shown: times `factor`, under the `heading`.

    `pattern` writes one of them on its own. `decimals` is None for significant `digits`.
    """

    factor: float = 1.0
    decimals: int | None = None
    heading: str = ""
    pattern: str = "{}"
    grouped: bool = True
    signed: bool = False
    digits: int = 6


_SCALES: dict[Unit, Scale] = {
    "percent": Scale(100, 2, "%", "{}%"),
    "ratio": Scale(100, 1, "%", "{}%"),
    "points": Scale(100, 1, "points", f"{{}}{_SPACE}points", signed=True),
    "unsigned_points": Scale(100, 1, "points", f"{{}}{_SPACE}points"),
    "basis_points": Scale(10_000, 1, "basis points", f"{{}}{_SPACE}bp"),
    "years": Scale(1, 1, "years", f"{{}}{_SPACE}years"),
    "coefficient": Scale(1, 2),
    "count": Scale(1, 0),
    "integer": Scale(1, 0, grouped=False),
}


def scale_of(unit: Unit, values: Iterable[Cell]) -> Scale:
    """Money takes the multiple that suits the largest value. A tiny gap keeps its digits."""
    sizes = (abs(value) for value in values if isinstance(value, int | float))
    largest = max(filter(math.isfinite, sizes), default=0.0)
    if unit == "basis_points" and 0 < largest < 1e-4:
        return replace(_SCALES[unit], decimals=None, digits=2)
    if unit not in ("euro", "amount"):
        return _SCALES.get(unit, Scale())
    if unit == "amount":
        return Scale(1, 0 if largest >= 1e4 else 2, "unit supplied")
    if largest >= 1e6:
        return Scale(1e-6, 1 if largest >= 1e9 else 2, "€ million", f"€{{}}{_SPACE}million")
    return Scale(1, 0 if largest >= 100 else 2, "€", "€{}")


@dataclass(frozen=True)
class Language:
    """`catalogue` maps English words, sentences and unit patterns to this language's.

    A `plain` reader types no key: see `on_paper`.
    """

    code: Code
    decimal_mark: str
    thousands_mark: str
    date_format: str
    catalogue: Mapping[str, str] = field(default_factory=dict)
    plain: bool = False

    def on_paper(self) -> Self:
        """For documents and workbooks: keys are put in words, and control characters dropped."""
        return replace(self, plain=True)

    def words(self, words: Words) -> str:
        if isinstance(words, Text):
            values = {
                name: self.value(each) if isinstance(each, Value) else self.words(each)
                for name, each in words.values.items()
            }
            return self.words(words.template).format(**values)
        if self.plain:
            return plain.Wording(self.code, self.catalogue).sentence(words)
        if isinstance(words, Message):
            return words.in_language(self.code)
        return self.catalogue.get(words, words)

    def value(self, value: Value) -> str:
        """A value on its own, with its unit."""
        scale = scale_of(value.unit, [value.value])
        return self.with_unit(value.value, value.unit, scale)

    def with_unit(self, cell: Cell, unit: Unit, scale: Scale) -> str:
        shown = self.cell(cell, unit, scale)
        if not isinstance(cell, int | float) or isinstance(cell, bool) or shown == MISSING:
            return shown
        sign = shown[0] if shown[0] in (_MINUS, "+") else ""
        return sign + self.words(scale.pattern).format(shown.removeprefix(sign))

    def cell(self, cell: Cell, unit: Unit, scale: Scale) -> str:
        """A value under a heading that gives its unit."""
        if cell is None:
            return MISSING
        if isinstance(cell, bool):
            return self.words("Yes" if cell else "No")
        if isinstance(cell, datetime.datetime):
            moment = cell.astimezone(datetime.UTC) if cell.tzinfo else cell
            return moment.strftime(f"{self.date_format} %H:%M UTC")
        if isinstance(cell, datetime.date):
            return cell.strftime(self.date_format)
        if isinstance(cell, int | float) and unit != "text":
            return self._number(cell, scale) if math.isfinite(cell) else MISSING
        if unit == "name":
            return self.words(label(str(cell)))
        if not self.plain:
            return str(cell)
        if unit == "key":
            return plain.Wording(self.code, self.catalogue).key(str(cell))
        if unit == "setting":
            return self._setting(json.loads(str(cell)))
        return plain.printable(str(cell))

    def _setting(self, value: Any) -> str:
        if isinstance(value, list):
            return self.words("{}; {}").format("", "").join(map(self._setting, value)) or MISSING
        if isinstance(value, dict):
            pairs = (f"{self.value(Value(k, 'key'))} {self._setting(v)}" for k, v in value.items())
            return f"({', '.join(pairs)})"
        return self.cell(value, "number", Scale(grouped=False, digits=12))

    def _number(self, number: float, scale: Scale) -> str:
        size, grouping = abs(number) * scale.factor, "," if scale.grouped else ""
        if scale.decimals is not None:
            digits = f"{size:{grouping}.{scale.decimals}f}"
        elif 0 < size < _LEAST:
            bound = self._number(math.copysign(_LEAST, number), Scale())
            return f"{'<' if number > 0 else '>'}{_SPACE}{bound}"
        else:
            whole = math.floor(math.log10(size)) + 1 if size else 1
            decimals = min(max(scale.digits - whole, 0), max(scale.digits, _MOST_DECIMALS))
            digits = f"{size:{grouping}.{decimals}f}"
            digits = digits.rstrip("0").rstrip(".") if decimals else digits
        nil = not digits.strip("0.,")
        sign = "" if nil else _MINUS if number < 0 else "+" if scale.signed else ""
        marks = {ord(","): self.thousands_mark, ord("."): self.decimal_mark}
        return sign + digits.translate(marks)


ENGLISH = Language("en", ".", ",", "%Y-%m-%d")


@cache
def spoken(code: Code) -> Language:
    """A language of the pages and reports. The files of `french/` together make one catalogue."""
    if code == "en":
        return ENGLISH
    catalogue: dict[str, str] = {}
    for file in sorted((files("perenne_api.reports") / "french").iterdir(), key=str):
        catalogue |= tomllib.loads(file.read_text(encoding="utf-8"))
    return Language("fr", ",", "\N{NARROW NO-BREAK SPACE}", "%d/%m/%Y", catalogue)
