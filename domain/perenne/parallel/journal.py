"""The finished tasks of an unfinished study, kept so that it can resume."""

import hashlib
import json
import os
import shutil
import time
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from perenne.datasets import Dataset
from perenne.engine_version import source_hash
from perenne.formats.settings import Settings, encode

KEPT_SECONDS = 30 * 86_400


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


class Journal:
    """One JSON file for each finished task. It only ever saves time: a file that cannot be written
    is skipped, and one that does not match its own digest is calculated again."""

    def __init__(self, settings: Settings, inputs: Mapping[str, Dataset]) -> None:
        """`settings` should not say where the work is done, which changes no result."""
        digests = {role: dataset.digest for role, dataset in inputs.items()}
        study = [source_hash(), type(settings).__name__, encode(settings), digests]
        root = Path(os.getenv("PERENNE_HOME") or "~/.perenne").expanduser() / "unfinished"
        self.folder = root / _digest(study)
        with suppress(OSError):
            for other in root.iterdir():
                if time.time() - other.stat().st_mtime > KEPT_SECONDS:
                    shutil.rmtree(other, ignore_errors=True)

    def _path(self, task: object) -> Path:
        return self.folder / f"{_digest(task)[:32]}.json"

    def find(self, task: object) -> Any | None:
        try:
            entry = json.loads(self._path(task).read_bytes())
            return entry["result"] if entry["digest"] == _digest([task, entry["result"]]) else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def keep(self, task: object, result: Any) -> None:
        entry = {"task": task, "result": result, "digest": _digest([task, result])}
        with suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
            draft = self.folder / f"{uuid.uuid4().hex}.draft"
            draft.write_text(json.dumps(entry))
            draft.replace(self._path(task))

    def close(self) -> None:
        """Once the study is complete, so that running it again calculates everything again."""
        shutil.rmtree(self.folder, ignore_errors=True)
