"""A form for typed settings: its text, its values, and the fields that a template draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from perenne.errors import Fault, InputError
from perenne_api.reports.words.setting_words import setting_label
from perenne_api.web.forms import entries, numbers
from perenne_api.web.forms.shapes import Shape
from perenne_api.web.visit import Visit

_UNITS: dict[str | None, str] = {"years": "years", "multiple": "times", "decimal": "decimal"}


@dataclass
class Field:
    """`place` names the control and `key` the setting. An entry of a table is of kind `row`."""

    kind: str
    place: str
    key: str
    label: str
    help: str = ""
    text: str = ""
    optional: bool = False
    unit: str = ""
    hints: list[str] = field(default_factory=list)
    choices: list[tuple[str, str]] = field(default_factory=list)
    parts: list["Field"] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    open: bool = False


def _key_words(table: Shape) -> str:
    key = table.parts[0]
    if key.kind != "integer":
        return "Name"
    return "Year" if (key.least or 0) >= 1900 else "Term or age, in years"


class Form:
    """Shows `values` at first, and afterwards whatever was typed."""

    def __init__(
        self,
        visit: Visit,
        shape: Shape,
        root: str,
        values: Mapping[str, Any],
        money: str = "€",
        hidden: Sequence[str] = (),
    ) -> None:
        self.visit, self.shape, self.root = visit, shape, root
        self.money, self.hidden, self.language = money, hidden, visit.language
        self.touched = visit.typed("add") or visit.typed("remove").rpartition(".")[0]
        if not visit.posted:
            self.entries = entries.entries_of(shape, values, root, self.language)
            return
        self.entries = {k: text for k, text in visit.form.items() if k.split(".")[0] == root}
        if visit.typed("add").split(".")[0] == root:
            self.entries = entries.with_row(shape, root, self.entries, self.touched, self.language)
        elif visit.typed("remove"):
            self.entries = entries.without_row(self.entries, visit.typed("remove"))

    @property
    def sent(self) -> bool:
        """Whether it was sent for good, rather than to add or remove an entry."""
        return self.visit.posted and not self.touched

    def values(self) -> dict[str, Any]:
        reader = entries.Reader(self.entries, self.language, self.visit.say)
        values: dict[str, Any] = reader.value(self.shape, self.root)
        if reader.faults:
            raise InputError(*reader.faults)
        return values

    def fields(self) -> Field:
        return self._field(self.shape, self.root, "", "")

    def _field(self, shape: Shape, place: str, key: str, label: str) -> Field:
        text = self.entries.get(place, "")
        about = "" if self.visit.say(shape.help) == label else shape.help
        drawn = Field(shape.kind, place, key, label, about, text, shape.optional)
        drawn.faults = [fault for fault in self.visit.faults if key and fault.column == key]
        if shape.kind == "group":
            parts = ((part, entries.dotted(key, part.name)) for part in shape.parts)
            drawn.parts = [
                self._field(p, f"{place}.{p.name}", inner, self.visit.say(setting_label(inner)))
                for p, inner in parts
                if inner not in self.hidden
            ]
        elif shape.kind in ("table", "rows"):
            rows = enumerate(entries.rows_in(self.entries, place), start=1)
            drawn.parts = [self._row(shape, f"{place}.{n}", key, rank) for rank, n in rows]
        else:
            self._describe(drawn, shape)
        inside = any(part.open for part in drawn.parts)
        drawn.open = bool(drawn.faults) or inside or place == self.touched
        if place == self.visit.typed("add") and drawn.parts:
            drawn.parts[-1].open = True
        return drawn

    def _row(self, shape: Shape, place: str, key: str, position: int) -> Field:
        own, say = entries.row_name(shape, self.entries, place, position), self.visit.say
        inner = entries.dotted(key, own)
        parts = [self._field(shape.parts[-1], f"{place}.value", inner, say("Value"))]
        if shape.kind == "table":
            parts.insert(0, self._field(shape.parts[0], f"{place}.key", "", say(_key_words(shape))))
        label = own or say("New entry")
        return Field("row", place, inner, label, parts=parts, open=parts[-1].open)

    def _describe(self, drawn: Field, shape: Shape) -> None:
        say = self.visit.say
        if shape.kind == "choice":
            texts = {entries.text_of(shape, each, self.language): each for each in shape.choices}
            drawn.choices = [(text, self._choice(choice)) for text, choice in texts.items()]
            return
        leaves = shape.leaves()
        number = next((leaf for leaf in leaves if leaf.kind in ("number", "integer")), None)
        if number:
            drawn.unit = say(self.money if number.unit == "money" else _UNITS.get(number.unit, ""))
            drawn.hints += self._limits(number)
        words = [self._choice(choice) for leaf in leaves for choice in leaf.choices]
        drawn.hints += [say("Choices: {choices}", choices=", ".join(words))] if words else []
        if shape.length:
            drawn.hints.append(say("{count} values, with ; between", count=shape.length))
        elif "list" in (shape.kind, *(part.kind for part in shape.parts)):
            drawn.hints.append(say("Several values take ; between"))
        if shape.default not in (None, "", []):
            default = entries.text_of(shape, shape.default, self.language)
            if default != drawn.text:
                drawn.hints.append(say("Default: {value}", value=default))

    def _choice(self, choice: Any) -> str:
        return entries.choice_words(choice, self.language)

    def _limits(self, shape: Shape) -> list[str]:
        """The bound that only keeps an amount finite is left unsaid."""
        signs = (">" if shape.open_ends[0] else "≥", "<" if shape.open_ends[1] else "≤")
        bounds = [
            f"{sign}\N{NO-BREAK SPACE}{numbers.written(bound, self.language)}"
            for sign, bound in zip(signs, (shape.least, shape.most), strict=True)
            if bound is not None and abs(bound) < 1e12
        ]
        return [" · ".join(bounds)] if bounds else []
