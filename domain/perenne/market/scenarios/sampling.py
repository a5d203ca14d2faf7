"""Normal draws whose averages converge quickly, and the standard error that goes with them.

Scenarios come in independent replicates of at most a hundred. Within a replicate they are mirrored
in pairs, which cancels every odd term of a payoff, and they point in orthogonal directions, which
cancels most of its quadratic term. Unlike moment matching, this leaves each path exactly Gaussian,
so no average is biased. The spread between the replicates gives the standard error.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from perenne.arrays import Floats
from perenne.parallel.threads import for_each

FEWEST_REPLICATES = 16
MOST_PAIRS = 50
BATCH = 8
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


_MOST_KEPT, _LARGEST_KEPT = 8, 1_000_000
_latest: dict[tuple[object, ...], Floats] = {}
"""Every stress and every later date draws the same numbers again."""


def draw(
    importance: Sequence[float],
    count: int,
    years: int,
    steps_per_year: int,
    seed: Sequence[int],
    threads: int = 1,
) -> Floats:
    """(drivers, steps, scenarios) of standard normals, independent along each path.

    `importance` is each driver's rough share in a fund's volatility. Monthly draws add up to the
    yearly draws of the same seed. They are shared, and so cannot be written to.
    """
    key = (tuple(importance), count, years, steps_per_year, tuple(seed))
    if (shocks := _latest.get(key)) is None:
        shocks = _drawn(importance, count, years, steps_per_year, seed, threads)
        shocks.flags.writeable = False
        if shocks.size <= _LARGEST_KEPT:
            for stale in list(_latest)[: 1 - _MOST_KEPT]:
                _latest.pop(stale, None)
            _latest[key] = shocks
    return shocks


def _drawn(
    importance: Sequence[float],
    count: int,
    years: int,
    steps_per_year: int,
    seed: Sequence[int],
    threads: int,
) -> Floats:
    drivers = len(importance)
    components, sizes = _principal_components(years)
    place = np.argsort(np.argsort(-np.outer(importance, sizes).ravel(), kind="stable"))
    shocks = np.empty((drivers, years * steps_per_year, count))

    def fill(batch: tuple[int, int, int]) -> None:
        start, replicates, size = batch
        random, pairs = np.random.Generator(np.random.SFC64([start, *seed])), (size + 1) // 2
        scores = _orthogonal_normals(random, replicates, drivers * years, pairs)[:, place]
        half = np.moveaxis(components @ scores.reshape(replicates, drivers, years, pairs), 0, 2)
        if steps_per_year > 1:
            half = _bridge(random, half, steps_per_year)
        own = shocks[:, :, start : start + replicates * size].reshape(*half.shape[:3], size)
        own[..., :pairs] = half
        np.negative(half[..., : size - pairs], out=own[..., pairs:])

    for_each(fill, _batches(count), threads)
    return shocks


def _batches(count: int) -> Iterator[tuple[int, int, int]]:
    """Replicates of one size, drawn together: their first scenario, their number and that size."""
    start = 0
    for size, run in groupby(replicate_sizes(count)):
        total = len(list(run))
        for done in range(0, total, BATCH):
            replicates = min(BATCH, total - done)
            yield start, replicates, size
            start += replicates * size


@cache
def _principal_components(years: int) -> tuple[Floats, Floats]:
    """Patterns of yearly shocks, in columns, and how much each moves a fund that is running off."""
    dates = np.arange(years)
    variances, patterns = np.linalg.eigh(np.exp(-np.maximum.outer(dates, dates) / RUN_OFF_YEARS))
    signs = np.sign(patterns[np.abs(patterns).argmax(axis=0), dates])
    return patterns * signs, np.sqrt(variances)


def _orthogonal_normals(
    random: np.random.Generator, replicates: int, dimensions: int, points: int
) -> Floats:
    """(replicates, dimensions, points): Gaussian points, orthogonal within each block of `points`
    dimensions. A uniformly random direction times a chi-distributed length is standard normal."""
    width = min(dimensions, points)
    shape = (replicates, -(-dimensions // width), points)
    directions, triangle = np.linalg.qr(random.standard_normal((*shape, width)))
    directions *= np.copysign(1.0, np.diagonal(triangle, axis1=2, axis2=3))[:, :, None, :]
    # One length from each run of sorted candidates: they are stratified, and each is still chi.
    candidates = np.sort(random.chisquare(points, (*shape[:2], points * CANDIDATES_PER_STRATUM)))
    ranks = random.integers(CANDIDATES_PER_STRATUM, size=shape)
    ranks += CANDIDATES_PER_STRATUM * np.arange(points)
    directions *= np.sqrt(random.permuted(np.take_along_axis(candidates, ranks, 2), axis=2))[
        ..., None
    ]
    normals: Floats = directions.swapaxes(2, 3).reshape(replicates, -1, points)
    return normals[:, :dimensions]


def _bridge(random: np.random.Generator, yearly: Floats, steps_per_year: int) -> Floats:
    """Split each year's shock into independent steps: a Brownian bridge."""
    drivers, years, *points = yearly.shape
    steps = random.standard_normal((drivers, years, steps_per_year, *points))
    steps += (yearly / np.sqrt(steps_per_year) - steps.mean(axis=2))[:, :, None]
    return steps.reshape(drivers, years * steps_per_year, *points)
