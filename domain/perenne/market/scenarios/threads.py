"""Sharing work between threads. The pieces are fixed, so no digit depends on how many."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def in_order(work: Callable[[T], R], pieces: Iterable[T], threads: int) -> Iterator[R]:
    """The result of each piece. Few are alive at once, since they may be large."""
    pieces = list(pieces)
    if threads == 1 or len(pieces) == 1:
        yield from map(work, pieces)
        return
    pool = ThreadPoolExecutor(threads)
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


def for_each(work: Callable[[T], object], pieces: Iterable[T], threads: int) -> None:
    """Each piece of work writes to its own part of an array."""
    for _ in in_order(work, pieces, threads):
        pass
