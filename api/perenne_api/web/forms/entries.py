"""Between plain values and the text of a form's controls.

A control's name is its place: `products.0.value.fee` is the fee of the first product, whose own
name is in `products.0.key`. Users' names thus never enter a control's name.
"""

import contextlib
import datetime
import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from perenne.errors import Fault
from perenne_api.reports.words.labels import label
from perenne_api.reports.words.language import Language
from perenne_api.web.forms import numbers
from perenne_api.web.forms.shapes import Shape

Entries = dict[str, str]
PRESENT = "yes"
"""What marks an entry of a table, or an optional group that is switched on."""


def entries_of(shape: Shape, value: Any, place: str, language: Language) -> Entries:
    found: Entries = {}
    if shape.kind == "group":
        found = {} if value is None and shape.optional else {place: PRESENT}
        for part in shape.parts:
            inner = (value or {}).get(part.name, part.default)
            found |= entries_of(part, inner, f"{place}.{part.name}", language)
    elif shape.kind in ("table", "rows"):
        pairs = (value or {}).items() if shape.kind == "table" else enumerate(value or ())
        for number, (key, inner) in enumerate(pairs):
            found |= {f"{place}.{number}": PRESENT, f"{place}.{number}.key": str(key)}
            found |= entries_of(shape.parts[-1], inner, f"{place}.{number}.value", language)
    else:
        found[place] = text_of(shape, value, language)
    return found


def rows_in(entries: Mapping[str, str], place: str) -> list[int]:
    pattern = re.compile(rf"{re.escape(place)}\.([0-9]{{1,6}})")
    return sorted(int(match[1]) for name in entries if (match := pattern.fullmatch(name)))


def with_row(shape: Shape, root: str, entries: Entries, place: str, language: Language) -> Entries:
    """With one more entry, at its defaults, in the table at `place`."""
    for step in place.removeprefix(root).split(".")[1:]:
        if shape.kind == "group":
            shape = next((part for part in shape.parts if part.name == step), Shape("any"))
        elif step == "value" and shape.parts:
            shape = shape.parts[-1]
    if shape.kind not in ("table", "rows"):
        return entries
    row = f"{place}.{max(rows_in(entries, place), default=-1) + 1}"
    return entries | {row: PRESENT} | entries_of(shape.parts[-1], None, f"{row}.value", language)


def without_row(entries: Entries, row: str) -> Entries:
    return {name: text for name, text in entries.items() if not f"{name}.".startswith(f"{row}.")}


def choice_words(choice: Any, language: Language) -> str:
    if isinstance(choice, bool):
        return language.words("Yes" if choice else "No")
    word = isinstance(choice, str) and re.fullmatch(r"[a-z][a-z0-9_]*", choice)
    return language.words(label(choice)) if word else str(choice)


def text_of(shape: Shape, value: Any, language: Language) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return json.dumps(value)
    if isinstance(value, int | float):
        return str(value) if shape.kind == "choice" else numbers.written(value, language)
    if isinstance(value, str):
        changes = shape.kind == "any" and _anything(value, language) != value
        return json.dumps(value, ensure_ascii=False) if changes else value
    listed = next((s for s in (shape, *shape.parts) if s.kind == "list"), None)
    if listed is None or not isinstance(value, list):
        return json.dumps(value, ensure_ascii=False)
    items = [
        choice_words(item, language)
        if listed.item(n).kind == "choice"
        else text_of(listed.item(n), item, language)
        for n, item in enumerate(value)
    ]
    if any(";" in item or item[:1] in "[" for item in items) or (not items and shape.optional):
        return json.dumps(value, ensure_ascii=False)
    return "; ".join(items) + (";" if shape.kind == "either" and len(items) == 1 else "")


