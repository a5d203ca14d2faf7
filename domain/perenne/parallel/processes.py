"""Tasks in child processes of this machine, for work that Python's lock would keep on one core.

A child runs this module and never imports its parent's script, which therefore needs no guard. It
ends when its parent does.
"""

import gc
import os
import pickle
import queue
import sys
import threading
import traceback
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

from perenne.messages import Message
from perenne.parallel.pipes import DEAD, Child, Parent

ONE_THREAD = dict.fromkeys(("POLARS_MAX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
KEPT_MEMORY = {"MALLOC_TRIM_THRESHOLD_": "268435456", "MALLOC_MMAP_THRESHOLD_": "33554432"}
"""Otherwise Linux takes back every freed array, and has to clear it again."""


class Shared:
    """A value that each child keeps, once it has been sent."""

    def __init__(self, value: Any) -> None:
        self.key, self.value = uuid.uuid4().hex, value


class Children:
    """One for each thread that calls. On leaving they are killed, with what they were doing."""

    def __init__(self) -> None:
        self._children: dict[int, tuple[Child, set[str]]] = {}
        self._lock, self._closed = threading.Lock(), False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closed = True
        for child, _held in self._children.values():
            child.kill()

    def _own(self) -> tuple[Child, set[str]]:
        with self._lock:
            if self._closed:
                raise ChildProcessError
            if (thread := threading.get_ident()) not in self._children:
                imports = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
                variables = KEPT_MEMORY | dict(os.environ) | ONE_THREAD | imports
                self._children[thread] = Child(__name__, variables), set()
            return self._children[thread]

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        child, held = self._own()
        shared = {place: each for place, each in enumerate(arguments) if isinstance(each, Shared)}
        new = {each.key: each.value for each in shared.values() if each.key not in held}
        keys = {place: each.key for place, each in shared.items()}
        plain = [None if place in shared else each for place, each in enumerate(arguments)]
        child.send((new, keys, function, plain))
        held.update(new)
        while (answer := child.receive(60.0)) is None:
            pass
        if answer == DEAD:
            raise ChildProcessError(
                Message(
                    "a process of the calculation ended with code {code}; if memory ran out, "
                    "lower engine.threads",
                    code=str(child.process.wait()),
                )
            )
        result, error = answer
        if error is not None:
            raise error
        return result


def _sendable(error: Exception) -> Exception:
    trace = "".join(traceback.format_exception(error))
    with suppress(Exception):
        error.add_note(trace)
        same: Exception = pickle.loads(pickle.dumps(error))
        return same
    return RuntimeError(trace)


def main() -> None:
    gc.set_threshold(50_000)
    tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()
    parent, held = Parent(tasks.put), dict[str, Any]()
    while True:
        new, keys, function, plain = tasks.get()
        held |= new
        arguments = (held[keys[at]] if at in keys else each for at, each in enumerate(plain))
        try:
            parent.send((function(*arguments), None))
        except Exception as error:
            parent.send((None, _sendable(error)))
