"""A document of settings as grids: a row for each setting, and a column for each of its owners.

An owner is a product, a fund or a debt. A law takes several rows, told apart by their index. The
workbook and the workbench show the same grids, and in both a blank cell stands for the default.
"""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Literal

import msgspec
from msgspec import inspect

from perenne.formats.settings import KeyPath
from perenne.messages import Message

Document = dict[str, Any]
Index = tuple[str, ...]
Cells = Mapping[Index, Any]

PAIR = ("least", "most")
_BY_SENIORITY = ("lapse", "partial_surrender")
"""These lists count from 0, and the others from 1."""
_ERROR = re.compile(r"#[A-Z/0]+[!?]?")
_HOLE = Message("is blank, though the law goes on; fill it in")


class HoleError(ValueError):
    """A law lacks the cell at `index`."""

    def __init__(self, index: Index) -> None:
        super().__init__(_HOLE)
        self.index = index


@dataclass(frozen=True)
class Axis:
    """What tells the rows of a law apart. The user types an `integer` or a `text`."""

    kind: Literal["position", "pair", "choice", "field", "integer", "text"]
    choices: tuple[str, ...] = ()
    first: int = 1


@dataclass(frozen=True, eq=False)
class Setting:
    """One value, or one law if it has `axes`. A `switch` says whether an optional part is there."""

    path: KeyPath
    type: inspect.Type
    axes: tuple[Axis, ...] = ()
    default: Any = None
    required: bool = False
    switch: Callable[[], Any] | None = None
    """It makes the part, empty."""

    @property
    def key(self) -> str:
        return ".".join(self.path) + ":given" * bool(self.switch)

    def type_at(self, index: Index) -> inspect.Type:
        if isinstance(self.type, inspect.StructType):
            return _bare(next(f.type for f in self.type.fields if f.encode_name == index[-1]))
        return self.type

    def value(self, owner: Document) -> Any:
        held = at(owner, self.path)
        if self.switch:
            return held is not None
        return self.default if held is None else held

    def cells(self, owner: Document) -> dict[Index, Any]:
        """None at all, where the owner keeps the default."""
        value = self.value(owner)
        # The count of signs tells -0.0 from 0.0, as the digest does.
        if value == self.default and repr(value).count("-") == repr(self.default).count("-"):
            return {}
        return dict(_cells(value, self.axes, ()))

    def put(self, owner: Document, cells: Cells) -> None:
        """The converse of `cells`."""
        *parent, name = self.path
        if self.switch and cells.get(()):
            made(owner, parent).setdefault(name, self.switch())
        elif cells and not self.switch:
            made(owner, parent)[name] = _value(cells, self.axes, ())
        elif name in (held := at(owner, parent) or {}):
            if self.axes and self.default is None and not self.required:
                held[name] = []  # Its switch is on.
            else:
                del held[name]

    def keys_at(self, index: Index) -> KeyPath:
        """As a fault of the settings names that cell."""
        steps = (
            str(int(step) - axis.first + 1) if axis.kind == "position" else from_cell(step)
            for axis, step in zip(self.axes, index, strict=False)
            if axis.kind != "pair"
        )
        return (*self.path, *steps)

    def lies_in(self, switch: "Setting") -> bool:
        return self is not switch and self.path[: len(switch.path)] == switch.path


@dataclass(frozen=True, eq=False)
class Owner:
    """One column. `name` is None for the one that is always there, such as the general fund."""

    name: str | None
    path: KeyPath
    settings: Mapping[str, Setting]
    values: Document


@dataclass(frozen=True, eq=False)
class Topic:
    """One grid: the group at `fixed`, if any, then each entry of the `table`.

    It shows `only` some of their fields, or all of them `but` some.
    """

    name: str
    root: type
    table: KeyPath = ()
    fixed: KeyPath | None = None
    only: tuple[str, ...] = ()
    but: tuple[str, ...] = ()

    @cached_property
    def numbered(self) -> bool:
        """Its entries have a rank, and no name."""
        return isinstance(_type_at(self.root, self.table), inspect.CollectionType)

    @cached_property
    def settings(self) -> dict[str, Setting]:
        """Its rows, by key. The fixed owner may lack some."""
        if not self.table:
            return self.fixed_settings
        held: Any = _type_at(self.root, self.table)
        return self._settings(_bare(held.item_type if self.numbered else held.value_type))

    @cached_property
    def fixed_settings(self) -> dict[str, Setting]:
        return self._settings(_type_at(self.root, self.fixed or ()))

    def _settings(self, group: inspect.Type) -> dict[str, Setting]:
        return {
            setting.key: setting
            for setting in _settings(group, ())
            if setting.path[0] in (self.only or setting.path) and setting.path[0] not in self.but
        }

    def owners(self, document: Document) -> list[Owner]:
        """Their `values` are those of the document, which a `put` changes."""
        found = [] if self.fixed is None else [self.owner(document, None)]
        entries = at(document, self.table) or {} if self.table else {}
        named = enumerate(entries, start=1) if self.numbered else entries.items()
        return found + [Owner(str(n), (*self.table, str(n)), self.settings, v) for n, v in named]

    def owner(self, document: Document, name: str | None) -> Owner:
        """The one of that name, which is added if need be. A numbered one is always added."""
        if name is None:
            path = self.fixed or ()
            return Owner(None, path, self.fixed_settings, made(document, path))
        if not self.numbered:
            path = (*self.table, name)
            return Owner(name, path, self.settings, made(document, path))
        made(document, self.table[:-1]).setdefault(self.table[-1], []).append({})
        return self.owners(document)[-1]

    def remove(self, document: Document, name: str) -> None:
        del at(document, self.table)[int(name) - 1 if self.numbered else name]


