"""Heavy work waits for a place in its lane, and no one caller can take all of a lane's places."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal, NamedTuple, TypeVar

import anyio

from perenne.messages import Message
from perenne_db.errors import Busy

T = TypeVar("T")
Lane = Literal["passwords", "queries", "uploads", "other"]


class Places(NamedTuple):
    in_all: int
    for_each_caller: int


LANES: dict[Lane, Places] = {
    "passwords": Places(2, 1),  # Each check takes 64 MB.
    "queries": Places(4, 2),
    "uploads": Places(4, 2),
    "other": Places(4, 2),
}
MOST_WAITING = 100
"""Requests of one caller in one lane."""


class Turns:
    """For one event loop. A caller is a user's name, or a stranger's address."""

    def __init__(self) -> None:
        self._lanes = {lane: anyio.CapacityLimiter(places.in_all) for lane, places in LANES.items()}
        self._shares: dict[tuple[str, str], anyio.Semaphore] = {}
        self._present: Counter[tuple[str, str]] = Counter()

    async def take(self, lane: Lane, caller: str, work: Callable[[], T]) -> T:
        with self.counting(lane, caller):
            share = anyio.Semaphore(LANES[lane].for_each_caller)
            async with self._shares.setdefault((lane, caller), share):
                return await anyio.to_thread.run_sync(work, limiter=self._lanes[lane])

    @contextmanager
    def counting(self, activity: str, caller: str) -> Iterator[None]:
        """Refuse a caller who is already doing this too many times over."""
        key = activity, caller
        if self._present[key] >= MOST_WAITING:
            raise Busy(Message("too many of your requests are waiting; try again in a moment"))
        self._present[key] += 1
        try:
            yield
        finally:
            self._present[key] -= 1
            if not self._present[key]:
                del self._present[key]
                self._shares.pop(key, None)
