"""Take runs from the queue, and keep their leases alive while a calculator works on them."""

import contextlib
import json
import logging
import os
import queue as messages
import signal
import socket
import subprocess
import sys
import threading
import time
from typing import Any

import msgspec
from sqlalchemy.exc import SQLAlchemyError

from perenne_db import queue
from perenne_db.operations.workers import Heartbeat
from perenne_db.store import Store

POLL_SECONDS = 0.25
REPORT_SECONDS = 0.5
GRACE_SECONDS = 2.0
"""How long a calculation that is no longer wanted has to stop, before its process is killed."""

logger = logging.getLogger("perenne.worker")


class _Calculator:
    """The supervisor's end of a calculator process."""

    def __init__(self, store: Store) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "perenne_api.worker.calculator"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # Ctrl-C is for the supervisor, which gives the run back.
        )
        self.received: messages.SimpleQueue[Any] = messages.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()
        self.send(store.configuration)

    def send(self, message: Any) -> None:
        assert self.process.stdin
        with contextlib.suppress(BrokenPipeError):  # Its death is reported by `_listen`.
            self.process.stdin.write(msgspec.json.encode(message, enc_hook=str) + b"\n")
            self.process.stdin.flush()

    def receive(self, seconds: float) -> Any:
        """A share and a stage, "done", "dead", or None if it has said nothing."""
        try:
            return self.received.get(timeout=seconds)
        except messages.Empty:
            return None

    def kill(self) -> None:
        assert self.process.stdin
        self.process.kill()
        self.process.wait()
        with contextlib.suppress(BrokenPipeError):
            self.process.stdin.close()

    def _listen(self) -> None:
        assert self.process.stdout
        with self.process.stdout as lines:
            for line in lines:
                if line.endswith(b"\n"):
                    self.received.put(json.loads(line))
        self.received.put("dead")


def work(store: Store, stop: threading.Event) -> None:
    """Until `stop` is set. A run that is then under way goes back to the queue."""
    name = f"worker:{socket.gethostname()}:{os.getpid()}"
    calculator, heart = _Calculator(store), Heartbeat(store, name)
    try:
        while not stop.is_set():
            try:
                heart.beat()
                lease = queue.take(store, name)
                if lease is None:
                    stop.wait(POLL_SECONDS)
                    continue
                if calculator.process.poll() is not None:
                    calculator.kill()
                    calculator = _Calculator(store)
                logger.info("run %s taken", lease.run)
                _supervise(store, lease, calculator, stop, heart)
            except SQLAlchemyError as error:
                logger.warning("the database did not answer: %s", getattr(error, "orig", error))
                stop.wait(4 * POLL_SECONDS)
            except OSError:
                logger.exception("no process could be started to calculate")
                stop.wait(4 * POLL_SECONDS)
    finally:
        calculator.kill()
        with contextlib.suppress(SQLAlchemyError):
            heart.stop()


def work_until_signalled(store: Store) -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        # From a thread, since the handler may interrupt `stop.wait` while it holds the lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    logger.info("waiting for runs")
    work(store, stop)


def _supervise(
    store: Store,
    lease: queue.Lease,
    calculator: _Calculator,
    stop: threading.Event,
    heart: Heartbeat,
) -> None:
    calculator.send(lease)
    interval = min(REPORT_SECONDS, store.limits.lease_seconds / 4)
    share, stage, due = 0.0, "Starting", time.monotonic() + interval
    while (message := calculator.receive(interval)) != "done":
        if message == "dead" or stop.is_set():
            calculator.kill()
            died = f"the calculation's process ended with code {calculator.process.returncode}"
            reason = "its worker was stopped" if stop.is_set() else died
            queue.give_back(store, lease, reason, counts=not stop.is_set())
            return
        share, stage = message or (share, stage)
        if time.monotonic() >= due:
            if not _renewed(store, lease, share, stage, heart):
                _abandon(calculator)
                return
            due = time.monotonic() + interval


def _renewed(store: Store, lease: queue.Lease, share: float, stage: str, heart: Heartbeat) -> bool:
    try:
        heart.beat(lease.run)
        return queue.renew(store, lease, share, stage)
    except SQLAlchemyError as error:
        logger.warning("the lease was not renewed: %s", getattr(error, "orig", error))
        return True  # Carry on: if another worker takes the run meanwhile, ours cannot publish.


def _abandon(calculator: _Calculator) -> None:
    calculator.send("stop")
    deadline = time.monotonic() + GRACE_SECONDS
    while time.monotonic() < deadline:
        if calculator.receive(POLL_SECONDS) == "done":
            return
    calculator.kill()
