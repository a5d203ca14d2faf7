"""Compiling functions with Numba, and keeping the result."""

# Numba has no type annotations, and this module extends it.
# mypy: allow-subclassing-any, allow-untyped-decorators

import os
import re
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.extending import register_jitable

from perenne.engine_version import PACKAGE, hash_files

F = TypeVar("F", bound=Callable[..., Any])

# Without Numba's runtime nothing is allocated or reference-counted, so threads share the inputs
# at no cost. NumPy's error model spares a test before each division.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: F) -> F:
    """A step of a compiled calculation. Called from Python, it stays a plain function."""
    return cast(F, register_jitable(**_OPTIONS, forceinline=False)(function))


def inlined(function: F) -> F:
    """A compiled step that is written into its caller, which spares passing its arguments."""
    return cast(F, register_jitable(**_OPTIONS, forceinline=True)(function))


def summing(function: F) -> F:
    """A compiled step whose sums may be reordered, so that they vectorise."""
    return cast(F, register_jitable(**_OPTIONS, fastmath={"reassoc"})(function))


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        """Numba knows a file by its path and date, so that each installation would compile anew."""
        super().__init__(function)
        source = hash_files({Path(function.__code__.co_filename).resolve()})[:16]
        self._cache_path = _cache_folder()
        name = f"{self._impl.filename_base}-{source}"
        self._cache_file = IndexDataCacheFile(self._cache_path, name, source)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba would first import its whole compiler and SciPy, which takes most of a second.
        Code that allocates nothing runs without them."""
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def entry_point(function: F) -> F:
    """A compiled calculation that Python calls: free of the GIL, and cached on disk."""
    dispatcher = numba.njit(**_OPTIONS, nogil=True)(function)
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _cache_folder()
    try:
        dispatcher._cache = _Cache(function)
    finally:
        numba.config.CACHE_DIR = usual
    return cast(F, dispatcher)


@cache
def _cache_folder() -> str:
    """Named after the fund's steps and what they import: Numba misses a change in another file."""
    steps = [*PACKAGE.glob("fund/steps/**/*.py"), *PACKAGE.glob("compiled/*.py")]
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
