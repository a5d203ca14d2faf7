"""Numbers that stand for several scenarios at once.

Compiled code is written as if for one scenario. A `Lanes` holds that number for `WIDTH` of them,
and the processor does each operation on all at once. Arithmetic, comparisons, `min`, `max`, `abs`,
`math.sqrt` and `math.floor` work lane by lane. Only `if` cannot, since scenarios disagree: `where`
takes its place, and a `Mask` put to an `if` does not compile.

Called from Python, the same code runs on the plain numbers of one scenario.
"""

# Numba has no type annotations, and this module extends it.
# mypy: allow-subclassing-any, allow-untyped-decorators

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable
from numpy.typing import NDArray

from perenne.compiled.functions import inlined

WIDTH = 8
"""One AVX-512 register, or two of AVX2. Sixteen was no faster."""

Lanes: TypeAlias = float
Mask: TypeAlias = bool
"""The answer to a comparison, in each lane."""
LaneArray: TypeAlias = NDArray[Any]
"""An array of `Lanes`."""


def where(condition: Mask, chosen: Lanes, otherwise: Lanes) -> Lanes:
    """Both values are calculated, so the one that is not chosen may be infinite or undefined."""
    return chosen if condition else otherwise


def anywhere(condition: Mask) -> bool:
    return condition


def in_every_lane(value: float) -> Lanes:
    return value


def plus_product(total: Lanes, first: Lanes, second: Lanes) -> Lanes:
    """In one instruction, where the processor has it."""
    return total + first * second


def summed(value: Lanes) -> float:
    """Over the lanes, in a fixed order."""
    return value


def across(by_scenario: NDArray[np.float64], first: int) -> Lanes:
    """The values of the scenarios from `first` on. Lanes beyond the last one repeat it."""
    return float(by_scenario[first])


@inlined
def ratio(amount: Lanes, whole: Lanes) -> Lanes:
    """Zero unless `whole` is positive."""
    return amount / where(whole > 0.0, whole, math.inf)


@inlined
def exponential(power: Lanes) -> Lanes:
    """To twelve digits for powers from -3 to 3, and eight out to 10. The processor has no
    instruction for it, so a series is summed for a small power and then squared."""
    small, total = power / 64.0, in_every_lane(1.0)
    for order in range(7, 0, -1):
        total = 1.0 + total * small * (1.0 / order)
    for _ in range(6):
        total *= total
    return total


# What follows tells Numba how to compile them.


class LanesType(types.Type):
    bitwidth = 64 * WIDTH

    def __init__(self) -> None:
        super().__init__("Lanes")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float) else None


class MaskType(types.Type):
    def __init__(self) -> None:
        super().__init__("Mask")


LANES, MASK = LanesType(), MaskType()
_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    """In memory it lies in a packed structure, so that no alignment is assumed."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)

    def get_data_type(self) -> Any:
        return ir.LiteralStructType([_VECTOR], packed=True)

    def as_data(self, builder: Any, value: Any) -> Any:
        return builder.insert_value(self.get_data_type()(ir.Undefined), value, 0)

    def from_data(self, builder: Any, value: Any) -> Any:
        return builder.extract_value(value, 0)

    def get_return_type(self) -> Any:
        return self.get_data_type()

    as_return, from_return = as_data, from_data


@register_model(MaskType)
class _MaskModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, ir.VectorType(ir.IntType(1), WIDTH))


def _vector(builder: Any, numbers: list[Any]) -> Any:
    vector = _VECTOR(ir.Undefined)
    for lane, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, _INDEX(lane))
    return vector


def _shuffled(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(lanes))(lanes))


@lower_cast(types.Float, LanesType)
def _repeat(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return _shuffled(builder, _vector(builder, [value]), [0] * WIDTH)


def _define(function: Any, signature: Any, emit: Callable[..., Any]) -> None:
    """Compile `function` with `emit` when it is given lanes. Plain numbers are repeated."""

    def resolve(*given: Any) -> Any:
        return signature if function.__module__ == __name__ or {LANES, MASK} & {*given} else None

    typers = [lambda a: resolve(a), lambda a, b: resolve(a, b), lambda a, b, c: resolve(a, b, c)]
    type_callable(function)(lambda context: typers[len(signature.args) - 1])
    lower_builtin(function, *signature.args)(lambda _, builder, __, values: emit(builder, *values))


def _instruction(name: str, *first: str) -> Callable[..., Any]:
    return lambda builder, *values: getattr(builder, name)(*first, *values)


def _llvm_function(name: str) -> Callable[..., Any]:
    def call(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
        declared = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(declared, values)

    return call


def _plus_product(builder: Any, total: Any, first: Any, second: Any) -> Any:
    return _llvm_function("fmuladd")(builder, first, second, total)


def _choice(comparison: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, b, a), b, a)


def _any(builder: Any, mask: Any) -> Any:
    bits = ir.IntType(WIDTH)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


def _sum(builder: Any, vector: Any) -> Any:
    while (half := vector.type.count // 2) > 0:
        halves = (_shuffled(builder, vector, [*range(start, start + half)]) for start in (0, half))
        vector = builder.fadd(*halves)
    return builder.extract_element(vector, _INDEX(0))


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _operator in (_name, f"i{_name}"):
        _define(getattr(operator, _operator), LANES(LANES, LANES), _instruction(_code))
for _name, _code in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define(getattr(operator, _name), MASK(LANES, LANES), _instruction("fcmp_ordered", _code))
_define(operator.and_, MASK(MASK, MASK), _instruction("and_"))
_define(operator.or_, MASK(MASK, MASK), _instruction("or_"))
_define(operator.neg, LANES(LANES), _instruction("fneg"))
_define(max, LANES(LANES, LANES), _choice(">"))
_define(min, LANES(LANES, LANES), _choice("<"))
_define(abs, LANES(LANES), _llvm_function("fabs"))
_define(math.sqrt, LANES(LANES), _llvm_function("sqrt"))
_define(math.floor, LANES(LANES), _llvm_function("floor"))
_define(plus_product, LANES(LANES, LANES, LANES), _plus_product)
_define(where, LANES(MASK, LANES, LANES), _instruction("select"))
_define(anywhere, types.boolean(MASK), _any)
_define(in_every_lane, LANES(LANES), lambda builder, value: value)
_define(summed, types.float64(LANES), _sum)

type_callable(across)(lambda context: lambda by_scenario, first: LANES)


@lower_builtin(across, types.Array(types.float64, 1, "C"), types.int64)
@lower_builtin(across, types.Array(types.float64, 1, "C", readonly=True), types.int64)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array, first = context.make_array(signature.args[0])(context, builder, values[0]), values[1]
    last = builder.sub(array.nitems, first.type(1))
    found = cgutils.alloca_once(builder, _VECTOR)
    is_whole = builder.icmp_signed("<=", builder.add(first, first.type(WIDTH)), array.nitems)
    with builder.if_else(is_whole, likely=True) as (whole, at_the_end):
        with whole:
            address = builder.bitcast(builder.gep(array.data, [first]), _VECTOR.as_pointer())
            builder.store(builder.load(address, align=8), found)
        with at_the_end:
            numbers = []
            for lane in range(WIDTH):
                scenario = builder.add(first, first.type(lane))
                scenario = builder.select(builder.icmp_signed("<", scenario, last), scenario, last)
                numbers.append(builder.load(builder.gep(array.data, [scenario])))
            builder.store(_vector(builder, numbers), found)
    return builder.load(found)
