"""Files named by their SHA-256, in a folder or under an fsspec URL."""

import hashlib
import os
import secrets
import sys
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from perenne.messages import Message
from perenne_db.errors import StoreError
from perenne_db.storage.ledger import Ledger
from perenne_db.storage.remote import Remote

_PAUSES = (0.05, 0.2, 0.5, 1.0)


@contextmanager
def replacing(path: Path, *, private: bool = False) -> Iterator[IO[bytes]]:
    """A file that appears whole and on disk, or not at all. Only its owner reads a private one."""
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        partial.touch(0o600 if private else 0o666)
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        _move(partial, path)
    finally:
        partial.unlink(missing_ok=True)
    if os.name == "posix":
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _move(partial: Path, path: Path) -> None:
    """Windows refuses for as long as a reader, such as a virus scanner, has either file open."""
    for pause in _PAUSES if sys.platform == "win32" else ():
        with suppress(PermissionError):
            partial.replace(path)
            return
        time.sleep(pause)
    partial.replace(path)


class Files:
    """With a `url`, the folder only caches the files that SQL reads.

    `guard` is called before a file is stored, and raises if it should not be stored here.
    """

    def __init__(self, folder: Path, url: str | None, guard: Callable[[], object]) -> None:
        self.folder, self._guard = folder, guard
        self.remote = Remote(url) if url else None
        self.ledger = Ledger(str(folder.with_name("verified")))

    def put(self, content: bytes) -> str:
        """It also mends a file of that name which is damaged."""
        self._guard()
        digest = hashlib.sha256(content).hexdigest()
        try:
            self._write(_name(digest), content)
        except PermissionError:  # On Windows, a query may have the same file open.
            if not self.is_sound(digest):
                raise
        return digest

    def get(self, digest: str) -> bytes:
        """The bytes that were stored, or an error if they have changed."""
        name = _name(digest)
        try:
            content = self.remote.read(name) if self.remote else (self.folder / name).read_bytes()
        except FileNotFoundError as error:
            raise _missing(digest) from error
        if hashlib.sha256(content).hexdigest() != digest:
            raise _altered(digest)
        return content

    def is_sound(self, digest: str) -> bool:
        try:
            (self.get if self.remote else self.local_path)(digest)
        except StoreError:
            return False
        return True

    def check(self, digest: str) -> None:
        """Raise if the file, or the copy of it that SQL reads, is not what was stored."""
        self.get(digest)
        cached = self.folder / _name(digest)
        held = self.remote and cached.exists()
        if held and hashlib.sha256(cached.read_bytes()).hexdigest() != digest:
            raise StoreError(
                Message("the cached copy of the file {digest} has been altered", digest=digest)
            )

    def local_path(self, digest: str) -> str:
        """Of a file that has been verified. A cached copy that is damaged is fetched again."""
        path = f"{self.folder}{os.sep}{digest[:2]}{os.sep}{digest}.parquet"
        if self.ledger.is_sound(path, digest):
            return path
        if self.remote:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            try:
                with replacing(Path(path)) as copy:
                    self.remote.copy(_name(digest), copy)
            except FileNotFoundError as error:
                raise _missing(digest) from error
            if self.ledger.is_sound(path, digest):
                return path
        raise _altered(digest) if Path(path).exists() else _missing(digest)

    def holds(self, digest: str) -> bool:
        """Whether the file is in the store, or in this machine's cache."""
        cached = (self.folder / _name(digest)).exists()
        return cached or bool(self.remote and self.remote.holds(_name(digest)))

    def remove(self, digest: str) -> None:
        """Only an erasure removes a file."""
        self._remove(_name(digest))

    def written_before(self, moment: float, besides: Collection[str]) -> list[str]:
        """The files older than a time in seconds since 1970, apart from some."""
        if remote := self.remote:
            names = (n for n in remote.matching("*/*.parquet") if Path(n).stem not in besides)
            return [Path(name).stem for name in names if remote.written_at(name) < moment]
        local = (path for path in self.folder.glob("*/*.parquet") if path.stem not in besides)
        return [path.stem for path in local if path.stat().st_mtime < moment]

    def mark(self, mark: str) -> None:
        self._write(f"marks/{mark}", b"This file ties the folder to its database. Keep it.\n")

    def has_mark(self, mark: str) -> bool:
        name = f"marks/{mark}"
        return self.remote.holds(name) if self.remote else (self.folder / name).exists()

    def try_writing(self) -> None:
        """Raise what storing a file would."""
        self._guard()
        name = f"marks/trial-{secrets.token_hex(8)}"
        self._write(name, bytes(4096))
        self._remove(name)

    def _write(self, name: str, content: bytes) -> None:
        if self.remote:
            self.remote.write(name, content)
            return
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        with replacing(self.folder / name) as file:
            file.write(content)

    def _remove(self, name: str) -> None:
        (self.folder / name).unlink(missing_ok=True)
        if self.remote:
            self.remote.remove(name)


def _missing(digest: str) -> StoreError:
    return StoreError(Message("the stored file {digest} is missing", digest=digest))


def _altered(digest: str) -> StoreError:
    return StoreError(Message("the stored file {digest} has been altered", digest=digest))


def _name(digest: str) -> str:
    return f"{digest[:2]}/{digest}.parquet"
