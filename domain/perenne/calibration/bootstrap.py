"""Resampling a history, and the interval that the resamples give."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from perenne.arrays import Floats

FEWEST_RESAMPLES = 20


def blocks(count: int, length: int, random: np.random.Generator) -> NDArray[np.int64]:
    """Positions for a circular bootstrap by runs of this length (Politis and Romano, 1992)."""
    starts = random.integers(count, size=(count // length + 1, 1))
    return ((starts + np.arange(length)) % count).ravel()[:count]


def interval(resamples: ArrayLike) -> Floats:
    """The bounds of a 95% interval. Weibull's ranks keep its level with few resamples."""
    return np.asarray(np.quantile(np.asarray(resamples), (0.025, 0.975), axis=0, method="weibull"))
