"""The Lee-Carter model: ln mu(x, t) = a(x) + b(x) k(t) + offset, with sum b = 1 and sum k = 0."""

from dataclasses import dataclass

import numpy as np

from perenne.arrays import Floats
from perenne.calibration.mortality.history import History, spans
from perenne.calibration.mortality.settings import Fit
from perenne.errors import Fault, InputError
from perenne.messages import Message

_TOLERANCE = 1e-10
_MOST_ITERATIONS = 5_000
_FEWEST_CELLS = 3


@dataclass(frozen=True, eq=False)
class LeeCarter:
    """`a` and `b` are by age, and `k` by year."""

    a: Floats
    b: Floats
    k: Floats
    converged: bool = True

    @property
    def log_rates(self) -> Floats:
        """(ages, years), without the offset."""
        return self.a[:, None] + np.outer(self.b, self.k)


def fit_lee_carter(history: History, fit: Fit, offset: Floats | float = 0.0) -> LeeCarter:
    """`offset` is (ages, years)."""
    seen = history.deaths > 0
    for key, labels, axis in ("ages", history.ages, 1), ("years", history.years, 0):
        sparse = seen.sum(axis=axis) < _FEWEST_CELLS
        if sparse.any():
            cause = Message(
                "the ages {span} have almost no deaths; leave them out"
                if key == "ages"
                else "the years {span} have almost no deaths; leave them out",
                span=spans(labels[sparse]),
            )
            raise InputError(Fault("study", cause, column=key))
    model = _least_squares(history.log_rates - offset)
    if fit == "poisson":
        model = _poisson(history.deaths, history.exposures * np.exp(offset), model)
    if abs(model.b.sum()) < 1e-6 * np.abs(model.b).sum():
        raise InputError(
            Fault("study", Message("the death rates have no trend that the ages share"))
        )
    b, k = model.b / model.b.sum(), model.k * model.b.sum()
    return LeeCarter(model.a + b * k.mean(), b, k - k.mean(), model.converged)


def deviance_residuals(history: History, log_rates: Floats) -> Floats:
    """Their squares add up to the Poisson deviance. NaN where there is no exposure."""
    expected = np.where(history.exposures > 0, history.exposures * np.exp(log_rates), np.nan)
    excess = history.deaths - expected
    deviance = 2 * (history.deaths * np.nan_to_num(history.log_rates - log_rates) - excess)
    residuals: Floats = np.sign(excess) * np.sqrt(np.maximum(deviance, 0))
    return residuals


def _least_squares(log_rates: Floats) -> LeeCarter:
    """Lee and Carter (1992). With empty cells, the same criterion on the others, by alternation."""
    seen = ~np.isnan(log_rates)
    a = np.nanmean(log_rates, axis=1)
    left, singular, right = np.linalg.svd(np.nan_to_num(log_rates - a[:, None]), False)
    model = LeeCarter(a, left[:, 0], singular[0] * right[0])
    if singular[0] < 1e-12:
        return LeeCarter(a, np.ones_like(a), np.zeros_like(model.k))
    if seen.all():
        return model
    for _ in range(_MOST_ITERATIONS):
        model, change = _newton_sweep(model, np.nan_to_num(log_rates - model.log_rates), 1.0 * seen)
        if change < _TOLERANCE:
            return model
    return LeeCarter(model.a, model.b, model.k, converged=False)


def _poisson(deaths: Floats, exposures: Floats, model: LeeCarter) -> LeeCarter:
    """Maximum likelihood (Brouhns, Denuit and Vermunt, 2002), by reweighted least squares."""
    for _ in range(_MOST_ITERATIONS):
        expected = exposures * np.exp(model.log_rates)
        working = np.divide(deaths - expected, expected, np.zeros_like(deaths), where=expected > 0)
        model, change = _newton_sweep(model, working, expected)
        if change < _TOLERANCE:
            return model
    return LeeCarter(model.a, model.b, model.k, converged=False)


def _newton_sweep(model: LeeCarter, residuals: Floats, weights: Floats) -> tuple[LeeCarter, float]:
    """Weighted least squares on each age's a and b, then on each year's k; and the largest move."""
    total = weights.sum(axis=1)
    mean_k = weights @ model.k / total
    centred = model.k - mean_k[:, None]
    spread = np.maximum((weights * centred**2).sum(axis=1), 1e-300)
    step_b = (weights * residuals * centred).sum(axis=1) / spread
    step_a = (weights * residuals).sum(axis=1) / total - step_b * mean_k
    moves = step_a[:, None] + np.outer(step_b, model.k)
    # Far from the optimum, a sparse age's full step can overshoot.
    damping = 1 / np.maximum(np.abs(moves).max(axis=1), 1)
    a, b = model.a + damping * step_a, model.b + damping * step_b
    step_k = b @ (weights * (residuals - damping[:, None] * moves)) / (b**2 @ weights)
    moved = LeeCarter(a, b, model.k + step_k)
    return moved, float(np.abs(moved.log_rates - model.log_rates).max())
