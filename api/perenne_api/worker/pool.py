"""Processes for the work that could exhaust the server: reading uploads, and large answers."""

import threading
import time
from collections.abc import Callable
from typing import Concatenate, NamedTuple, ParamSpec, TypeVar, cast

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne.parallel.pipes import DEAD, Child
from perenne_db.operations.processes import WATCH_SECONDS, memory_mb
from perenne_db.store import Store

P = ParamSpec("P")
T = TypeVar("T")

_MOST_IDLE = 2
_MOST_IDLE_MB = 500


class Bounds(NamedTuple):
    """What a task may take. `subject` is the file or the query that a refusal names."""

    subject: str
    seconds: float
    memory_mb: float


class Pool:
    """A process takes a second or two to start, so a few wait for the next task.

    The caller limits how many tasks run at once.
    """

    def __init__(self, store: Store) -> None:
        self.store, self._lock = store, threading.Lock()
        self._idle: list[Child] = []
        self._busy: set[Child] = set()

    def run(
        self,
        bounds: Bounds,
        task: Callable[Concatenate[Store, P], T],
        *arguments: P.args,
        **options: P.kwargs,
    ) -> T:
        """What a module's function returns or raises in another process, given the store first."""
        child = self._taken()
        try:
            child.send((bounds.subject, task, arguments, options))
            returned, outcome = _awaited(child, bounds)
        except BaseException:
            child.kill()
            raise
        finally:
            self._given_back(child)
        if not returned:
            raise outcome
        return cast(T, outcome)

    def prepare(self, load: Callable[[], object]) -> None:
        """Start a process for a task that is likely to come, and have it `load` what that needs."""
        with self._lock:
            if not self._idle:
                self._idle.append(self._started())
                self._idle[-1].send(load)

    def close(self) -> None:
        with self._lock:
            for child in (*self._idle, *self._busy):
                child.kill()
            self._idle.clear()

    def _taken(self) -> Child:
        with self._lock:
            while self._idle and not self._idle[-1].alive:
                self._idle.pop().kill()
            child = self._idle.pop() if self._idle else self._started()
            self._busy.add(child)
            return child

    def _started(self) -> Child:
        child = Child("perenne_api.worker.pooled")
        child.send(self.store.configuration)
        return child

    def _given_back(self, child: Child) -> None:
        lean = child.alive and memory_mb(child.process.pid) <= _MOST_IDLE_MB
        with self._lock:
            self._busy.discard(child)
            if lean and len(self._idle) < _MOST_IDLE:
                self._idle.append(child)
                return
        child.kill()


def _awaited(child: Child, bounds: Bounds) -> tuple[bool, Exception]:
    deadline = time.monotonic() + bounds.seconds
    while (reply := child.receive(WATCH_SECONDS)) is None:
        if memory_mb(child.process.pid) > bounds.memory_mb:
            cause = Message(
                "needs more than the limit of {limit:g} MB of memory", limit=bounds.memory_mb
            )
            raise InputError(Fault(bounds.subject, cause))
        if time.monotonic() > deadline:
            cause = Message("took longer than the limit of {limit:g} s", limit=bounds.seconds)
            raise InputError(Fault(bounds.subject, cause))
    if reply == DEAD:
        cause = Message("was stopped; it may need more memory than the server has")
        raise InputError(Fault(bounds.subject, cause))
    return cast(tuple[bool, Exception], reply)
