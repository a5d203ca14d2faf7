"""A cached property that several threads may ask for."""

from collections.abc import Callable
from threading import RLock
from typing import Any, Generic, TypeVar, cast

T = TypeVar("T")


class computed_once(Generic[T]):
    """As `functools.cached_property`, which before Python 3.12 holds one lock for all the
    instances of a class: valuations on different threads would take turns. Here a thread waits
    only for one that is computing the very same value."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__
        self._under_way: dict[int, RLock] = {}

    def __get__(self, instance: object, owner: type | None = None) -> T:
        if instance is None:
            return cast(T, self)
        known, name = vars(instance), self._compute.__name__
        try:
            with self._under_way.setdefault(id(instance), RLock()):
                if name not in known:
                    known[name] = self._compute(instance)
        finally:
            self._under_way.pop(id(instance), None)
        return cast(T, known[name])
