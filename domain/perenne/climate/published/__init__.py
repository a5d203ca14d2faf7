"""Published shock sets, which a study names as `builtin:NAME`.

Each module of this package exposes `SHOCK_SETS`: by name, a function that builds the dataset. The
`caveats` of a dataset's document become warnings of the runs that apply it.
"""

import importlib
import pkgutil
from collections.abc import Callable
from dataclasses import replace

from perenne.datasets import Dataset
from perenne.formats.insurer import shock_sets


def _published() -> dict[str, Callable[[], Dataset]]:
    found: dict[str, Callable[[], Dataset]] = {}
    for module in pkgutil.iter_modules(__path__):
        offered = importlib.import_module(f"{__name__}.{module.name}").SHOCK_SETS
        if repeated := found.keys() & offered.keys():
            raise ImportError(f"two published shock sets are named {', '.join(sorted(repeated))}")
        found |= offered
    return found


SHOCK_SET = replace(shock_sets.KIND, builtins=_published())
"""The kind of dataset that a study's `inputs.shocks` takes."""
