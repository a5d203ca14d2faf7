"""The processor and the libraries that calculate, on which a figure's last digits depend."""

import platform
import re
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np
from threadpoolctl import ThreadpoolController

_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "polars", "clarabel")


@cache
def described() -> dict[str, str]:
    """`instructions` are those that NumPy uses here, and `blas` names OpenBLAS's kernels."""
    simd = np.show_config(mode="dicts").get("SIMD Extensions", {})
    kernels = {
        library.get("architecture") or library["internal_api"]
        for library in ThreadpoolController().select(user_api="blas").info()
    }
    return {
        "python": platform.python_version(),
        **{name: version(name) for name in _LIBRARIES},
        "system": f"{platform.system()} {platform.machine()}",
        "processor": _processor(),
        "instructions": " ".join([*simd.get("baseline", []), *simd.get("found", [])]),
        "blas": " ".join(sorted(kernels)),
    }


def _processor() -> str:
    with suppress(OSError), Path("/proc/cpuinfo").open(encoding="utf-8") as file:
        if named := re.search(r"^model name\s*: (.+)", file.read(2000), re.MULTILINE):
            return named[1]
    return platform.processor()
