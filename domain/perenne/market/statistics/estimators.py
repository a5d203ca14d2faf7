"""Estimates from histories and samples, with their intervals.

Observations run down the rows, oldest first; each column is one series.
"""

import datetime
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike, NDArray

from perenne.arrays import Floats
from perenne.market.statistics.correlation import correlation_of

Dates = NDArray[np.datetime64]


@dataclass(frozen=True, eq=False)
class Interval:
    """An estimate and its confidence interval, each of the same shape."""

    estimate: Floats
    low: Floats
    high: Floats


def normal_bound(level: float) -> float:
    """The z for which a standard normal lies within ±z with the probability `level`."""
    return NormalDist().inv_cdf((1 + level) / 2)


def log_returns(prices: Floats, periods: int = 1) -> Floats:
    """Over every run of `periods` periods; the runs overlap if that is more than one."""
    return np.log(prices[periods:] / prices[:-periods])


def in_window(
    dates: Dates, start: datetime.date | None, end: datetime.date | None
) -> NDArray[np.bool_]:
    """Which dates lie from `start` to `end`, both included."""
    first, last = np.datetime64(start or datetime.date.min), np.datetime64(end or datetime.date.max)
    inside: NDArray[np.bool_] = (dates >= first) & (dates <= last)
    return inside


def covariance(observations: Floats, periods_per_year: float = 1) -> Floats:
    """(series, series), unbiased and annualised."""
    centred = observations - observations.mean(axis=0)
    sums: Floats = np.einsum("ti,tj->ij", centred, centred)
    return sums * periods_per_year / (len(observations) - 1)


def volatility(returns: Floats, periods_per_year: float = 1, level: float = 0.95) -> Interval:
    """The annualised standard deviation of each series."""
    estimate = returns.std(axis=0, ddof=1) * np.sqrt(periods_per_year)
    return volatility_interval(estimate, len(returns), level)


def volatility_interval(estimate: ArrayLike, observations: int, level: float = 0.95) -> Interval:
    """The chi-square interval, which assumes independent normal returns."""
    from scipy.special import chdtri

    freedom = observations - 1
    low, high = np.sqrt(freedom / chdtri(freedom, [(1 - level) / 2, (1 + level) / 2]))
    values = np.asarray(estimate, dtype=np.float64)
    return Interval(values, values * low, values * high)


def rolling_volatility(returns: Floats, window: int, periods_per_year: float = 1) -> Floats:
    """One row for each run of `window` returns; the last row is the latest."""
    runs = np.lib.stride_tricks.sliding_window_view(returns, window, axis=0)
    deviations: Floats = runs.std(axis=-1, ddof=1) * np.sqrt(periods_per_year)
    return deviations


def correlation(returns: Floats, level: float = 0.95) -> Interval:
    """Pearson's matrix."""
    return correlation_interval(correlation_of(covariance(returns)), len(returns), level)


def correlation_interval(estimate: ArrayLike, observations: int, level: float = 0.95) -> Interval:
    """Fisher's interval, which needs four observations."""
    values = np.asarray(estimate, dtype=np.float64)
    centre = np.arctanh(np.clip(values, -1 + 1e-15, 1 - 1e-15))
    half_width = normal_bound(level) / np.sqrt(observations - 3)
    return Interval(values, np.tanh(centre - half_width), np.tanh(centre + half_width))


def shrunk_correlation(returns: Floats) -> tuple[Floats, float]:
    """Correlations drawn towards their mean, for short histories, and the weight of that mean.

    The weight is the estimates' summed variance over their summed squared distance from the mean,
    at most one. The variance of each is that of normal returns.
    """
    matrix = correlation_of(covariance(returns))
    pairs = matrix[np.triu_indices(len(matrix), 1)]
    if len(pairs) < 2:
        return matrix, 0.0
    noise = ((1 - pairs**2) ** 2).sum() / (len(returns) - 1)
    weight = float(min(1.0, noise / max(((pairs - pairs.mean()) ** 2).sum(), 1e-300)))
    shrunk = (1 - weight) * matrix + weight * pairs.mean()
    np.fill_diagonal(shrunk, 1.0)
    return shrunk, weight


def regression_slopes(regressors: Floats, cross: Floats) -> Floats:
    """(regressors, series): from their covariance and their covariance with each series.

    Regressors that repeat each other share their slope.
    """
    slopes: Floats = np.linalg.pinv(regressors, hermitian=True) @ cross
    return slopes


def quantile_ranks(observations: int, probability: float, level: float = 0.95) -> tuple[int, int]:
    """The ascending ranks that enclose a quantile. In a small sample they may lie outside it."""
    centre = observations * probability
    half_width = normal_bound(level) * np.sqrt(centre * (1 - probability))
    return int(np.floor(centre - half_width)), int(np.floor(centre + half_width))


def quantile(sample: Floats, probability: float, level: float = 0.95) -> Interval:
    """The empirical quantile of independent draws, between two order statistics.

    A bound is infinite where the sample is too small to give it.
    """
    if probability > 0.5:
        mirrored = quantile(-sample, 1 - probability, level)
        return Interval(-mirrored.estimate, -mirrored.high, -mirrored.low)
    ordered = np.sort(sample, axis=0)

    def at(rank: int) -> Floats:
        if 1 <= rank <= len(ordered):
            return np.asarray(ordered[rank - 1])
        return np.full(ordered.shape[1:], np.copysign(np.inf, rank - 1))

    low, high = quantile_ranks(len(ordered), probability, level)
    estimate = np.asarray(np.quantile(ordered, probability, axis=0))
    lower = np.minimum(at(min(low, len(ordered))), estimate)
    return Interval(estimate, lower, np.maximum(at(max(high, 1)), estimate))
