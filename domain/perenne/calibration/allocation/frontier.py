"""Portfolios of least risk within bounds, as convex programmes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from perenne.arrays import Floats
from perenne.market.statistics.correlation import cholesky
from perenne.messages import Message

TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Problem:
    """Weights add up to one and lie between `lower` and `upper`, which must allow that.

    The cost of weights w is their risk, sqrt(w' V w), plus `penalty` times w.
    """

    means: Floats
    covariance: Floats
    lower: Floats
    upper: Floats
    penalty: Floats

    def risk(self, weights: Floats) -> float:
        return float(np.sqrt(np.maximum(weights @ self.covariance @ weights, 0.0)))

    def ratio(self, weights: Floats, rate: float) -> float:
        return float((weights @ self.means - rate) / max(self.risk(weights), 1e-12))

    @property
    def highest_return(self) -> float:
        """The best sectors are filled first."""
        order = np.argsort(-self.means, kind="stable")
        room = (self.upper - self.lower)[order]
        weights = self.lower.copy()
        weights[order] += np.clip(1 - self.lower.sum() - (np.cumsum(room) - room), 0, room)
        return float(weights @ self.means)

    @cached_property
    def _scale(self) -> float:
        """The solver works best on variances near one."""
        return float(np.diag(self.covariance).mean())

    def least_cost(self, target: float | None = None) -> Floats:
        """With a `target`, among the portfolios of that expected return."""
        size = len(self.means)
        equal, levels = np.ones((1, size)), np.ones(1)
        if target is not None and (spread := np.ptp(self.means)) > 1e-12:
            centre = self.means.mean()
            equal = np.vstack([equal, (self.means - centre) / spread])
            levels = np.append(levels, (target - centre) / spread)
        rows = np.vstack([equal, np.eye(size), -np.eye(size)])
        limits = np.concatenate([levels, self.upper, -self.lower])
        if not self.penalty.any():
            found = _solve(self.covariance / self._scale, np.zeros(size), rows, limits, len(equal))
        else:
            # One more unknown, t, bounds the risk: (t, L' w) lies in the second-order cone.
            cone = np.zeros((size + 1, size + 1))
            cone[0, -1], cone[1:, :-1] = -1.0, -cholesky(self.covariance / self._scale).T
            rows = np.vstack([np.pad(rows, ((0, 0), (0, 1))), cone])
            linear = np.append(self.penalty / np.sqrt(self._scale), 1.0)
            found = _solve(
                0 * cone, linear, rows, np.pad(limits, (0, size + 1)), len(equal), size + 1
            )
        return self._tidied(found[:size])

    def _tidied(self, weights: Floats) -> Floats:
        """An interior-point solver stops just short of the bounds that bind."""
        at_lower, at_upper = weights < self.lower + TOLERANCE, weights > self.upper - TOLERANCE
        weights = np.where(at_lower, self.lower, np.where(at_upper, self.upper, weights))
        room = np.minimum(weights - self.lower, self.upper - weights)
        return weights + (1 - weights.sum()) * room / room.sum() if room.any() else weights

    def frontier(self, points: int) -> Floats:
        """(points, sectors): from the least cost to the highest return; one row if they meet."""
        first = self.least_cost()
        low, high = first @ self.means, self.highest_return
        if high - low < 1e-9:
            return first[None]
        targets = np.linspace(low, high - 1e-9 * (high - low), points)[1:]
        return np.array([first, *(self.least_cost(target) for target in targets)])

    def best_ratio(self, rate: float, frontier: Floats, tolerance: float = 1e-5) -> Floats | None:
        """The frontier's best return above `rate` for its risk; None if nothing beats the rate."""
        excess, size = self.means - rate, len(self.means)
        if (most := self.highest_return - rate) <= 1e-9:
            return None
        if self.penalty.any():
            return self._along(frontier, rate, tolerance)
        # With y = k w scaled to a fixed excess return, the best ratio is the least variance.
        rows = np.block(
            [
                [excess[None] / most, np.zeros((1, 1))],
                [np.ones((1, size)), -np.ones((1, 1))],
                [np.eye(size), -self.upper[:, None]],
                [-np.eye(size), self.lower[:, None]],
            ]
        )
        quadratic = np.pad(self.covariance / self._scale, (0, 1))
        found = _solve(quadratic, np.zeros(size + 1), rows, np.eye(len(rows))[0], 2)
        return self._tidied(found[:-1] / found[-1])

    def _along(self, frontier: Floats, rate: float, tolerance: float) -> Floats:
        """A penalised frontier has no such form: search between its best point's neighbours,
        to within the share `tolerance` of their distance."""
        from scipy.optimize import minimize_scalar

        best = int(np.argmax([self.ratio(weights, rate) for weights in frontier]))
        low, high = frontier[[max(best - 1, 0), min(best + 1, len(frontier) - 1)]] @ self.means
        if high <= low:
            return np.array(frontier[best])
        found = minimize_scalar(
            lambda target: -self.ratio(self.least_cost(target), rate),
            bounds=(low, high),
            options={"xatol": tolerance * (high - low)},
        )
        candidates: list[Floats] = [frontier[best], self.least_cost(found.x)]
        return max(candidates, key=lambda weights: self.ratio(weights, rate))


def _solve(
    quadratic: Floats, linear: Floats, rows: Floats, limits: Floats, equalities: int, cone: int = 0
) -> Floats:
    """Minimise x'Qx/2 + c'x. Rows are equalities, then upper limits, then a cone's coordinates."""
    import clarabel
    from scipy import sparse

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    cones: list[Any] = [
        clarabel.ZeroConeT(equalities),
        clarabel.NonnegativeConeT(len(rows) - equalities - cone),
    ]
    cones += [clarabel.SecondOrderConeT(cone)] if cone else []
    matrices = sparse.csc_matrix(np.triu(quadratic)), sparse.csc_matrix(rows)
    solution = clarabel.DefaultSolver(
        matrices[0], linear, matrices[1], limits, cones, settings
    ).solve()
    if str(solution.status) not in ("Solved", "AlmostSolved"):
        raise ArithmeticError(
            Message("the optimiser stopped with the status {status}", status=solution.status)
        )
    return np.array(solution.x)
