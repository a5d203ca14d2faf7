"""Sharing array work between threads. The pieces are fixed, so no digit depends on how many."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")


def for_each(work: Callable[[T], object], pieces: Iterable[T], threads: int) -> None:
    """Each piece of work writes to its own part of an array."""
    if threads == 1:
        for piece in pieces:
            work(piece)
    else:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(work, pieces))
