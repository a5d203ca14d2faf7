"""The search against fine grids."""

import itertools

import numpy as np
import polars as pl
import pytest

from perenne.steering.optimisation.search import Goal, frontier, search
from perenne.steering.optimisation.trials import tried
from perenne.studies import optimisation


def cliff(random):
    """A return that rises with both levers, and a ratio that falls, and jumps along a line."""
    gain, risk, normal = random.uniform(0.3, 1, 2), random.uniform(0.3, 1, 2), random.normal(size=2)

    def scores(points):
        ratio = 2.4 - np.hypot(*(points * risk).T) - 0.15 * ((points - 0.5) @ normal > 0)
        return np.column_stack([points @ gain, ratio])

    return scores


def searched(scores, goal, count=100):
    found = []
    search(
        lambda batch: found.append(scores(batch)) or found[-1], np.array([0.2, 0.2]), goal, count, 1
    )
    return np.vstack(found)


@pytest.mark.parametrize("seed", range(8))
def test_it_finds_the_best_of_ten_thousand_points_across_a_jump(seed):
    scores = cliff(np.random.default_rng(seed))
    grid = scores(np.array(list(itertools.product(np.linspace(0, 1, 101), repeat=2))))
    goal = Goal(float(np.median(grid[:, 1])))
    found = searched(scores, goal)
    aim, ratio = found[goal.best(found)]
    assert len(found) <= 100
    assert ratio >= goal.floor
    assert aim >= grid[grid[:, 1] >= goal.floor, 0].max() - 0.01 * np.ptp(grid[:, 0])
    best = found[frontier(found)]
    assert not any(
        ((found >= point).all(axis=1) & (found > point).any(axis=1)).any() for point in best
    )
    for floor in np.quantile(grid[:, 1], [0, 0.25, 0.75]):
        gap = grid[grid[:, 1] >= floor, 0].max() - best[best[:, 1] >= floor, 0].max()
        assert gap < 0.15 * np.ptp(grid[:, 0])


def test_it_finds_the_best_point_of_a_grid_on_two_levers_of_a_fund(fund):
    changes = {
        "kind": "optimisation",
        "aim": "solvency_ratio",
        "scenarios.count": 8,
        "scenarios.years": 5,
    }
    changes |= {"levers.allocation.equity": [0.05, 0.14], "levers.duration": [6.5, 8.5]}
    study, inputs = fund.study(changes | {"scenarios.seed": 2})  # the search's own scenarios
    trials, _ = optimisation._posed(study.settings, inputs)
    trials.years.clear()
    points = itertools.product(np.linspace(0.05, 0.14, 9), np.linspace(6.5, 8.5, 9))
    grid = pl.DataFrame(tried(trials, point)["figures"] for point in points)
    best = grid.filter(pl.col("portfolio_turnover") <= 0.06)["solvency_ratio"].max()
    assert best < grid["solvency_ratio"].max() - 0.05  # so the limit binds

    metrics = fund.run(changes | {"limits.portfolio_turnover": 0.06, "search.points": 30}).metrics
    assert metrics["portfolio_turnover"] <= 0.06
    gain = metrics["solvency_ratio_searched"] - metrics["solvency_ratio_today"]
    assert gain >= best - trials.today.figures.solvency_ratio > 0