@dataclass
class Reader:
    """Reads a form. A fault's `column` is the setting's dotted key, as in the engine's faults."""

    entries: Mapping[str, str]
    language: Language
    say: Callable[[str], str]
    faults: list[Fault] = field(default_factory=list)

    def value(self, shape: Shape, place: str, key: str = "") -> Any:
        if shape.kind == "group":
            if shape.optional and place not in self.entries:
                return None
            return {
                part.name: self.value(part, f"{place}.{part.name}", dotted(key, part.name))
                for part in shape.parts
            }
        if shape.kind in ("table", "rows"):
            rows = self._rows(shape, place, key)
            found = rows if shape.kind == "table" else list(rows.values())
            return None if shape.optional and not rows else found
        text = self.entries.get(place, "").strip()
        try:
            return self.scalar(shape, text)
        except ValueError as error:
            self.faults.append(Fault("", self.say(str(error)), column=key, value=text or None))
            return None

    def _rows(self, shape: Shape, place: str, key: str) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for position, number in enumerate(rows_in(self.entries, place), start=1):
            name = row_name(shape, self.entries, f"{place}.{number}", position)
            if not name or name in found:
                cause = self.say("Each entry needs a name of its own")
                self.faults.append(Fault("", cause, column=key, value=name or None))
            found[name] = self.value(shape.parts[-1], f"{place}.{number}.value", dotted(key, name))
        return found

    def scalar(self, shape: Shape, text: str) -> Any:
        if not text:
            if shape.optional:
                return None
            if (shape.kind == "list" and not shape.length) or shape.default == []:
                return []
            if shape.kind == "text" and shape.default == "":
                return ""
            raise ValueError("Enter a value")
        if shape.kind in ("number", "integer"):
            return self._number(shape, text)
        if shape.kind == "choice":
            for choice in shape.choices:
                words = choice_words(choice, self.language).casefold()
                if text_of(shape, choice, self.language) == text or words == text.casefold():
                    return choice
            raise ValueError("is not one of the choices")
        if shape.kind == "date":
            for pattern in ("%Y-%m-%d", self.language.date_format):
                with contextlib.suppress(ValueError):
                    return datetime.datetime.strptime(text, pattern).date().isoformat()
            raise ValueError("is not a date")
        if shape.kind == "list":
            return self._list(shape, text)
        if shape.kind == "either":
            *first, last = sorted(shape.parts, key=lambda part: part.kind != "choice")
            for part in first:
                with contextlib.suppress(ValueError):
                    return self.scalar(part, text)
            return self.scalar(last, text)
        return _anything(text, self.language) if shape.kind == "any" else text

    def _number(self, shape: Shape, text: str) -> float:
        number = numbers.parsed(text, self.language)
        if number is None:
            raise ValueError("is not a number, or can be read in two ways")
        if "%" in text and (shape.kind == "integer" or shape.unit in ("money", "years")):
            raise ValueError("is not a rate, so it takes no %")
        if shape.kind == "integer" and number % 1:
            raise ValueError("is not a whole number")
        low = shape.least is not None and number < shape.least
        if low or (shape.most is not None and number > shape.most):
            raise ValueError("is outside the limits")
        return int(number) if shape.kind == "integer" else float(number)

    def _list(self, shape: Shape, text: str) -> list[Any]:
        if text.startswith("[") and isinstance(whole := _anything(text, self.language), list):
            return whole
        items = [item.strip() for item in text.removesuffix(";").split(";")]
        if shape.length not in (None, len(items)):
            raise ValueError("has too few or too many values")
        return [self.scalar(shape.item(n), item) for n, item in enumerate(items)]


def row_name(shape: Shape, entries: Mapping[str, str], row: str, position: int) -> str:
    return entries.get(f"{row}.key", "").strip() if shape.kind == "table" else str(position)


def dotted(key: str, name: str) -> str:
    return f"{key}.{name}" if key else name


def _anything(text: str, language: Language) -> Any:
    """A value whose type is not declared: a number, else JSON, else text."""
    if (number := numbers.parsed(text, language)) is not None:
        return number
    if text[:1] in '"[{' or text in ("true", "false", "null"):
        with contextlib.suppress(ValueError, RecursionError):
            return json.loads(text)
    return text
