"""Where a study's tasks run: on this machine's threads, or on a dask.distributed cluster.

A task is a function of the engine and its arguments. An argument may be an earlier task, which
then stands for its result. Tasks start in the order of their submission.
"""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

from perenne.parallel.engine import Engine

K = TypeVar("K")
Task = Any

PATIENCE = 0.5
"""Seconds between two reports of progress, each of which lets the study be cancelled."""


class Workers(Protocol):
    def submit(self, function: Callable[..., Any], *arguments: Any) -> Task: ...

    def finished(self, tasks: list[Task]) -> set[Task]:
        """Those that have ended, after waiting for one up to `PATIENCE`."""

    def result(self, task: Task) -> Any: ...


class _Threads:
    def __init__(self, pool: ThreadPoolExecutor) -> None:
        self._pool = pool

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Task:
        # What a task waits for was submitted before it, so it is running or done: no deadlock.
        return self._pool.submit(
            lambda: function(*(a.result() if isinstance(a, Future) else a for a in arguments))
        )

    def finished(self, tasks: list[Task]) -> set[Task]:
        return wait(tasks, PATIENCE, FIRST_COMPLETED).done

    def result(self, task: Task) -> Any:
        return task.result()


@contextmanager
def workers_of(engine: Engine) -> Iterator[Workers]:
    """On leaving, the tasks that have not started are dropped."""
    if engine.scheduler is not None:
        from perenne.parallel.cluster import connected

        with connected(engine.scheduler, PATIENCE) as cluster:
            yield cluster
        return
    pool = ThreadPoolExecutor(engine.thread_count, "perenne")
    try:
        yield _Threads(pool)
    finally:
        pool.shutdown(cancel_futures=True)


def as_finished(
    workers: Workers, tasks: Mapping[K, Task], waiting: Callable[[], None]
) -> Iterator[tuple[K, Any]]:
    """Each task's result as it comes. `waiting` is called between them, and may raise."""
    pending = dict(tasks)
    while pending:
        waiting()
        done = workers.finished(list(pending.values()))
        for name in [name for name, task in pending.items() if task in done]:
            yield name, workers.result(pending.pop(name))
