"""Temporary folders, for what is too large to wait in memory. Only their owner can read them."""

import shutil
import tempfile
import time
from contextlib import suppress
from pathlib import Path

_PREFIX = "perenne-scratch-"
_ABANDONED_SECONDS = 24 * 3600


def folder() -> tempfile.TemporaryDirectory[str]:
    # On Windows, a process that was just killed may still have a file open.
    return tempfile.TemporaryDirectory(prefix=_PREFIX, ignore_cleanup_errors=True)


def clear_abandoned() -> None:
    """Those that a killed process left behind, which may hold contracts."""
    for path in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > _ABANDONED_SECONDS:
                shutil.rmtree(path)
