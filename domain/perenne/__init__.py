"""Perenne's calculations, with no database and no HTTP.

The names below are the public Python interface, with the formulas that `docs/python.md` lists.
They load on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from perenne.datasets import Dataset
    from perenne.errors import Fault, InputError
    from perenne.findings import Finding
    from perenne.notebook import example, read, run
    from perenne.results import Check, Result

__all__ = ["Check", "Dataset", "Fault", "Finding", "InputError", "Result", "example", "read", "run"]

_HOMES = {"Check": "results", "Result": "results", "Dataset": "datasets"}
_HOMES |= {"Fault": "errors", "InputError": "errors", "Finding": "findings"}


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES.get(name, 'notebook')}"), name)
