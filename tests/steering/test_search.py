"""The search against fine grids."""

import itertools

import numpy as np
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


def searched(scores, goal, count=60):
    found = []
    search(
        lambda batch: found.append(scores(batch)) or found[-1], np.array([0.2, 0.2]), goal, count, 1
    )
    return np.vstack(found)


@pytest.mark.parametrize("seed", range(12))
def test_it_finds_the_best_of_ten_thousand_points_across_a_jump(seed):
    scores = cliff(np.random.default_rng(seed))
    grid = scores(np.array(list(itertools.product(np.linspace(0, 1, 101), repeat=2))))
    goal = Goal(float(np.median(grid[:, 1])))
    found = searched(scores, goal)
    aim, ratio = found[goal.best(found)]
    assert len(found) <= 60
    assert ratio >= goal.floor
    assert aim >= grid[grid[:, 1] >= goal.floor, 0].max() - 0.01 * np.ptp(grid[:, 0])
    best = found[frontier(found)]
    assert not any(
        ((found >= point).all(axis=1) & (found > point).any(axis=1)).any() for point in best
    )
    assert np.ptp(best[:, 1]) > 0.9 * np.ptp(grid[:, 1])


def test_it_finds_the_best_point_of_a_grid_on_two_levers_of_a_fund(fund):
    changes = {
        "kind": "optimisation",
        "aim": "shareholder_value",
        "scenarios.count": 8,
        "scenarios.years": 5,
    }
    changes |= {
        "levers.allocation.equity": [0.02, 0.3],
        "levers.duration": [4.0, 9.0],
        "search.margin": 0.0,
    }
    study, inputs = fund.study(changes)
    actual, _ = optimisation._posed(study.settings, inputs)
    seen, _ = optimisation._posed(fund.study(changes | {"scenarios.seed": 2})[0].settings, inputs)
    seen.years.clear()
    today, drawn = (each.figures(each.today) for each in (actual, seen))
    points = itertools.product(np.linspace(0.02, 0.3, 11), np.linspace(4, 9, 9))
    names = ("solvency_ratio", "shareholder_value")
    grid = np.array(
        [
            [f[n] - drawn[n] + today[n] for n in names]
            for p in points
            for f in [tried(seen, p)["figures"]]
        ]
    )
    free = grid[grid[:, 1].argmax(), 0]
    floor = (free + grid[:, 0].max()) / 2
    assert floor > free + 0.05  # so the limit binds

    result = fund.run(changes | {"limits.solvency_ratio": floor, "search.points": 40})
    chosen = result.tables["optimisation_points"].filter("chosen").row(0, named=True)
    assert chosen["solvency_ratio"] >= floor
    assert chosen["shareholder_value"] >= grid[grid[:, 0] >= floor, 1].max() - 1e-3 * np.ptp(
        grid[:, 1]
    )
