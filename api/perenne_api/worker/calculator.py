"""The process that calculates. It is sent leases, and answers with its progress."""

import logging
import queue as messages
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from sqlalchemy.exc import InterfaceError, OperationalError

from perenne.datasets import Dataset
from perenne.errors import InputError
from perenne.messages import Message
from perenne.parallel.pipes import Parent
from perenne.results import Progress
from perenne_api.operations import logs
from perenne_api.services.calculation import calculate, on_cluster
from perenne_api.services.closings.running import follow_up
from perenne_db.access import Actor
from perenne_db.contents import datasets, queue, results, runs
from perenne_db.errors import StoreError, Unreachable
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
            except (*DATABASE_DOWN, Unreachable):
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.2)

    try:
        progress(0.0, "Reading the inputs")
        run = patiently(lambda: runs.get_run(store, Actor(lease.worker, "admin"), lease.run))
        inputs = patiently(lambda: datasets.load_inputs(store, lease.run))
        held = {role: named.dataset for role, named in inputs.items()}
        outcome = _calculated(store, run.study, held, progress)
        progress(1.0, "Storing")
        patiently(lambda: results.publish(store, lease, run.entity, outcome))
        patiently(lambda: follow_up(store, lease.run))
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
        cause = Message(
            "the calculation failed with {kind}: {error}", kind=type(error).__name__, error=error
        )
        patiently(lambda: queue.fail(store, lease, cause))


def _calculated(
    store: Store, study: Mapping[str, Any], inputs: Mapping[str, Dataset], progress: Progress
) -> results.Outcome:
    """A cluster is the admin's choice, so its faults are not those of the study or its author."""
    scheduler = store.configuration.scheduler
    if scheduler is None:
        return calculate(study, inputs, progress)
    try:
        return calculate(on_cluster(study, scheduler), inputs, progress)
    except (InputError, ConnectionError) as error:
        faults = error.faults if isinstance(error, InputError) else ()
        if any(fault.column != "engine.scheduler" for fault in faults):
            raise
        logger.warning("the cluster could not be used: %s", error)
        raise StoreError(
            Message("the cluster could not be used; the worker's log says why")
        ) from error


def _mishap(error: Exception) -> str:
    """For the run's readers, who need not learn the server's paths or addresses."""
    if isinstance(error, Unreachable):
        return Message("the file store did not answer")
    if isinstance(error, OSError):
        return Message(
            "a file could not be read or written: {reason}",
            reason=error.strerror or type(error).__name__,
        )
    if isinstance(error, MemoryError):
        return Message("the worker ran out of memory")
    return str(error) if isinstance(error, StoreError) else Message("the database did not answer")


def main() -> None:
    logs.start()
    received: messages.SimpleQueue[tuple[Any, threading.Event]] = messages.SimpleQueue()
    latest = threading.Event()

    def hear(message: Any) -> None:
        """The store's configuration, then leases. "stop" is about the last of them."""
        nonlocal latest
        if message == "stop":
            latest.set()
        else:
            latest = threading.Event()
            received.put((message, latest))

    def progress(share: float, stage: str) -> None:
        if stopped.is_set():
            raise Stopped
        supervisor.send((float(share), str(stage)))

    supervisor = Parent(hear)
    store = Store(received.get()[0])
    while True:
        lease, stopped = received.get()
        execute(store, lease, progress)
        supervisor.send("done")
