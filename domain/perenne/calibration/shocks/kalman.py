"""Factor loadings that follow a random walk, filtered for many series at once.

    y_t = x_t' B_t + e_t,  var(e) = V        B_t = B_(t-1) + u_t,  var(u) = diag(W)

`regressors` is (dates, factors), with a first column of ones. `returns` is (dates, series), with
NaN where a series has no value. In every other array, the series run along the last axis.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from perenne.arrays import Floats
from perenne.market.statistics.regression import least_squares

_STARTS = (0.25, 1.5)
"""First guesses of each coefficient's step, in standard errors of its least-squares estimate."""
_MOST_STEPS = 150
_FLAT = 1e-4
_LEAST_NOISE = 1e-8


@dataclass(frozen=True, eq=False)
class Filtered:
    """`precisions` is 1/F, and like `errors` and `gains` is zero where there is no value."""

    states: Floats
    """(dates, factors, series): given the values up to each date."""
    gains: Floats
    errors: Floats
    precisions: Floats
    log_likelihood: Floats


def _started(returns: Floats) -> NDArray[np.bool_]:
    return np.logical_or.accumulate(~np.isnan(returns), axis=0)


def kalman_filter(
    regressors: Floats, returns: Floats, state: Floats, covariance: Floats, variances: Floats
) -> Filtered:
    """From the `state` before a series' first value. `variances` stacks V, then W."""
    seen, values, started = ~np.isnan(returns), np.nan_to_num(returns), _started(returns)
    states, gains = np.empty((2, len(returns), *state.shape))
    errors, precisions = np.empty((2, *returns.shape))
    covariance, diagonal = covariance.copy(), np.arange(len(state))
    for t, x in enumerate(regressors):
        covariance[diagonal, diagonal] += variances[1:] * started[t]
        loading = x @ covariance
        precisions[t] = seen[t] / (x @ loading + variances[0])
        errors[t] = (values[t] - x @ state) * seen[t]
        gains[t] = loading * precisions[t]
        states[t] = state = state + gains[t] * errors[t]
        covariance -= gains[t][:, None] * loading
    logs = np.log(np.where(seen, precisions / (2 * np.pi), 1.0))
    return Filtered(
        states, gains, errors, precisions, (logs - errors**2 * precisions).sum(axis=0) / 2
    )


def score(regressors: Floats, returns: Floats, filtered: Filtered) -> Floats:
    """The likelihood's derivatives in V and W, by the disturbance smoother's backward pass."""
    factors, count = filtered.states.shape[1:]
    r, n = np.zeros((factors, count)), np.zeros((factors, factors, count))
    slopes, started, diagonal = (
        np.zeros((factors + 1, count)),
        _started(returns),
        np.arange(factors),
    )
    for t in reversed(range(len(returns))):
        x, gain, precision = regressors[t][:, None], filtered.gains[t], filtered.precisions[t]
        pulled = (n * gain).sum(axis=1)
        u = filtered.errors[t] * precision - (gain * r).sum(axis=0)
        d = precision + (gain * pulled).sum(axis=0)
        r += x * u
        half = x[:, None] * (x * d / 2 - pulled)
        n += half + half.swapaxes(0, 1)
        slopes[0] += u**2 - d
        slopes[1:] += (r**2 - n[diagonal, diagonal]) * started[t]
    return slopes / 2


@dataclass(frozen=True, eq=False)
class KalmanFit:
    filtered: Filtered
    variances: Floats
    converged: NDArray[np.bool_]


def fit_kalman(regressors: Floats, returns: Floats) -> KalmanFit:
    """V and W of greatest likelihood, the filter starting from the least-squares fit.

    Each series has its own BFGS search from two starts, and all advance in step. The unknowns are
    standard deviations, so that a constant coefficient is an ordinary maximum and not a limit.
    """
    start, count = least_squares(regressors, returns), returns.shape[1]
    noise = np.maximum(start.residual_variance, 1e-14)
    scales = np.vstack([noise, np.maximum(start.standard_errors**2, 1e-16)])
    series = np.tile(np.arange(count), len(_STARTS))

    def variances(points: Floats, own: NDArray[np.int64]) -> Floats:
        found: Floats = points.T**2 * scales[:, own]
        found[0] += _LEAST_NOISE * noise[own]
        return found

    def filtered(points: Floats, own: NDArray[np.int64]) -> Filtered:
        first = start.coefficients.take(own, -1), start.covariance.take(own, -1)
        return kalman_filter(regressors, returns.take(own, -1), *first, variances(points, own))

    def cost(points: Floats, own: NDArray[np.int64]) -> tuple[Floats, Floats]:
        run = filtered(points, own)
        slopes = score(regressors, returns.take(own, -1), run) * scales[:, own]
        return -run.log_likelihood, -2 * points * slopes.T

    points = np.repeat([[1.0, *[step] * regressors.shape[1]] for step in _STARTS], count, axis=0)
    costs, slopes = cost(points, series)
    inverses = np.tile(np.eye(points.shape[1]) * 0.1, (len(series), 1, 1))
    inverses[:, 0, 0] = 0.5 / start.observations[series]
    lengths = np.ones(len(series))
    for _ in range(_MOST_STEPS):
        active = np.flatnonzero((np.abs(slopes).max(axis=1) > _FLAT) & (lengths > 1e-8))
        if not len(active):
            break
        steps = -np.einsum("sij,sj->si", inverses[active], slopes[active])
        steps *= (lengths[active] / np.maximum(1.0, np.abs(steps).max(axis=1)))[:, None]
        tried, new_slopes = cost(points[active] + steps, series[active])
        better = tried <= costs[active] + 1e-4 * (steps * slopes[active]).sum(axis=1)
        lengths[active] = np.where(better, 1.0, lengths[active] / 4)
        moved = active[better]
        inverses[moved] = _updated(
            inverses[moved], steps[better], new_slopes[better] - slopes[moved]
        )
        points[moved] += steps[better]
        costs[moved], slopes[moved] = tried[better], new_slopes[better]
    own = np.arange(count)
    best = costs.reshape(len(_STARTS), count).argmin(axis=0) * count + own
    converged = np.abs(slopes[best]).max(axis=1) < 100 * _FLAT
    return KalmanFit(filtered(points[best], own), variances(points[best], own), converged)


def _updated(inverses: Floats, steps: Floats, changes: Floats) -> Floats:
    """The BFGS inverse Hessians. Where the cost curves downwards, the next step is longer."""
    curvature = (steps * changes).sum(axis=1)[:, None, None]
    convex = curvature > 1e-14
    weight = 1 / np.where(convex, curvature, 1.0)
    left = np.eye(steps.shape[1]) - weight * steps[:, :, None] * changes[:, None, :]
    new = left @ inverses @ left.swapaxes(1, 2) + weight * steps[:, :, None] * steps[:, None, :]
    return np.where(convex, new, 2 * inverses)
