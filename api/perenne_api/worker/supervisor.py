"""Take runs from the queue, and keep their leases alive while a calculator works on them."""

import contextlib
import logging
import os
import signal
import socket
import threading
import time

from sqlalchemy.exc import SQLAlchemyError

from perenne.parallel.pipes import DEAD, Child
from perenne_api.operations import logs
from perenne_db.contents import queue
from perenne_db.errors import StoreError, Unreachable
from perenne_db.operations.workers import Heartbeat
from perenne_db.store import Store

POLL_SECONDS = 0.25
REPORT_SECONDS = 0.5
START_SECONDS = 60.0
"""How long a new calculator may take to load, before its silence counts."""
GRACE_SECONDS = 2.0
"""How long a calculation that is no longer wanted has to stop, before its process is killed."""

TERMINATIONS = [getattr(signal, name) for name in ("SIGTERM", "SIGBREAK") if hasattr(signal, name)]
"""The signals, besides Ctrl-C, that ask a process to stop. Windows sends the second."""

logger = logging.getLogger("perenne.worker")


def _calculator(store: Store) -> Child:
    """It sends a share and a stage as it goes, and "done" when it has ended a run."""
    calculator = Child("perenne_api.worker.calculator")
    calculator.send(store.configuration)
    return calculator


def work(store: Store, stop: threading.Event) -> None:
    """Until `stop` is set. A run that is then under way goes back to the queue."""
    name = f"worker:{socket.gethostname()}:{os.getpid()}"
    calculator, heart = _calculator(store), Heartbeat(store, name)
    try:
        while not stop.is_set():
            try:
                heart.beat()
                queue.ARRIVAL.clear()
                lease = queue.take(store, name)
                if lease is None:
                    queue.ARRIVAL.wait(POLL_SECONDS)
                    continue
                if not calculator.alive:
                    calculator.kill()
                    calculator = _calculator(store)
                logger.info("run %s taken", lease.run)
                _supervise(store, lease, calculator, stop, heart)
            except SQLAlchemyError as error:
                logger.warning("the database did not answer: %s", getattr(error, "orig", error))
                stop.wait(4 * POLL_SECONDS)
            except (Unreachable, StoreError) as error:
                logger.warning("the file store cannot be used: %s", error)
                stop.wait(4 * POLL_SECONDS)
            except OSError:
                logger.exception("no process could be started to calculate")
                stop.wait(4 * POLL_SECONDS)
    finally:
        calculator.kill()
        with contextlib.suppress(SQLAlchemyError):
            heart.stop()


def work_until_signalled(store: Store) -> None:
    logs.start()
    stop = threading.Event()
    for number in (signal.SIGINT, *TERMINATIONS):
        # From a thread, since the handler may interrupt `stop.wait` while it holds the lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    logger.info("waiting for runs")
    work(store, stop)


def _supervise(
    store: Store,
    lease: queue.Lease,
    calculator: Child,
    stop: threading.Event,
    heart: Heartbeat,
) -> None:
    calculator.send(lease)
    interval = min(REPORT_SECONDS, store.limits.lease_seconds / 4)
    share, stage, due = 0.0, "Starting", time.monotonic() + interval
    started = time.monotonic()
    heard = started + START_SECONDS
    while (message := calculator.receive(interval)) != "done":
        if message == DEAD or stop.is_set():
            calculator.kill()
            died = f"the calculation's process ended with code {calculator.process.returncode}"
            reason = "its worker was stopped" if stop.is_set() else died
            queue.give_back(store, lease, reason, counts=not stop.is_set())
            return
        if message:
            (share, stage), heard = message, time.monotonic()
        if _out_of_time(store, lease, calculator, started, heard):
            return
        if time.monotonic() >= due:
            if not _renewed(store, lease, share, stage, heart):
                _abandon(calculator)
                return
            due = time.monotonic() + interval


def _out_of_time(
    store: Store, lease: queue.Lease, calculator: Child, started: float, heard: float
) -> bool:
    """A frozen calculation may do better next time; one that is only long would not."""
    longest, silence = store.limits.run_seconds, store.limits.stall_seconds
    if time.monotonic() - started > longest:
        calculator.kill()
        queue.fail(store, lease, f"it took longer than the limit of {longest:g} s")
    elif time.monotonic() - heard > silence:
        calculator.kill()
        queue.give_back(store, lease, f"the calculation gave no sign of life for {silence:g} s")
    else:
        return False
    return True


def _renewed(store: Store, lease: queue.Lease, share: float, stage: str, heart: Heartbeat) -> bool:
    try:
        heart.beat(lease.run)
        return queue.renew(store, lease, share, stage)
    except SQLAlchemyError as error:
        logger.warning("the lease was not renewed: %s", getattr(error, "orig", error))
        return True  # Carry on: if another worker takes the run meanwhile, ours cannot publish.


def _abandon(calculator: Child) -> None:
    calculator.send("stop")
    deadline = time.monotonic() + GRACE_SECONDS
    while time.monotonic() < deadline:
        if calculator.receive(POLL_SECONDS) == "done":
            return
    calculator.kill()
