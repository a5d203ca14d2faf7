"""What several test folders need."""

import os

import pytest


def unavailable(reason):
    """Skip for want of something outside the project; in CI, where nothing may lack, fail."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)
