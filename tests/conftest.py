import gc
import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support import unavailable

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# The tests start hundreds of Python processes, and without bytecode each compiles Perenne anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
gc.set_threshold(50_000)  # As the command line does, and so any test that calls it.

FIRST = ("api", "web")
"""The first needs no engine, so another worker compiles it meanwhile. The second has long tests,
which would leave a worker idle if they came last."""


def pytest_collection_modifyitems(items):
    first = tuple(f"tests/{folder}/" for folder in FIRST)
    items.sort(key=lambda item: not item.nodeid.startswith(first))


def pytest_collection_finish():
    """What is imported by now lives to the end, so the garbage collector need not go over it."""
    gc.freeze()


@pytest.fixture(scope="session")
def shared():
    """Published figures and other people's files, kept beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        unavailable("the reference data in ../shared is absent")
    return folder
