"""What several test folders need."""

import os
from contextlib import ExitStack

import pytest

SESSION = ExitStack()
"""What is made on first use, outside any fixture, and cleared away after the last test."""


def unavailable(reason):
    """Skip for want of something outside the project; in CI, where nothing may lack, fail."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)
