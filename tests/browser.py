"""Chromium, for the tests that use the pages as a person would."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support import unavailable

NAMES = ("chromium-headless-shell", "chromium", "chromium-browser")
"""The first has the same engine without the windows around it, and is much lighter."""


@contextmanager
def chromium():
    path = next(filter(None, map(shutil.which, NAMES)), None)
    if path is None:
        unavailable("Chromium is not installed")
    with sync_playwright() as playwright:
        # With no graphics card, Chromium would imitate one on the processor.
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])
