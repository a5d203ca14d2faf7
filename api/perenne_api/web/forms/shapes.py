"""What a form needs to know of a type: its parts, limits, choices, help and unit."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal

import msgspec
from msgspec import inspect

from perenne_api.web.forms import units

Kind = Literal[
    "group", "table", "rows", "list", "either", "choice", "number", "integer", "date", "text", "any"
]
"""A `table` has named entries and `rows` has numbered ones. A `list` fits on one line."""


@dataclass(frozen=True)
class Shape:
    """`parts` are a group's fields, a table's key and value, a list's items, or alternatives."""

    kind: Kind
    name: str = ""
    help: str = ""
    optional: bool = False
    default: Any = None
    parts: tuple["Shape", ...] = ()
    choices: tuple[Any, ...] = ()
    least: float | None = None
    most: float | None = None
    open_ends: tuple[bool, bool] = (False, False)
    length: int | None = None
    unit: units.Unit | None = None

    def item(self, position: int) -> "Shape":
        return self.parts[min(position, len(self.parts) - 1)]

    def leaves(self) -> list["Shape"]:
        return [leaf for part in self.parts for leaf in part.leaves()] or [self]


@cache
def shape_of(annotation: Any) -> Shape:
    return _shape(inspect.type_info(annotation))


def _shape(info: inspect.Type) -> Shape:
    match info:
        case inspect.Metadata():
            inner = _shape(info.type)
            return replace(inner, help=(info.extra_json_schema or {}).get("description", ""))
        case inspect.UnionType():
            kept = [_shape(t) for t in info.types if not isinstance(t, inspect.NoneType)]
            one = kept[0] if len(kept) == 1 else Shape("either", parts=tuple(kept))
            return replace(one, optional=info.includes_none)
        case inspect.StructType():
            about = " ".join((info.cls.__doc__ or "").split("\n\n")[0].split())
            return Shape("group", help=about, parts=tuple(map(_field, info.fields)))
        case inspect.DictType():
            return Shape("table", parts=(_shape(info.key_type), _shape(info.value_type)))
        case inspect.CollectionType():
            item = _shape(info.item_type)
            return Shape("rows" if item.kind in ("group", "table") else "list", parts=(item,))
        case inspect.TupleType():
            items = tuple(map(_shape, info.item_types))
            return Shape("list", parts=items, length=len(items))
        case inspect.LiteralType():
            return Shape("choice", choices=tuple(info.values))
        case inspect.BoolType():
            return Shape("choice", choices=(True, False))
        case inspect.IntType() | inspect.FloatType():
            return Shape(
                "integer" if isinstance(info, inspect.IntType) else "number",
                least=info.gt if info.ge is None else info.ge,
                most=info.lt if info.le is None else info.le,
                open_ends=(info.gt is not None, info.lt is not None),
            )
        case inspect.DateType():
            return Shape("date")
        case inspect.StrType():
            return Shape("text")
    return Shape("any")


def _field(field: inspect.Field) -> Shape:
    default = None if field.default is msgspec.NODEFAULT else field.default
    if callable(field.default_factory):
        default = field.default_factory()
    plain = msgspec.json.decode(msgspec.json.encode(default))
    name = field.encode_name
    return replace(_with_units(_shape(field.type), name), name=name, default=plain)


def _with_units(shape: Shape, name: str) -> Shape:
    """The numbers of one setting. A table's keys have no unit, and a group's fields their own."""
    if shape.kind in ("number", "integer"):
        unit_of = units.of_real if shape.kind == "number" else units.of_integer
        return replace(shape, unit=unit_of(name, shape.least, shape.most))
    if shape.kind == "group":
        return shape
    keys = shape.parts[:1] if shape.kind == "table" else ()
    return replace(shape, parts=(*keys, *(_with_units(p, name) for p in shape.parts[len(keys) :])))
