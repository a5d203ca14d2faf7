"""Answer a query in a process of its own, which can be stopped whatever it is doing."""

import json
import os
import re
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from perenne.errors import Fault, InputError
from perenne.messages import Message, as_message
from perenne_db.access import Actor
from perenne_db.errors import StoreError
from perenne_db.operations.processes import WATCH_SECONDS, memory_mb
from perenne_db.sql import catalogue, gathering
from perenne_db.storage import scratch
from perenne_db.store import Store

LONGEST_QUERY = 50_000
_SANDBOX = Path(__file__).with_name("sandbox.py")
_INHERITED = ("PATH", "PYTHONPATH", "PYTHONHOME", "LD_LIBRARY_PATH", "HOME")
_INHERITED_ON_WINDOWS = ("SYSTEMROOT", "USERPROFILE", "APPDATA", "TEMP")


class _OutOfTime(Exception):
    """The query has had all its time, which includes gathering its tables."""


@dataclass(frozen=True)
class Answer:
    """A query's rows in a Parquet file, and about how much they take once unpacked."""

    path: Path
    unpacked_bytes: int


def query(store: Store, actor: Actor, text: str) -> pl.DataFrame:
    """The rows of one SELECT. A query that is wrong or passes a limit raises `InputError`."""
    with answered(store, actor, text) as answer:
        return pl.read_parquet(answer.path.read_bytes())


@contextmanager
def answered(store: Store, actor: Actor, text: str) -> Iterator[Answer]:
    """Like `query`, but the rows stay on disk, until the block ends."""
    if len(text) > LONGEST_QUERY:
        raise _refusal(Message("is longer than {most:,} characters", most=LONGEST_QUERY))
    with scratch.folder() as folder:
        path = Path(folder, "_answer.parquet")
        verdict = _verdict(store, actor, text, path)
        if "unknown" in verdict:
            offered = ", ".join(table.name for table in catalogue.list_tables(store, actor))
            cause = Message("is not a table; choose from {offered}", offered=offered)
            raise _refusal(cause, verdict["unknown"])
        if "endless" in verdict:
            cause = Message(
                "gives a date outside the years 1 to 9999, such as infinity; cast it to VARCHAR"
            )
            raise InputError(Fault("query", cause, column=verdict["endless"]))
        if "error" in verdict:
            raise _refusal(as_message(verdict["error"]))
        yield Answer(path, verdict["bytes"])


def _verdict(store: Store, actor: Actor, text: str, path: Path) -> dict[str, Any]:
    limits = store.limits
    deadline = time.monotonic() + limits.sql_seconds
    with _start(path.parent) as process:
        try:
            # The process loads DuckDB while the tables that the text may name are gathered.
            tables = _files(store, actor, text, path.parent, deadline)
            job: dict[str, Any] = {"query": text, "tables": tables, "answer": str(path)}
            job |= {"seconds": limits.sql_seconds, "memory_mb": limits.sql_memory_mb}
            job |= {"rows": int(limits.sql_rows)}
            output = _output(process, json.dumps(job).encode(), deadline, limits.sql_memory_mb)
        except _OutOfTime:
            cause = Message("took longer than the limit of {limit:g} s", limit=limits.sql_seconds)
            raise _refusal(cause) from None
        finally:
            process.kill()
    read = (file for groups in tables.values() for files in groups for file in files)
    if any(map(store.files.ledger.has_spoilt, read)):
        raise StoreError(Message("a stored file changed while the query was reading it"))
    if not output:
        limit = limits.sql_memory_mb
        raise _refusal(Message("was stopped; it may need more than {limit:g} MB", limit=limit))
    verdict: dict[str, Any] = json.loads(output)
    return verdict


def _output(
    process: "subprocess.Popen[bytes]", job: bytes, deadline: float, most_mb: float
) -> bytes:
    """Nothing if it takes far more memory than DuckDB was given, which only Linux prevents."""
    with ThreadPoolExecutor(1) as talker:
        talk = talker.submit(process.communicate, job)
        try:
            while not wait([talk], 5 * WATCH_SECONDS).done:
                if time.monotonic() > deadline:
                    raise _OutOfTime
                if memory_mb(process.pid) > 2 * most_mb + 512:
                    return b""
        finally:
            process.kill()
        return talk.result()[0]


def _files(
    store: Store, actor: Actor, text: str, folder: Path, deadline: float
) -> dict[str, list[list[str]]]:
    """For each table that the text may name, its files, grouped by like columns."""
    found: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    with closing(gathering.pieces(store, actor, _names(store, actor, text), folder)) as pieces:
        for table, layout, path in pieces:
            if time.monotonic() > deadline:
                raise _OutOfTime
            found[table][layout].append(path)
    return {table: list(layouts.values()) for table, layouts in found.items()}


def _names(store: Store, actor: Actor, text: str) -> set[str]:
    words = set(re.findall(r"[a-z][a-z0-9_]*", text.lower()))
    if {"show", "tables"} <= words:
        return {table.name for table in catalogue.list_tables(store, actor)}
    return words


def _start(folder: Path) -> "subprocess.Popen[bytes]":
    names = (*_INHERITED, *_INHERITED_ON_WINDOWS)
    return subprocess.Popen(
        [sys.executable, "-P", str(_SANDBOX)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        cwd=folder,
        env={name: os.environ[name] for name in names if name in os.environ},
    )


def _refusal(cause: str, value: str | None = None) -> InputError:
    return InputError(Fault("query", cause, value=value))
