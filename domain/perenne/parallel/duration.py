"""How long a study of many valuations will take, from a few that were timed."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

from perenne.findings import Finding
from perenne.messages import Message
from perenne.results import Progress

T = TypeVar("T")

LONG_SECONDS = 1800.0


def timed(function: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    """Its result, and the seconds that it took."""
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start


def announced(progress: Progress, seconds: float, workers: int, key: str) -> Progress:
    """Say at once if `seconds` of one core's work make a long study, which lowering the setting
    `key` would shorten. The progress that is returned then adds the time left to every stage.

    The estimate depends on the machine, so it has no place in a result.
    """
    if seconds / workers < LONG_SECONDS:
        return progress
    hours = seconds / workers / 3600
    progress(
        0.0,
        Finding(
            "long_study",
            "note",
            "This study will take about {hours:.1f} hours on {workers:# core|# cores}. To shorten "
            "it, lower {key} or scenarios.count, or set engine.scheduler. If it is stopped, the "
            "same study resumes where it was.",
            about=key,
            hours=hours,
            workers=workers,
            key=key,
        ),
    )

    def with_time_left(share: float, stage: str) -> None:
        left = hours * (1 - share)
        progress(share, Message("{stage} (about {left:.1f} hours left)", stage=stage, left=left))

    return with_time_left
