"""The portfolios of one window and horizon: the frontier, and those that have a name."""

from dataclasses import dataclass, replace

import numpy as np

from perenne.arrays import Floats
from perenne.calibration import bootstrap
from perenne.calibration.allocation.estimates import Estimated
from perenne.calibration.allocation.frontier import Problem
from perenne.calibration.allocation.moments import moments, ratio_rate
from perenne.calibration.allocation.settings import AllocationSettings, Choice
from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne.results import Progress

BLOCK = 6
"""Months are resampled in runs, since turbulent ones come together."""
_COARSE_POINTS = 5


@dataclass(frozen=True, eq=False)
class Solved:
    """A problem, `limited` or free of climate limits, with its portfolios."""

    window: Estimated
    horizon: int
    limited: bool
    problem: Problem
    rate: float
    """That of the ratio."""
    frontier: Floats
    named: dict[str, Floats]


def solve(
    window: Estimated, horizon: int, limited: bool, problem: Problem, settings: AllocationSettings
) -> Solved:
    rate, frontier = ratio_rate(settings, horizon), problem.frontier(settings.points)
    named = {"minimum_risk": frontier[0]}
    if (best := problem.best_ratio(rate, frontier)) is not None:
        named["best_ratio"] = best
    return Solved(window, horizon, limited, problem, rate, frontier, named)


def chosen_weights(solved: Solved, choice: Choice) -> Floats:
    if (target := choice.target_return) is not None:
        if target > (most := solved.problem.highest_return):
            cause = Message(
                "cannot hold together with the limits, which allow at most {most:.4%}", most=most
            )
            raise InputError(Fault("study", cause, None, "choice.target_return", f"{target:g}"))
        return _on_target(solved.problem, target)
    if choice.portfolio not in solved.named:
        cause = Message(
            "has no meaning here: no portfolio's expected return is above the ratio's rate; set "
            "returns.rate or returns.premium"
        )
        raise InputError(Fault("study", cause, None, "choice.portfolio", choice.portfolio))
    return solved.named[choice.portfolio]


def resampled_weights(
    solved: Solved, settings: AllocationSettings, progress: Progress
) -> list[Floats]:
    """The chosen portfolio, estimated and solved again on each resample of its window's months.

    A resample in which no such portfolio exists gives none.
    """
    window, random, found = solved.window, np.random.default_rng(settings.seed), []
    assert window.indices is not None
    for done in range(settings.bootstrap):
        progress(done / settings.bootstrap, "Bootstrapping the weights")
        indices = window.indices.at(bootstrap.blocks(len(window.indices.dates), BLOCK, random))
        try:
            drawn = Estimated.of(window.name, window.members, indices, window.supplied)
            means, covariance = moments(drawn, solved.horizon, settings)
        except InputError:
            continue
        problem = replace(solved.problem, means=means, covariance=covariance)
        if (weights := _like_chosen(problem, solved.rate, settings.choice)) is not None:
            found.append(weights)
    return found


def _like_chosen(problem: Problem, rate: float, choice: Choice) -> Floats | None:
    if (target := choice.target_return) is not None:
        return _on_target(problem, target) if target <= problem.highest_return else None
    if choice.portfolio == "minimum_risk":
        return problem.least_cost()
    return problem.best_ratio(rate, problem.frontier(_COARSE_POINTS), tolerance=1e-2)


def _on_target(problem: Problem, target: float) -> Floats:
    """A target below the return of the least risk is met by that portfolio."""
    least = problem.least_cost()
    return least if target <= least @ problem.means else problem.least_cost(target)
