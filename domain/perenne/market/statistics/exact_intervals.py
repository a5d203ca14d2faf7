"""95% intervals of a probability and of a quantile, from the binomial law of independent draws.

Unlike normal approximations, they hold far in a tail and in small samples.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from perenne.arrays import Floats

OUTSIDE = 0.025
"""On each side."""


class Estimate(NamedTuple):
    """A bound is infinite where the sample is too small to give it."""

    value: float
    low: float
    high: float

    def widened(self, down: float, up: float) -> "Estimate":
        """By the half-widths of another, independent error."""
        below, above = self.value - self.low, self.high - self.value
        return Estimate(
            self.value, self.value - math.hypot(below, down), self.value + math.hypot(above, up)
        )

    @property
    def cells(self) -> list[float | None]:
        """For a table, in which such a bound is null."""
        return [each if math.isfinite(each) else None for each in self]


def clopper_pearson(hits: ArrayLike, draws: ArrayLike, outside: float) -> tuple[Floats, Floats]:
    """The bounds of a probability, with the chance `outside` beyond each. Counts may be real."""
    from scipy.special import betaincinv

    hits, misses = np.asarray(hits), np.subtract(draws, hits)
    low = betaincinv(np.maximum(hits, 1e-300), misses + 1, outside)
    high = betaincinv(hits + 1, np.maximum(misses, 1e-300), 1 - outside)
    return np.where(hits > 0, low, 0.0), np.where(misses > 0, high, 1.0)


def probability(hits: int, draws: int) -> Estimate:
    low, high = clopper_pearson(hits, draws, OUTSIDE)
    return Estimate(hits / draws, float(low), float(high))


def enclosing_ranks(draws: int, level: float) -> tuple[int, int]:
    """Ascending, from one. Zero and `draws` + 1 stand for no bound."""
    from scipy.special import bdtr

    at_most = bdtr(np.arange(draws), draws, level)
    return int((at_most <= OUTSIDE).sum()), int((at_most < 1 - OUTSIDE).sum()) + 1


def quantile(sample: Floats, level: float) -> Estimate:
    """The estimate is as likely to be too high as too low, as far as the sample reaches."""
    ordered = np.concatenate([[-np.inf], np.sort(sample), [np.inf]])
    low, high = ordered[list(enclosing_ranks(len(sample), level))].tolist()
    value = float(np.quantile(sample, level, method="median_unbiased"))
    return Estimate(value, min(low, value), max(high, value))
