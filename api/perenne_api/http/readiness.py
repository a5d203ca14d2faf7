"""Whether the installation can take a study and see it through."""

import logging
import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Literal

import anyio
import msgspec
from litestar import Response, get

from perenne_api.http.common import AnyRequest
from perenne_db.configuration import MEGABYTE
from perenne_db.operations import workers
from perenne_db.schema import REVISION
from perenne_db.store import Store

LEAST_FREE_MB = 100
_PATIENCE_SECONDS = 4
_FRESH_SECONDS = 1

logger = logging.getLogger("perenne.http")


class Readiness(msgspec.Struct, frozen=True):
    """Each check is "ok", or else says what is wrong. The server's log gives the cause."""

    status: Literal["ready", "not ready"]
    checks: dict[str, str]


def _database(store: Store) -> str:
    return "ok" if store.revision() == REVISION else "has the schema of another version"


def _files(store: Store) -> str:
    store.files.try_writing()
    return "ok"


def _disk(store: Store) -> str:
    folders = (store.configuration.home, store.files.folder, Path(tempfile.gettempdir()))
    free = min(shutil.disk_usage(folder).free for folder in folders if folder.exists())
    return "ok" if free >= LEAST_FREE_MB * MEGABYTE else f"has less than {LEAST_FREE_MB} MB free"


def _workers(store: Store) -> str:
    alive = [worker for worker in workers.heard(store) if worker.alive]
    if any(worker.same_engine for worker in alive):
        return "ok"
    return "all have another version" if alive else "none is alive"


_CHECKS: dict[str, Callable[[Store], str]] = {
    "database": _database,
    "files": _files,
    "disk": _disk,
    "workers": _workers,
}


class Probe:
    """Anyone may ask, so the checks are made once a second at most, and never pile up."""

    def __init__(self, store: Store) -> None:
        self._store, self._asking = store, anyio.Lock()
        self._found: dict[str, str] = {}
        self._under_way: set[str] = set()
        self._due = 0.0

    async def readiness(self) -> Readiness:
        async with self._asking:
            if time.monotonic() >= self._due:
                self._found = dict.fromkeys(_CHECKS, "did not answer in time")
                with anyio.move_on_after(_PATIENCE_SECONDS):
                    async with anyio.create_task_group() as group:
                        for name in _CHECKS.keys() - self._under_way:
                            group.start_soon(self._ask, name)
                self._due = time.monotonic() + _FRESH_SECONDS
        ready = set(self._found.values()) == {"ok"}
        return Readiness("ready" if ready else "not ready", self._found)

    async def _ask(self, name: str) -> None:
        self._found[name] = await anyio.to_thread.run_sync(
            self._check, name, abandon_on_cancel=True
        )

    def _check(self, name: str) -> str:
        self._under_way.add(name)
        try:
            return _CHECKS[name](self._store)
        except Exception:
            logger.exception("the check of the %s failed", name)
            return "cannot be used"
        finally:
            self._under_way.discard(name)


@get("/ready", opt={"also": "503"})
async def ready(request: AnyRequest) -> Response[Readiness]:
    """Whether the database, the files, the disk and a worker are in order. If not, 503."""
    found = await request.app.state.probe.readiness()
    return Response(found, status_code=200 if found.status == "ready" else 503)
