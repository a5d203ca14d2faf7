"""Files under an fsspec URL. Whatever its driver raises in an outage becomes `Unreachable`."""

import errno
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from perenne.messages import Message
from perenne_db.errors import StoreError, Unreachable

_S3 = ("s3", "s3a")
_S3_PATIENCE = {"connect_timeout": 5, "read_timeout": 30, "retries": {"total_max_attempts": 2}}
"""Short, since a worker has its own retries and a request should be told of an outage."""


class Remote:
    """Names are relative to the URL. One that is not there raises `FileNotFoundError`."""

    def __init__(self, url: str) -> None:
        import fsspec

        self._is_s3 = url.partition("://")[0] in _S3
        options: dict[str, Any] = {"use_listings_cache": False}
        if self._is_s3:
            chosen = fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
            options["config_kwargs"] = _S3_PATIENCE | chosen
        try:
            self._system, self._root = fsspec.url_to_fs(url, **options)
        except (ImportError, ValueError) as error:
            extra = Message("install Perenne's s3 extra")
            cause = extra if self._is_s3 and isinstance(error, ImportError) else error
            unusable = Message("PERENNE_FILES_URL cannot be used: {error}", error=cause)
            raise StoreError(unusable) from error

    def read(self, name: str) -> bytes:
        with _asking():
            return bytes(self._system.cat_file(self._path(name)))

    def copy(self, name: str, target: IO[bytes]) -> None:
        with _asking(), self._system.open(self._path(name), "rb") as source:
            shutil.copyfileobj(source, target)

    def write(self, name: str, content: bytes) -> None:
        """The file appears whole or not at all, which S3 ensures by itself."""
        path = self._path(name)
        with _asking():
            if self._is_s3:
                self._system.pipe_file(path, content)
                return
            partial = f"{path}.{secrets.token_hex(8)}.partial"
            self._system.makedirs(path.rpartition("/")[0], exist_ok=True)
            self._system.pipe_file(partial, content)
            self._system.mv(partial, path)

    def holds(self, name: str) -> bool:
        try:
            with _asking():
                self._system.info(self._path(name))
        except FileNotFoundError:
            return False
        return True

    def remove(self, name: str) -> None:
        if self.holds(name):
            with _asking():
                self._system.rm_file(self._path(name))

    def matching(self, pattern: str) -> list[str]:
        with _asking():
            return ["/".join(p.split("/")[-2:]) for p in self._system.glob(self._path(pattern))]

    def written_at(self, name: str) -> float:
        with _asking():
            return float(self._system.modified(self._path(name)).timestamp())

    def _path(self, name: str) -> str:
        return f"{self._root}/{name}"


@contextmanager
def _asking() -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, MemoryError):
        raise
    except Exception as error:  # Drivers share no class of error: botocore's are not OSError.
        raise Unreachable(errno.EIO, f"{type(error).__name__}: {error}") from error
