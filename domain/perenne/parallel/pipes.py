"""The two ends of the pipes between a process and the child that works for it.

They carry pickled values as bytes, so no locale's encoding or line ending can alter them.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping
from typing import IO, Any

DEAD = "dead"
"""The last message of a child."""


def _apart() -> dict[str, Any]:
    """Options of `Popen` by which Ctrl-C reaches only the parent, which decides what follows."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


class Child:
    """The parent's end. The child runs the `main` of `module`, which opens a `Parent`."""

    def __init__(self, module: str, environment: Mapping[str, str] | None = None) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "perenne.parallel.child", module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            **_apart(),
        )
        self._received: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    @property
    def alive(self) -> bool:
        return self.process.poll() is None

    def send(self, message: Any) -> None:
        assert self.process.stdin
        # `receive` reports its death. A closed pipe is EPIPE, or EINVAL on Windows.
        with contextlib.suppress(OSError):
            _write(self.process.stdin, message)

    def receive(self, seconds: float) -> Any:
        """Its next message, `DEAD`, or None if it has said nothing."""
        try:
            return self._received.get(timeout=seconds)
        except queue.Empty:
            return None

    def kill(self) -> None:
        assert self.process.stdin
        self.process.kill()
        self.process.wait()
        with contextlib.suppress(OSError):
            self.process.stdin.close()

    def _listen(self) -> None:
        assert self.process.stdout
        try:
            with self.process.stdout as pipe:
                for message in _read(pipe):
                    self._received.put(message)
        finally:
            self._received.put(DEAD)


class Parent:
    """The child's end. `hear` is given each message, on a thread of its own.

    The pipes leave the standard streams first. What a library prints must not mix with the
    messages; and on Windows, loading NumPy's or SciPy's libraries hangs for as long as another
    thread waits on standard input (https://github.com/numpy/numpy/issues/24290).
    """

    def __init__(self, hear: Callable[[Any], None]) -> None:
        heard, self._output = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
        nothing = os.open(os.devnull, os.O_RDONLY)
        os.dup2(nothing, 0)
        os.close(nothing)
        os.dup2(2, 1)
        self._speaking = threading.Lock()
        threading.Thread(target=_listen, args=(heard, hear), daemon=True).start()

    def send(self, message: Any) -> None:
        with self._speaking:
            _write(self._output, message)


def _listen(pipe: IO[bytes], hear: Callable[[Any], None]) -> None:
    try:
        for message in _read(pipe):
            hear(message)
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(0)  # The parent has gone, so nobody wants the work.


def _write(pipe: IO[bytes], message: Any) -> None:
    content = pickle.dumps(message)
    pipe.write(len(content).to_bytes(8) + content)
    pipe.flush()


def _read(pipe: IO[bytes]) -> Iterator[Any]:
    """Until the pipe closes, even in the middle of a message."""
    while len(head := pipe.read(8)) == 8:
        content = pipe.read(int.from_bytes(head))
        if len(content) < int.from_bytes(head):
            return
        yield pickle.loads(content)
