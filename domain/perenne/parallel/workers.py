"""Where a study's tasks run: on this machine's threads or processes, or on a Dask cluster.

A task is a function of the engine and its arguments. An argument may be an earlier task, which
then stands for its result. Tasks start in the order of their submission.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

from perenne.parallel import processes
from perenne.parallel.engine import Engine
from perenne.parallel.journal import Journal

K = TypeVar("K")
Name = TypeVar("Name", bound=Hashable)
Task = Any

PATIENCE = 0.5
"""Seconds between two reports of progress, each of which lets the study be cancelled."""
WORTH_PROCESSES = 10.0
"""Seconds of work. A process takes two or three to load the engine."""
TASKS_AHEAD = 4
"""For each worker: enough that none waits, while memory does not grow with the study."""

Job = tuple[Any, ...]
"""A function, then its arguments."""


class Workers(Protocol):
    @property
    def count(self) -> int:
        """How many tasks run at once."""

    def share(self, value: Any) -> Task:
        """An argument of many tasks, which is sent to each worker once."""

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Task: ...

    def finished(self, tasks: list[Task]) -> set[Task]:
        """Those that have ended, after waiting for one up to `PATIENCE`."""

    def result(self, task: Task) -> Any: ...


class _Threads:
    def __init__(self, pool: ThreadPoolExecutor, count: int) -> None:
        self._pool, self.count = pool, count

    def share(self, value: Any) -> Task:
        return value

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Task:
        # What a task waits for was submitted before it, so it is running or done: no deadlock.
        return self._pool.submit(
            lambda: function(*(a.result() if isinstance(a, Future) else a for a in arguments))
        )

    def finished(self, tasks: list[Task]) -> set[Task]:
        return wait(tasks, PATIENCE, FIRST_COMPLETED).done

    def result(self, task: Task) -> Any:
        return task.result()


class _Processes(_Threads):
    """Each thread hands its task to a process, and waits."""

    def __init__(self, pool: ThreadPoolExecutor, count: int, children: processes.Children) -> None:
        super().__init__(pool, count)
        self._children = children

    def share(self, value: Any) -> Task:
        return processes.Shared(value)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Task:
        return super().submit(self._children.call, function, *arguments)


@contextmanager
def workers_of(engine: Engine, seconds: float | None = None) -> Iterator[Workers]:
    """On leaving, the tasks that have not started are dropped.

    `seconds` is how long one core would take over tasks that mostly hold Python's lock. They run
    in processes if that is worth starting them, and else one after another.
    """
    if engine.scheduler is not None:
        from perenne.parallel.cluster import connected

        with connected(engine.scheduler, PATIENCE) as cluster:
            yield cluster
        return
    count = 1 if seconds is not None and seconds < WORTH_PROCESSES else engine.thread_count
    pool = ThreadPoolExecutor(count, "perenne")
    try:
        if seconds is None or count == 1:
            yield _Threads(pool, count)
        else:
            with processes.Children() as children:
                yield _Processes(pool, count, children)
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


def journalled(
    workers: Workers,
    journal: Journal,
    jobs: Iterable[tuple[Name, Job]],
    waiting: Callable[[], None],
) -> Iterator[tuple[Name, Any]]:
    """As `as_finished`, for any number of jobs that do not depend on one another.

    Names and results are JSON values. A job that the journal holds is not done again.
    """
    pending: dict[Name, Task] = {}

    def until(left: int) -> Iterator[tuple[Name, Any]]:
        for name, result in as_finished(workers, pending, waiting):
            journal.keep(name, result)
            del pending[name]
            yield name, result
            if len(pending) <= left:
                return

    most = TASKS_AHEAD * workers.count
    for name, job in jobs:
        if (found := journal.find(name)) is not None:
            yield name, found
            continue
        pending[name] = workers.submit(*job)
        if len(pending) >= most:
            yield from until(most - 1)
    yield from until(0)
