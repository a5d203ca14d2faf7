"""The process that calculates. It reads leases and writes its progress, as lines of JSON."""

import json
import logging
import os
import queue as messages
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from sqlalchemy.exc import InterfaceError, OperationalError

from perenne.errors import InputError
from perenne.results import Progress
from perenne_api.services.calculation import calculate
from perenne_db import datasets, queue, results, runs
from perenne_db.access import Actor
from perenne_db.configuration import Configuration
from perenne_db.errors import StoreError
from perenne_db.store import Store

T = TypeVar("T")
DATABASE_DOWN = (InterfaceError, OperationalError)

logger = logging.getLogger("perenne.worker")


class Stopped(Exception):
    """The lease is gone, so the result is no longer wanted."""


def execute(store: Store, lease: queue.Lease, progress: Progress) -> None:
    """Calculate a run and end it, or give it back if a later attempt might do better."""

    def patiently(step: Callable[[], T]) -> T:
        """A lost connection should not waste a calculation; the lease makes a repeat harmless."""
        deadline = time.monotonic() + store.limits.lease_seconds
        while True:
            try:
                return step()
            except DATABASE_DOWN:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.2)

    try:
        progress(0.0, "Reading the inputs")
        run = patiently(lambda: runs.get_run(store, Actor(lease.worker, "admin"), lease.run))
        inputs = patiently(lambda: datasets.load_inputs(store, lease.run))
        outcome = calculate(run.study, {role: n.dataset for role, n in inputs.items()}, progress)
        progress(1.0, "Storing")
        patiently(lambda: results.publish(store, lease, run.entity, outcome))
    except Stopped:
        pass
    except InputError as error:
        cause, faults = str(error), error.faults
        patiently(lambda: queue.fail(store, lease, cause, faults))
    except (OSError, StoreError, MemoryError, *DATABASE_DOWN) as error:
        logger.exception("run %s met a fault", lease.run)
        reason = _mishap(error)
        patiently(lambda: queue.give_back(store, lease, reason))
    except Exception as error:
        logger.exception("run %s failed", lease.run)
        cause = f"the calculation failed with {type(error).__name__}: {error}"
        patiently(lambda: queue.fail(store, lease, cause))


def _mishap(error: Exception) -> str:
    """For the run's readers, who need not learn the server's paths or addresses."""
    if isinstance(error, OSError):
        return f"a file could not be read or written: {error.strerror or type(error).__name__}"
    if isinstance(error, MemoryError):
        return "the worker ran out of memory"
    return str(error) if isinstance(error, StoreError) else "the database did not answer"


def main() -> None:
    # Whatever a library prints must not mix with the messages to the supervisor.
    output = os.fdopen(os.dup(sys.stdout.fileno()), "w", buffering=1)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    line = sys.stdin.readline()
    if not line:
        return
    configuration = msgspec.json.decode(
        line, type=Configuration, dec_hook=lambda _, text: Path(text)
    )
    leases: messages.SimpleQueue[tuple[queue.Lease, threading.Event]] = messages.SimpleQueue()
    threading.Thread(target=_listen, args=(leases,), daemon=True).start()
    speaking = threading.Lock()

    def send(message: Any) -> None:
        with speaking:
            output.write(json.dumps(message) + "\n")

    def progress(share: float, stage: str) -> None:
        if stopped.is_set():
            raise Stopped
        send([float(share), stage])

    store = Store(configuration)
    while True:
        lease, stopped = leases.get()
        execute(store, lease, progress)
        send("done")


def _listen(leases: "messages.SimpleQueue[tuple[queue.Lease, threading.Event]]") -> None:
    stopped = threading.Event()
    for line in sys.stdin:
        message = json.loads(line)
        if message == "stop":
            stopped.set()
        else:
            stopped = threading.Event()
            leases.put((queue.Lease(**message), stopped))
    os._exit(0)  # The supervisor has gone, and with it the lease.


if __name__ == "__main__":
    main()
