"""Answer a query in a process of its own, which can be stopped whatever it is doing."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import closing
from pathlib import Path
from typing import Any

import polars as pl

from perenne.errors import Fault, InputError
from perenne.messages import Message, as_message
from perenne_db.access import Actor
from perenne_db.errors import StoreError
from perenne_db.sql import catalogue, gathering
from perenne_db.store import Store

LONGEST_QUERY = 50_000
_SANDBOX = Path(__file__).with_name("sandbox.py")
_INHERITED = ("PATH", "PYTHONPATH", "PYTHONHOME", "LD_LIBRARY_PATH", "SYSTEMROOT", "HOME")


class _OutOfTime(Exception):
    """Gathering the tables took all the time that the query has."""


def query(store: Store, actor: Actor, text: str) -> pl.DataFrame:
    """The rows of one SELECT. A query that is wrong or passes a limit raises `InputError`."""
    if len(text) > LONGEST_QUERY:
        raise _refusal(Message("is longer than {most:,} characters", most=LONGEST_QUERY))
    limits = store.limits
    deadline = time.monotonic() + limits.sql_seconds
    with tempfile.TemporaryDirectory(prefix="perenne-sql-") as folder, _start(folder) as process:
        try:
            # The process loads DuckDB while the tables that the text may name are gathered.
            job: dict[str, Any] = {
                "query": text,
                "tables": _files(store, actor, text, Path(folder), deadline),
                "answer": str(Path(folder, "_answer.parquet")),
                "seconds": limits.sql_seconds,
                "memory_mb": limits.sql_memory_mb,
                "rows": int(limits.sql_rows),
            }
            output, _ = process.communicate(json.dumps(job).encode(), deadline - time.monotonic())
        except (_OutOfTime, subprocess.TimeoutExpired):
            raise _refusal(
                Message("took longer than the limit of {limit:g} s", limit=limits.sql_seconds)
            ) from None
        finally:
            process.kill()
        read = (path for groups in job["tables"].values() for files in groups for path in files)
        if any(map(store.files.ledger.has_spoilt, read)):
            raise StoreError(Message("a stored file changed while the query was reading it"))
        if not output:
            raise _refusal(
                Message(
                    "was stopped; it may need more than {limit:g} MB", limit=limits.sql_memory_mb
                )
            )
        verdict = json.loads(output)
        if "unknown" in verdict:
            offered = ", ".join(table.name for table in catalogue.list_tables(store, actor))
            raise _refusal(
                Message("is not a table; choose from {offered}", offered=offered),
                verdict["unknown"],
            )
        if "error" in verdict:
            raise _refusal(as_message(verdict["error"]))
        return pl.read_parquet(Path(folder, "_answer.parquet").read_bytes())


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


def _start(folder: str) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", str(_SANDBOX)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        cwd=folder,
        env={name: os.environ[name] for name in _INHERITED if name in os.environ},
    )


def _refusal(cause: str, value: str | None = None) -> InputError:
    return InputError(Fault("query", cause, value=value))
