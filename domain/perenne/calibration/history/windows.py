"""The stretches of history on which a study estimates. A return lies in that where it ends."""

import datetime
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from perenne.market.statistics import estimators
from perenne.messages import Message

Window = tuple[datetime.date, datetime.date]
FULL = "full"
"""The name of the window that holds the whole period."""


def inside(dates: estimators.Dates, window: Window | None) -> NDArray[np.bool_]:
    return estimators.in_window(dates, *(window or (None, None)))


def refuse_backwards(windows: Mapping[str, Window | None]) -> None:
    """For the settings that hold windows."""
    for name, window in windows.items():
        if window and window[0] > window[1]:
            raise ValueError(
                Message("the window {name} is empty: it ends before it starts", name=name)
            )
