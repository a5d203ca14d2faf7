"""Files that were sent and are not yet stored.

They may hold contracts under their real numbers. So each lies in a private temporary folder, never
in the store; only its sender can reach it; and it is deleted after an hour without use, or
by an erasure in its entity.
"""

import secrets
import threading
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from perenne.messages import Message
from perenne_api.services.received import Received
from perenne_db.access import Actor
from perenne_db.errors import NotFound
from perenne_db.privacy import erasures
from perenne_db.storage import scratch
from perenne_db.store import Store

IDLE_SECONDS = 3600
MOST_FOR_A_USER = 5


@dataclass
class Upload:
    """A file, and what its sender has said of it so far. `mapping` is the one it started from."""

    key: str
    sender: str
    entity: str
    file: Received
    folder: TemporaryDirectory[str]
    erasures_before: int
    kind: str = ""
    name: str = ""
    mapping: str = ""
    reading: dict[str, Any] = field(default_factory=dict)
    timer: threading.Timer | None = None


class Waiting:
    """Those of one server."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._uploads: dict[str, Upload] = {}
        self._lock = threading.RLock()

    def add(self, actor: Actor, entity: str, file: Received) -> Upload:
        """The file is moved here. The sender's oldest makes room for it."""
        folder, done = scratch.folder(), erasures.count_done(self._store, entity)
        kept = Received(file.name, file.path.replace(Path(folder.name, "received")))
        upload = Upload(secrets.token_hex(16), actor.name, entity, kept, folder, done)
        with self._lock:
            for oldest in self.of(actor)[: 1 - MOST_FOR_A_USER]:
                self.discard(oldest.key)
            self._uploads[upload.key] = upload
            return self.get(actor, upload.key)

    def of(self, actor: Actor) -> list[Upload]:
        self.drop_erased()
        with self._lock:
            return [each for each in self._uploads.values() if each.sender == actor.name]

    def get(self, actor: Actor, key: str) -> Upload:
        """Its hour starts again."""
        self.drop_erased()
        with self._lock:
            upload = self._uploads.get(key)
            if upload is None or upload.sender != actor.name:
                raise NotFound(Message("this file no longer waits to be stored; upload it again"))
            actor.entity(upload.entity)
            if upload.timer:
                upload.timer.cancel()
            upload.timer = threading.Timer(IDLE_SECONDS, self.discard, [key])
            upload.timer.daemon = True
            upload.timer.start()
            return upload

    def drop_erased(self) -> None:
        """Any file that came before an erasure may hold its contracts, and would store them again.

        Another process may have erased, so this is asked at each use.
        """
        with self._lock:
            uploads = list(self._uploads.values())
        done = {e: erasures.count_done(self._store, e) for e in {each.entity for each in uploads}}
        for upload in uploads:
            if done[upload.entity] > upload.erasures_before:
                self.discard(upload.key)

    def discard(self, key: str) -> None:
        with self._lock:
            upload = self._uploads.pop(key, None)
        if upload:
            if upload.timer:
                upload.timer.cancel()
            upload.folder.cleanup()

    def close(self) -> None:
        for key in list(self._uploads):
            self.discard(key)