def at(document: Any, path: KeyPath | list[str]) -> Any:
    for step in path:
        document = (document or {}).get(step)
    return document


def made(document: Document, path: KeyPath | list[str]) -> Document:
    for step in path:
        document = document.setdefault(step, {})
    return document


def chosen(document: Mapping[str, Any], topics: Mapping[str, Topic]) -> Document:
    """A copy that has only what differs from the defaults."""
    whole, kept = msgspec.json.decode(msgspec.json.encode(document)), dict[str, Any]()
    for topic in topics.values():
        for owner in topic.owners(whole):
            copy = topic.owner(kept, owner.name)
            for setting in owner.settings.values():
                setting.put(copy.values, setting.cells(owner.values))
    return kept


def as_cell(text: str) -> str:
    """A cell loses the spaces around its text, and cannot be empty. Such a text goes in quotes."""
    fragile = text != text.strip() or not text.isprintable() or _ERROR.fullmatch(text)
    if text and not fragile and text[0] != '"' and "_x" not in text:
        return text
    return json.dumps(text).replace("_x", r"\u005fx")


def from_cell(cell: str) -> str:
    if _ERROR.fullmatch(cell):
        raise ValueError(Message("is a spreadsheet's error value"))
    with suppress(ValueError):
        return str(json.loads(cell)) if cell.startswith('"') else cell
    return cell


def _cells(value: Any, axes: tuple[Axis, ...], index: Index) -> Iterator[tuple[Index, Any]]:
    if value is None:
        return
    if not axes:
        yield index, value
        return
    if axes[0].kind == "position":
        value = dict(enumerate(value, start=axes[0].first))
    elif axes[0].kind == "pair":
        value = dict(zip(PAIR, value, strict=True))
    for step, inner in value.items():
        yield from _cells(inner, axes[1:], (*index, as_cell(str(step))))


def _value(cells: Cells, axes: tuple[Axis, ...], index: Index) -> Any:
    if not axes:
        return cells[index]
    groups: dict[str, dict[Index, Any]] = defaultdict(dict)
    for place, cell in cells.items():
        groups[place[len(index)]][place] = cell
    values = {step: _value(group, axes[1:], (*index, step)) for step, group in groups.items()}
    if axes[0].kind not in ("position", "pair"):
        return {from_cell(step): value for step, value in values.items()}
    steps = axes[0].choices or [str(axes[0].first + n) for n in range(len(values))]
    if lacking := [step for step in steps if step not in values]:
        raise HoleError((*index, lacking[0]))
    return [values[step] for step in steps]


def _bare(info: inspect.Type) -> inspect.Type:
    """Without its help or its `| None`."""
    if isinstance(info, inspect.Metadata):
        return _bare(info.type)
    if isinstance(info, inspect.UnionType):
        (kept,) = (each for each in info.types if not isinstance(each, inspect.NoneType))
        return _bare(kept)
    return info


@cache
def _type_at(root: type, path: KeyPath) -> inspect.Type:
    if not path:
        return inspect.type_info(root)
    group: Any = _type_at(root, path[:-1])
    return _bare(next(field.type for field in group.fields if field.encode_name == path[-1]))


def _settings(group: Any, parent: KeyPath) -> Iterator[Setting]:
    for field in group.fields:
        path, info = (*parent, field.encode_name), _bare(field.type)
        switch = Setting(path, inspect.BoolType(), default=False, switch=dict)
        if isinstance(info, inspect.StructType):
            yield from [switch] * (field.default is None)
            yield from _settings(info, path)
            continue
        axes, leaf = _axes(info, first=int(path[-1] not in _BY_SENIORITY))
        yield from [replace(switch, switch=list)] * bool(axes and field.default is None)
        default = field.default_factory() if callable(field.default_factory) else field.default
        plain = None if field.required else msgspec.json.decode(msgspec.json.encode(default))
        yield Setting(path, leaf, axes, plain, field.required)


def _axes(info: inspect.Type, first: int) -> tuple[tuple[Axis, ...], inspect.Type]:
    """Those of a list or a table, and the type of its cells."""
    match info:
        case inspect.StructType():
            return (Axis("field", tuple(field.encode_name for field in info.fields)),), info
        case inspect.TupleType():
            return (Axis("pair", PAIR),), _bare(info.item_types[0])
        case inspect.CollectionType():
            axis, inner = Axis("position", first=first), info.item_type
        case inspect.DictType():
            key, inner = _bare(info.key_type), info.value_type
            axis = Axis("integer" if isinstance(key, inspect.IntType) else "text")
            if isinstance(key, inspect.LiteralType):
                axis = Axis("choice", tuple(map(str, key.values)))
        case _:
            return (), info
    rest, leaf = _axes(_bare(inner), 1)
    return (axis, *rest), leaf
