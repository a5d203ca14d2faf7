"""Sharing work between threads. The pieces are fixed, so no digit depends on how many."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


_own = threading.local()


def usable(threads: int) -> int:
    """Work that is itself a piece of other work has only its share of that work's threads."""
    return min(threads, getattr(_own, "share", threads))


def in_order(
    work: Callable[[T], R], pieces: Iterable[T], threads: int, at_once: int | None = None
) -> Generator[R, None, None]:
    """The result of each piece. Few are alive together, since they may be large.

    If fewer pieces run `at_once` than there are threads, each may use several.
    """
    pieces, available = list(pieces), usable(threads)
    threads = min(available, at_once or available, len(pieces))
    if threads <= 1:
        yield from map(work, pieces)
        return
    pool = ThreadPoolExecutor(threads, "", setattr, (_own, "share", available // threads))
    try:
        running: deque[Future[R]] = deque()
        for piece in pieces:
            running.append(pool.submit(work, piece))
            if len(running) > 2 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def meanwhile(work: Callable[[], R], main: Callable[[], object], threads: int) -> R:
    """The result of some `work` in Python, which is done while the `main` one runs compiled."""
    if usable(threads) == 1:
        main()
        return work()
    with ThreadPoolExecutor(1, "", setattr, (_own, "share", 1)) as pool:
        result = pool.submit(work)
        main()
        return result.result()


def for_each(work: Callable[[T], object], pieces: Iterable[T], threads: int) -> None:
    """Each piece of work writes to its own part of an array."""
    for _ in in_order(work, pieces, threads):
        pass
