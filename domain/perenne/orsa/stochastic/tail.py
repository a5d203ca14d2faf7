"""The 99.5% quantile of losses that are each estimated by simulation.

All paths are valued on the same inner scenarios. Their error is thus mostly one that they share,
which no number of paths would average out. So the tail is valued again on more, and what is left of
that error widens the interval.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from perenne.arrays import Floats
from perenne.market.statistics import exact_intervals
from perenne.market.statistics.exact_intervals import Estimate
from perenne.market.statistics.student import student_bound
from perenne.market.statistics.value_at_risk import TAIL
from perenne.solvency.precision import jackknife_error

FEWEST, MOST_NEAR = 5, 20
"""Of the paths around the quantile, whose losses are split by risk."""
SPARE, MOST_REFINED = 1.25, 4
"""Multiples of the paths that the interval rests on: refined at first, and at most."""
MARGIN = 3.0
"""Standard deviations by which refining could raise a loss that was only screened."""


def depth(paths: int) -> int:
    """How many of the worst paths the quantile, its interval and its split rest on."""
    lowest, _ = exact_intervals.enclosing_ranks(paths, 1 - TAIL)
    return min(paths, max(FEWEST, paths + 1 - lowest))


def first_refined(paths: int) -> int:
    return min(paths, math.ceil(SPARE * depth(paths)))


def near_count(paths: int) -> int:
    return min(MOST_NEAR, depth(paths))


@dataclass(frozen=True, eq=False)
class Tail:
    """Paths count from zero here."""

    screened: Floats
    refined: dict[int, float]
    is_enclosed: bool
    """Whether no other path is likely to belong among the worst."""

    def with_losses(self, losses: dict[int, float]) -> Floats:
        """Those of all paths. The others move as these do on average, and stay out of the tail."""
        paths, own = list(losses), np.array(list(losses.values()))
        found: Floats = self.screened + (own - self.screened[paths]).mean()
        found = np.minimum(found, np.sort(own)[-depth(len(found))])
        found[paths] = own
        return found

    @property
    def near(self) -> list[int]:
        """The paths whose ranks are nearest to the quantile's."""
        worst = sorted(self.refined, key=lambda path: (-self.refined[path], path))
        distances = np.abs(np.arange(len(worst)) + 0.5 - TAIL * len(self.screened))
        nearest = np.argsort(distances, kind="stable")[: near_count(len(self.screened))]
        return sorted(worst[place] for place in nearest)

    def quantile(self, left_out: dict[int, Floats]) -> tuple[Estimate, float]:
        """With the half-width that the inner scenarios alone give its interval. `left_out` has
        each refined path's loss without each group of them."""
        shared = np.mean([left_out[path] for path in self.near], axis=0)
        inner = student_bound(max(1, len(shared) - 1), 0.05) * jackknife_error(shared)
        outer = exact_intervals.quantile(self.with_losses(self.refined), 1 - TAIL)
        return outer.widened(inner, inner), inner


def refined_tail(screened: Floats, refine: Callable[[list[int]], dict[int, float]]) -> Tail:
    """Refine the worst, then any that could overtake them, given how far refining moves a loss."""
    order = np.argsort(-screened, kind="stable").tolist()
    needed, count = depth(len(order)), first_refined(len(order))
    most, refined = min(len(order), MOST_REFINED * count), dict[int, float]()
    while True:
        refined |= refine(order[len(refined) : count])
        refined = {path: refined[path] for path in order[:count]}
        losses = np.array(list(refined.values()))
        moves = losses - screened[order[:count]]
        reach = max(moves.max(), moves.mean() + MARGIN * moves.std())
        bar = np.sort(losses)[-needed] + 1e-9 * np.abs(losses).max()
        wanted = int(np.count_nonzero(screened + reach > bar))
        if wanted <= count or count == most:
            return Tail(screened, refined, wanted <= count)
        count = min(wanted, most)
