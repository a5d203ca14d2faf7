"""Where a study's tasks run: on this machine's threads, or on a dask.distributed cluster.

A task is a function of the engine and its arguments. An argument may be an earlier task, which
then stands for its result. Tasks start in the order of their submission.
"""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

from msgspec.structs import replace

from perenne.datasets import Dataset
from perenne.results import Progress, Result, no_progress
from perenne.studies.valuing.engine import Engine
from perenne.studies.valuing.settings import FundSettings

K = TypeVar("K")
S = TypeVar("S", bound=FundSettings)
Task = Any
Calculation = Callable[[S, Mapping[str, Dataset], Progress], Result]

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
        from perenne.studies.valuing.cluster import connected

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


def on_one_thread(settings: S) -> S:
    """The settings of a task that is one of many."""
    return replace(settings, engine=replace(settings.engine, threads=1, scheduler=None))


def anywhere(calculate: Calculation[S]) -> Calculation[S]:
    """A study that runs as one task of the cluster, when `engine.scheduler` names one."""

    def calculated(settings: S, inputs: Mapping[str, Dataset], progress: Progress) -> Result:
        if settings.engine.scheduler is None:
            return calculate(settings, inputs, progress)
        there = replace(settings, engine=replace(settings.engine, scheduler=None))
        with workers_of(settings.engine) as workers:
            tasks = {"study": workers.submit(calculate, there, dict(inputs), no_progress)}
            results = dict(as_finished(workers, tasks, lambda: progress(0.0, "On the cluster")))
        result: Result = results["study"]
        return result

    return calculated
