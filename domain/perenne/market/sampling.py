"""Normal draws whose averages converge quickly, and the standard error that goes with them.

Scenarios come in independent replicates of at most a hundred. Within a replicate they are mirrored
in pairs, which cancels every odd term of a payoff, and they point in orthogonal directions, which
cancels most of its quadratic term. Unlike moment matching, this leaves each path exactly Gaussian,
so no average is biased. The spread between the replicates gives the standard error.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from perenne.market.curve import Floats

FEWEST_REPLICATES = 16
MOST_PAIRS = 50
RUN_OFF_YEARS = 12.0
"""The mean life of the fund that the draws favour. Other funds converge a little more slowly."""
CANDIDATES_PER_STRATUM = 16


@dataclass(frozen=True, eq=False)
class ReplicateError:
    """The standard error of a mean, from groups of scenarios that are independent of each other."""

    replicate: NDArray[np.int64]
    """(scenarios,): each scenario's group, numbered from zero."""

    @property
    def degrees_of_freedom(self) -> int:
        return int(self.replicate.max())

    def __call__(self, values: Floats) -> float:
        return float(self.of_rows(values[None])[0])

    def of_rows(self, values: Floats) -> Floats:
        """One error for each row of a (rows, scenarios) array."""
        groups = self.degrees_of_freedom + 1
        if groups == 1:
            return np.zeros(len(values))
        order = np.argsort(self.replicate, kind="stable")
        starts = np.searchsorted(self.replicate[order], np.arange(groups))
        centred = values[:, order] - values.mean(axis=1, keepdims=True)
        sums = np.add.reduceat(centred, starts, axis=1)
        errors: Floats = np.sqrt((sums**2).sum(axis=1) * groups / (groups - 1)) / len(order)
        return errors


def replicate_sizes(count: int) -> list[int]:
    """Even sizes, but for the last of an odd count. Very few scenarios are left independent."""
    if count < 2 * FEWEST_REPLICATES:
        return [1] * count
    pairs = count // 2
    groups = max(FEWEST_REPLICATES, -(-pairs // MOST_PAIRS))
    sizes = [2 * (pairs // groups + (group < pairs % groups)) for group in range(groups)]
    sizes[-1] += count % 2
    return sizes


def sampling_error(count: int) -> ReplicateError:
    """The error of a mean over `count` scenarios drawn by `draw`."""
    sizes = replicate_sizes(count)
    return ReplicateError(np.repeat(np.arange(len(sizes)), sizes))


def draw(
    importance: Sequence[float], count: int, years: int, steps_per_year: int, seed: Sequence[int]
) -> Floats:
    """(drivers, steps, scenarios) of standard normals, independent along each path.

    `importance` is each driver's rough share in a fund's volatility. Monthly draws add up to the
    yearly draws of the same seed.
    """
    drivers = len(importance)
    components, sizes = _principal_components(years)
    ranking = np.argsort(-np.outer(importance, sizes).ravel(), kind="stable")
    place = np.argsort(ranking)
    shocks = np.empty((drivers, years * steps_per_year, count))
    start = 0
    for number, size in enumerate(replicate_sizes(count)):
        random = np.random.Generator(np.random.SFC64([number, *seed]))
        pairs = (size + 1) // 2
        scores = _orthogonal_normals(random, drivers * years, pairs)[place]
        half = components @ scores.reshape(drivers, years, pairs)
        if steps_per_year > 1:
            half = _bridge(random, half, steps_per_year)
        shocks[:, :, start : start + pairs] = half
        np.negative(half[:, :, : size - pairs], out=shocks[:, :, start + pairs : start + size])
        start += size
    return shocks


@cache
def _principal_components(years: int) -> tuple[Floats, Floats]:
    """Patterns of yearly shocks, in columns, and how much each moves a fund that is running off."""
    dates = np.arange(years)
    variances, patterns = np.linalg.eigh(np.exp(-np.maximum.outer(dates, dates) / RUN_OFF_YEARS))
    signs = np.sign(patterns[np.abs(patterns).argmax(axis=0), dates])
    return patterns * signs, np.sqrt(variances)


def _orthogonal_normals(random: np.random.Generator, dimensions: int, points: int) -> Floats:
    """(dimensions, points): Gaussian points, orthogonal within each block of `points` dimensions.

    A uniformly random direction times a chi-distributed length is a standard normal vector.
    """
    blocks = -(-dimensions // points)
    directions, triangle = np.linalg.qr(random.standard_normal((blocks, points, points)))
    signs = np.copysign(1.0, np.diagonal(triangle, axis1=1, axis2=2))
    # One length from each run of sorted candidates: they are stratified, and each is still chi.
    candidates = np.sort(random.chisquare(points, (blocks, points * CANDIDATES_PER_STRATUM)))
    first = random.integers(CANDIDATES_PER_STRATUM, size=(blocks, points))
    ranks = first + CANDIDATES_PER_STRATUM * np.arange(points)
    lengths = np.sqrt(random.permuted(np.take_along_axis(candidates, ranks, axis=1), axis=1))
    normals: Floats = (directions * (signs * lengths)[:, None, :]).reshape(-1, points)
    return normals[:dimensions]


def _bridge(random: np.random.Generator, yearly: Floats, steps_per_year: int) -> Floats:
    """Split each year's shock into independent steps: a Brownian bridge."""
    drivers, years, points = yearly.shape
    steps = random.standard_normal((drivers, years, steps_per_year, points))
    steps += (yearly / np.sqrt(steps_per_year) - steps.mean(axis=2))[:, :, None, :]
    return steps.reshape(drivers, years * steps_per_year, points)
