"""A search without derivatives, for a costly function that jumps.

Every point is valued in full, and only such values are ever compared. Between them, a radial
interpolation suggests where to look next, near the best point of each part of the frontier, at
several distances at once. A jump misleads it for a round, and is then among its data. Rounds have
a fixed size, so the points do not depend on the number of workers.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from perenne.arrays import Floats

AIM, AGAINST, SLACKS = 0, 1, slice(2, None)
"""The columns of scores. The frontier sets the first against the second, and both are better when
higher. Each slack is a share of its limit, negative where that is broken."""

ROUND = 8
LEVELS = 7
"""Parts of the frontier, its two ends included."""
_RADII, _RIVAL = (0.3, 0.08, 0.02), 0.08
"""Of each lever's range: how far to look from the best point, and from its rival."""
_APART = 0.04
"""Of the radius: the least distance from a point already taken."""
_HOPE = 4.0
_CANDIDATES, _ZOOMS = 400, (1.0, 0.3, 0.1, 0.03)
_DECIMALS = 5


@dataclass(frozen=True)
class Goal:
    """The highest score in `column`, with `AGAINST` at least at `floor`, which has that `scale`."""

    floor: float = -np.inf
    scale: float = 1.0
    column: int = AIM

    def shortfalls(self, scores: Floats) -> Floats:
        below = (self.floor - scores[:, AGAINST]).clip(0.0) / self.scale
        total: Floats = below + (-scores[:, SLACKS]).clip(0.0).sum(axis=1)
        return total

    def best(self, scores: Floats) -> int:
        """If no point meets the limits, the nearest. A tie goes to the first."""
        return int(np.lexsort((-scores[:, self.column], self.shortfalls(scores)))[0])


class _Look(NamedTuple):
    """Where to seek a goal. With `hope`, a point is guessed the better the less is known of it."""

    goal: Goal
    centre: Floats
    radius: float
    hope: float = 0.0


def frontier(scores: Floats) -> NDArray[np.bool_]:
    """The points that meet the slacks, and that no other such point beats on both counts."""
    found, highest = np.zeros(len(scores), bool), -np.inf
    for place in np.lexsort((-scores[:, AIM], -scores[:, AGAINST])):
        if (scores[place, SLACKS] >= 0).all() and scores[place, AIM] > highest:
            found[place], highest = True, scores[place, AIM]
    return found


def search(
    score: Callable[[Floats], Floats], start: Floats, goal: Goal, count: int, seed: int
) -> None:
    """Have at most `count` points of the unit cube scored, in batches."""
    random = np.random.default_rng(seed)
    points = _first_points(start, count, random)
    scores, turn = score(points), 0
    while len(points) < count:
        guess, batch = _interpolated(points, scores), points[:0]
        looks = list(_looks(points, scores, goal, turn, 1 - len(points) / count))
        for look in looks[: count - len(points)]:
            taken = np.vstack([points, batch])
            batch = np.vstack([batch, _suggested(guess, scores.std(axis=0), look, taken, random)])
        if not len(batch):
            return
        points, scores, turn = (
            np.vstack([points, batch]),
            np.vstack([scores, score(batch)]),
            turn + 1,
        )


def _first_points(start: Floats, count: int, random: np.random.Generator) -> Floats:
    """The start, each lever alone at each of its bounds, then points spread over the cube."""
    from scipy.stats import qmc

    alone = np.eye(len(start), dtype=bool)
    spread = qmc.Halton(len(start), rng=random).random(max(2, count // 8))
    points = np.vstack([start, np.where(alone, 0.0, start), np.where(alone, 1.0, start), spread])
    _, first = np.unique(points.round(_DECIMALS - 1), axis=0, return_index=True)
    chosen: Floats = points[np.sort(first)][:count]
    return chosen


def _interpolated(points: Floats, scores: Floats) -> Callable[[Floats], Floats]:
    """A little smoothing keeps it sound where two close points lie on either side of a jump."""
    from scipy.interpolate import RBFInterpolator

    guess: Callable[[Floats], Floats] = RBFInterpolator(
        points, scores, kernel="cubic", degree=1, smoothing=1e-9
    )
    return guess


def _looks(points: Floats, scores: Floats, goal: Goal, turn: int, left: float) -> Iterator[_Look]:
    """Those of one round: around the best point, around a rival that a jump may cut off from it,
    over the whole cube, and at some parts of the frontier in turn."""
    best = points[goal.best(scores)]
    yield from (_Look(goal, best, radius) for radius in _RADII)
    if (is_far := np.abs(points - best).max(axis=1) > 2 * _RIVAL).any():
        yield _Look(goal, points[is_far][goal.best(scores[is_far])], _RIVAL, _HOPE)
    yield _Look(goal, best, 1.0, _HOPE)
    ends = Goal(), Goal(column=AGAINST)
    low, high = (scores[each.best(scores), AGAINST] for each in ends)
    inner = (Goal(floor, goal.scale) for floor in np.linspace(low, high, LEVELS)[1:-1])
    parts, each = [*ends, *inner], ROUND - len(_RADII) - 2
    for number in range(turn * each, (turn + 1) * each):
        part = parts[number % LEVELS]
        yield _Look(part, points[part.best(scores)], 0.1 + 0.7 * left)


def _suggested(
    guess: Callable[[Floats], Floats],
    spreads: Floats,
    look: _Look,
    taken: Floats,
    random: np.random.Generator,
) -> Floats:
    """The best guess that is not too near a point already taken, if there is one.

    Half of the candidates move only some levers, which finds the corners and the cheap trades.
    """
    from scipy.spatial.distance import cdist

    goal, centre, radius, hope = look
    best, shape = taken[:0], (_CANDIDATES, len(centre))
    for zoom in _ZOOMS:
        moves = random.uniform(-1, 1, shape) * radius * zoom
        moves[::2] *= random.random(moves[::2].shape) < 0.5
        near = ((best[0] if len(best) else centre) + moves).clip(centre - radius, centre + radius)
        candidates = np.vstack([best, near.clip(0.0, 1.0).round(_DECIMALS)])
        gaps = cdist(candidates, taken).min(axis=1)
        if (is_new := gaps > radius * _APART).any():
            hoped = guess(candidates[is_new]) + np.outer(hope * gaps[is_new] / len(centre), spreads)
            best = candidates[is_new][[goal.best(hoped)]]
    return best
