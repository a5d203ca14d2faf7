"""Which files on this disk have been verified, so that SQL need not hash them for each query.

A file's entry is its hash, with its size, times and inode when it was read. The folder is a cache:
without an entry, a file is only verified again.
"""

import hashlib
import os
import time
from contextlib import suppress

TRUSTED_SECONDS = 24 * 3600
"""A failing disk changes a file without changing its times."""
_CLOCK_TICK_SECONDS = 2
"""A file that changes twice within one tick of its file system's clock keeps its times."""


class Ledger:
    """Paths are plain text, since a query may ask about thousands."""

    def __init__(self, folder: str) -> None:
        self.folder = folder

    def is_sound(self, path: str, digest: str | None = None) -> bool:
        """Whether a file has this hash; by default, the one that was last noted for it."""
        noted, stamp, noted_at = self._entry(path)
        digest = digest or noted
        try:
            status = os.stat(path)
            settled = noted_at - status.st_ctime > _CLOCK_TICK_SECONDS
            recent = time.time() - noted_at < TRUSTED_SECONDS
            if (noted, stamp) == (digest, _stamp(status)) and settled and recent:
                return True
            with open(path, "rb") as file:
                found = hashlib.file_digest(file, "sha256").hexdigest()
        except FileNotFoundError:
            return False
        if found == digest:
            self.note(path, digest, _stamp(status))
        return found == digest

    def has_spoilt(self, path: str) -> bool:
        """Whether a file that was found sound no longer is."""
        return len(self._entry(path)[0]) == 64 and not self.is_sound(path)

    def note(self, path: str, digest: str, stamp: str = "") -> None:
        with suppress(OSError):
            os.makedirs(self.folder, exist_ok=True)
            with open(self._place(path), "wb") as file:
                file.write(f"{digest} {stamp}".encode())

    def _entry(self, path: str) -> tuple[str, str, float]:
        try:
            with open(self._place(path), "rb") as file:
                digest, _, stamp = file.read().decode(errors="replace").partition(" ")
                return digest, stamp, os.fstat(file.fileno()).st_mtime
        except OSError:
            return "", "", 0.0

    def _place(self, path: str) -> str:
        return f"{self.folder}/{os.path.basename(path).removesuffix('.parquet')}"


def _stamp(status: os.stat_result) -> str:
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {status.st_ino}"
