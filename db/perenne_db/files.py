"""Files named by their SHA-256, in a folder or under an fsspec URL."""

import hashlib
import os
import secrets
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from perenne.messages import Message
from perenne_db.errors import StoreError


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
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    if os.name == "posix":
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


class Files:
    """With a `url`, the folder only caches the files that SQL reads."""

    def __init__(self, folder: Path, url: str | None = None) -> None:
        self.folder = folder
        self.remote = None
        if url:
            import fsspec

            try:
                self.remote, self.root = fsspec.url_to_fs(url)
            except (ImportError, ValueError) as error:
                raise StoreError(
                    Message("PERENNE_FILES_URL cannot be used: {error}", error=error)
                ) from error

    def put(self, content: bytes) -> str:
        digest = hashlib.sha256(content).hexdigest()
        if self.remote:
            partial = f"{self.root}/{digest[:2]}/{secrets.token_hex(8)}.partial"
            self.remote.makedirs(f"{self.root}/{digest[:2]}", exist_ok=True)
            self.remote.pipe_file(partial, content)
            self.remote.mv(partial, f"{self.root}/{_name(digest)}")
        else:
            path = self.folder / _name(digest)
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as file:
                file.write(content)
        return digest

    def get(self, digest: str) -> bytes:
        """The bytes that were stored, or an error if they have changed."""
        with self._open(digest) as file:
            content = file.read()
        if hashlib.sha256(content).hexdigest() != digest:
            raise StoreError(Message("the stored file {digest} has been altered", digest=digest))
        return content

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
        path = f"{self.folder}/{_name(digest)}"
        if self.remote and not Path(path).exists():
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            with self._open(digest) as source, replacing(Path(path)) as copy:
                shutil.copyfileobj(source, copy)
        return path

    def holds(self, digest: str) -> bool:
        """Whether the file is in the store, or in this machine's cache."""
        cached = (self.folder / _name(digest)).exists()
        return cached or bool(self.remote and self.remote.exists(f"{self.root}/{_name(digest)}"))

    def remove(self, digest: str) -> None:
        """Only an erasure removes a file."""
        (self.folder / _name(digest)).unlink(missing_ok=True)
        if self.remote and self.remote.exists(f"{self.root}/{_name(digest)}"):
            self.remote.rm_file(f"{self.root}/{_name(digest)}")

    def written_before(self, moment: float, besides: Collection[str]) -> list[str]:
        """The files older than a time in seconds since 1970, apart from some."""
        if self.remote:
            paths = {Path(path).stem: path for path in self.remote.glob(f"{self.root}/*/*.parquet")}
            others = (digest for digest in paths if digest not in besides)
            return [d for d in others if self.remote.modified(paths[d]).timestamp() < moment]
        local = (path for path in self.folder.glob("*/*.parquet") if path.stem not in besides)
        return [path.stem for path in local if path.stat().st_mtime < moment]

    def _open(self, digest: str) -> IO[bytes]:
        try:
            if self.remote:
                file: IO[bytes] = self.remote.open(f"{self.root}/{_name(digest)}", "rb")
                return file
            return (self.folder / _name(digest)).open("rb")
        except FileNotFoundError as error:
            raise StoreError(
                Message("the stored file {digest} is missing", digest=digest)
            ) from error


def _name(digest: str) -> str:
    return f"{digest[:2]}/{digest}.parquet"
