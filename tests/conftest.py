import gc
import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support import SESSION, unavailable

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# The tests start hundreds of Python processes, and without bytecode each compiles Perenne anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
gc.set_threshold(50_000)  # As the command line does, and so any test that calls it.

FIRST = ("api", "web", "closings", "intake", "manual", "contract", "reports", "faults")
"""The folders of the longest tests, which would leave a worker idle if they came last. `api` needs
no engine, so another worker compiles it meanwhile; `contract` and `reports` share their runs."""


def pytest_collection_modifyitems(items):
    ranks = {folder: rank for rank, folder in enumerate(FIRST)}
    folders = {item: item.nodeid.removeprefix("tests/").partition("/")[0] for item in items}
    items.sort(key=lambda item: ranks.get(folders[item], len(ranks)))


def pytest_collection_finish():
    """What is imported by now lives to the end, so the garbage collector need not go over it."""
    gc.freeze()


def pytest_sessionfinish():
    SESSION.close()


@pytest.fixture(scope="session")
def shared():
    """Published figures and other people's files, kept beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        unavailable("the reference data in ../shared is absent")
    return folder
