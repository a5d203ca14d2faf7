"""Compiling with Numba, and the records that compiled code works on."""

import os
import re
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from perenne.engine_version import PACKAGE, hash_files

F = TypeVar("F", bound=Callable[..., Any])

BLOCK = 64
"""Scenarios in a block. Fixed, so that no sum depends on the number of workers."""

Lanes = Annotated[NDArray[np.float64], BLOCK]
"""One value for each scenario of a block."""

Records = np.ndarray[Any, Any]
"""An array of one kind of `Record`."""

# Without Numba's runtime nothing is allocated or reference-counted, so threads share the inputs
# at no cost. NumPy's error model spares a test before each division.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


class Record:
    """Declares a row of a structured array: `float`, `int`, `bool` or fixed-length fields.

    The fields of a record lie at fixed offsets, which lets the compiler see that they do not
    overlap and work on several scenarios in one instruction.
    """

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


def compiled(function: F) -> F:
    """A step of a compiled calculation. Called from Python, it stays a plain function."""
    return cast(F, register_jitable(**_OPTIONS)(function))


def inlined(function: F) -> F:
    """A compiled step that is written into its caller, so that the caller's loop vectorises."""
    return cast(F, register_jitable(**_OPTIONS, forceinline=True)(function))


def summing(function: F) -> F:
    """A compiled step whose sums over lanes may be reordered, so that they vectorise."""
    return cast(F, register_jitable(**_OPTIONS, fastmath={"reassoc"})(function))


@summing
def dot(first: NDArray[np.float64], second: NDArray[np.float64], length: int) -> float:
    total = 0.0
    for position in range(length):
        total += first[position] * second[position]
    return total


def entry_point(function: F) -> F:
    """A compiled calculation that Python calls: free of the GIL, and cached on disk."""
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _cache_folder()
    try:
        return cast(F, numba.njit(**_OPTIONS, nogil=True, cache=True)(function))
    finally:
        numba.config.CACHE_DIR = usual


@cache
def _cache_folder() -> str:
    """Named after the fund's steps and what they import: Numba misses a change in another file."""
    steps = list(PACKAGE.glob("fund/steps/*.py"))
    text = "".join(path.read_text("utf-8") for path in steps)
    imported = re.findall(r"^from perenne\.([\w.]+) import", text, re.MULTILINE)
    key = hash_files({*steps, *(PACKAGE / f"{name.replace('.', '/')}.py" for name in imported)})
    system = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    root = os.environ.get("PERENNE_CACHE") or Path(system or Path.home() / ".cache") / "perenne"
    folder = Path(root) / key[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return tempfile.mkdtemp(prefix="perenne-")
    return str(folder)
