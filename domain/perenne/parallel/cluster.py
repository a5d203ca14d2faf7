"""Tasks on a dask.distributed cluster. Inputs and results travel by the network alone."""

import itertools
import re
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from perenne.engine_version import source_hash
from perenne.errors import Fault, InputError
from perenne.messages import Message

CONNECTION_SECONDS = 10
FIRST_WORKER_SECONDS = 60
_ADDRESS = re.compile(r"(tcp|tls)://[^\s/]+:\d{1,5}")


def _refusal(cause: str, address: str | None = None) -> InputError:
    return InputError(Fault("study", cause, column="engine.scheduler", value=address))


def _other_engine(worker: str, theirs: object, ours: str) -> Fault:
    if isinstance(theirs, str):
        runs = Message("runs the engine {engine}", engine=theirs[:12])
    else:
        runs = Message("cannot load the engine")
    cause = Message(
        "the worker {worker} {runs}, but this study needs {engine}; install the same version "
        "of Perenne on every worker",
        worker=worker,
        runs=runs,
        engine=ours[:12],
    )
    return Fault("study", cause, column="engine.scheduler")


class _Sealed:
    """Hides an argument from Dask, which would search it for tasks and rebuild its containers."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _checked(engine: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Every task checks the engine again, since a worker may join at any time."""
    if source_hash() != engine:
        from distributed import get_worker

        raise InputError(_other_engine(get_worker().address, source_hash(), engine))
    return function(*(a.value if isinstance(a, _Sealed) else a for a in arguments))


def _itself(value: Any) -> Any:
    return value


class Cluster:
    """Inputs go to the scheduler inside tasks, so whatever a lost worker held can be made again."""

    def __init__(self, distributed: Any, client: Any, patience: float) -> None:
        self._distributed, self._client, self._patience = distributed, client, patience
        self._order, self._study = itertools.count(), uuid.uuid4().hex

    @property
    def count(self) -> int:
        return max(1, int(sum(self._client.nthreads().values())))

    def share(self, value: Any) -> Any:
        return self.submit(_itself, value)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        place = next(self._order)
        sealed = [a if isinstance(a, self._distributed.Future) else _Sealed(a) for a in arguments]
        key = f"{function.__name__}-{self._study}{place:06x}"
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(
                _checked, source_hash(), function, *sealed, key=key, priority=-place
            )

    def finished(self, tasks: list[Any]) -> set[Any]:
        with suppress(TimeoutError, CancelledError), self._client.as_current():
            self._distributed.wait(tasks, self._patience, return_when="FIRST_COMPLETED")
        if self._client.status != "running":
            raise ConnectionError("the connection to the scheduler was lost")
        return {task for task in tasks if task.done()}

    def result(self, task: Any) -> Any:
        try:
            return task.result()
        except (CancelledError, self._distributed.KilledWorker) as error:
            raise ConnectionError(f"the cluster gave up a task: {error}") from error


@contextmanager
def connected(address: str, patience: float) -> Iterator[Cluster]:
    if not _ADDRESS.fullmatch(address):
        raise _refusal(
            Message("is not an address such as tcp://host:8786 or tls://host:8786"), address
        )
    try:
        import distributed
    except ImportError as error:
        raise _refusal(
            Message("needs dask.distributed: install Perenne's cluster extra"), address
        ) from error
    library: Any = distributed
    try:
        client = library.Client(address, timeout=CONNECTION_SECONDS, set_as_default=False)
    except (OSError, TypeError, ValueError) as error:
        raise _refusal(Message("could not be reached: {error}", error=error), address) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
        except TimeoutError as error:
            cause = Message("has no worker after {seconds} s", seconds=FIRST_WORKER_SECONDS)
            raise _refusal(cause, address) from error
        ours, engines = source_hash(), client.run(source_hash, on_error="return")
        # A worker that has just died answers with a broken connection, which says nothing of it.
        others = {w: e for w, e in engines.items() if e != ours and not isinstance(e, OSError)}
        if others:
            raise InputError(*(_other_engine(*other, ours) for other in sorted(others.items())))
        yield Cluster(library, client, patience)
