"""Rows of named numbers, which NumPy fills and compiled code reads."""

# Numba has no type annotations, and this module extends it.
# mypy: allow-subclassing-any, allow-untyped-decorators

from collections.abc import Sequence
from functools import cache
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable, typeof_impl
from numba.np.arrayobj import populate_array
from numpy.typing import NDArray

from perenne.compiled.functions import inlined
from perenne.compiled.lanes import LANES, WIDTH, LaneArray

T = TypeVar("T")

Records = np.ndarray[Any, Any]
"""An array of one kind of `Record`."""

_PLAIN_LANES = np.dtype([("lanes", "f8", WIDTH)])
_CACHE_LINE = 64


class Record:
    """Declares a row of a structured array: `float`, `int`, `bool` or fixed-length fields."""

    @classmethod
    def layout(cls) -> np.dtype[Any]:
        return _layout(cast(Any, cls))

    @classmethod
    def fields(cls) -> tuple[str, ...]:
        return cls.layout().names or ()

    @classmethod
    def zeros(cls, *shape: int) -> Records:
        return np.zeros(shape, cls.layout())

    @classmethod
    def table(cls, *shape: int, **columns: Any) -> Records:
        """Rows with some fields filled, and zero in the others."""
        rows = cls.zeros(*shape)
        for name, values in columns.items():
            rows[name] = values
        return rows

    @classmethod
    def over(cls, numbers: NDArray[np.float64]) -> Records:
        """The last axis of an array of numbers, seen as this record of `float` fields."""
        return numbers.view(cls.layout())[..., 0]


@cache
def _layout(record: type) -> np.dtype[Any]:
    scalars = {float: "f8", int: "i8", bool: "?"}
    return np.dtype(
        [
            (name, "f8", get_args(hint)[1:])
            if get_origin(hint) is Annotated
            else (name, scalars[hint])
            for name, hint in get_type_hints(record, include_extras=True).items()
        ],
        align=True,
    )


def numbers_of(records: Records) -> NDArray[np.float64]:
    """The reverse of `Record.over`."""
    return records[..., None].view(np.float64)


def lane_array(*shape: int) -> LaneArray:
    """Not yet filled. It starts on a cache line, which no lanes then straddle."""
    size = _PLAIN_LANES.itemsize * int(np.prod(shape))
    memory = np.empty(size + _CACHE_LINE, np.uint8)
    start = -memory.__array_interface__["data"][0] % _CACHE_LINE
    return memory[start : start + size].view(_PLAIN_LANES).reshape(shape)


def laid_out(memory: LaneArray, parts: Sequence[Records]) -> list[Records]:
    """`memory`, seen as these arrays end to end, with `Lanes` in place of each of their numbers."""
    views, start = [], 0
    for part in parts:
        end = start + part.nbytes // 8
        views.append(memory[start:end].view(_widened(part.dtype)).reshape(part.shape))
        start = end
    return views


@cache
def _widened(layout: np.dtype[Any]) -> np.dtype[Any]:
    if layout.names is None:
        return _PLAIN_LANES
    return np.dtype([(name, "f8", (*layout[name].shape, WIDTH)) for name in layout.names])


@inlined
def positions(first: int, last: int) -> range:
    """Unsigned, so that an array indexed by them is not checked for a negative index."""
    return range(np.uint64(first), np.uint64(last))


def items(record: Record) -> LaneArray:
    """In compiled code, the fields of a record of lanes, as an array."""
    return numbers_of(np.asarray(record))


def holds_lanes(named_tuple: type[T]) -> type[T]:
    """Tell Numba that a named tuple's arrays and records come from `laid_out` or `lane_array`."""

    def member_type(member: Any) -> Any:
        if isinstance(member, np.ndarray):
            return numba.typeof(member).copy(dtype=_element_type(member.dtype))
        return _element_type(member.dtype) if isinstance(member, np.void) else numba.typeof(member)

    typeof_impl.register(named_tuple)(
        lambda value, _: types.NamedTuple([member_type(each) for each in value], named_tuple)
    )
    return named_tuple


class LaneRecordType(types.Record):
    """Numba's own record type knows only the fields that NumPy has."""

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype((np.void, self.size))


register_model(LaneRecordType)(models.RecordModel)


def _element_type(layout: np.dtype[Any]) -> Any:
    if layout == _PLAIN_LANES:
        return LANES
    fields = []
    for name, (field, offset, *_) in (layout.fields or {}).items():
        *shape, width = field.shape
        assert width == WIDTH, name
        kind = types.NestedArray(LANES, tuple(shape)) if shape else LANES
        fields.append((name, {"type": kind, "offset": offset}))
    return LaneRecordType(fields, layout.itemsize, aligned=True)


@type_callable(items)
def _type_items(context: Any) -> Any:
    return lambda record: types.NestedArray(LANES, (record.size // _PLAIN_LANES.itemsize,))


@lower_builtin(items, LaneRecordType)
def _view_items(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.return_type
    array = context.make_array(kind)(context, builder)
    count, size = (context.get_constant(types.intp, n) for n in (kind.nitems, kind.size))
    data = builder.bitcast(values[0], array.data.type)
    populate_array(array, data, [count], [size], size, meminfo=None)
    return array._getvalue()
