"""95% intervals of a probability and of a quantile, from the binomial law of independent draws.

Unlike normal approximations, they hold far in a tail and in small samples.
"""

import math
from typing import NamedTuple

import numpy as np

from perenne.market.curve import Floats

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


def probability(hits: int, draws: int) -> Estimate:
    """Clopper and Pearson's interval."""
    from scipy.special import betaincinv

    low = betaincinv(hits, draws - hits + 1, OUTSIDE) if hits else 0.0
    high = betaincinv(hits + 1, draws - hits, 1 - OUTSIDE) if hits < draws else 1.0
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
