"""Smith-Wilson interpolation and extrapolation, as in EIOPA's technical documentation.

With w = ln(1 + UFR) and cash-flow dates u, the price of one euro paid at t is

    P(t) = exp(-w t) (1 + H(t, u) Qb)
    H(t, u) = alpha min(t, u) - exp(-alpha max(t, u)) sinh(alpha min(t, u))

Qb is the calibration vector that EIOPA publishes each month.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from perenne.market.curve import Curve, Floats

ALPHA_STEPS = 1_000_000
"""Alpha is a whole number of millionths."""

_STRIDE = 2_000
_MATCH = 1e-5


class CurveError(ValueError):
    """The market rates admit no curve."""


@dataclass(frozen=True)
class Convergence:
    """At `maturity`, the forward intensity must lie within `tolerance` of its limit."""

    maturity: float
    tolerance: float
    least_alpha: float


@dataclass(frozen=True, eq=False)
class Instruments:
    """`flows[i, j]` is what instrument i, worth `prices[i]`, pays at `dates[j]`."""

    dates: Floats
    flows: Floats
    prices: Floats

    @classmethod
    def par_swaps(cls, tenors: ArrayLike, rates: ArrayLike) -> "Instruments":
        """Swaps with annual coupons, for tenors in whole years."""
        ends = np.asarray(tenors, dtype=np.float64)[:, None]
        dates = np.arange(1.0, ends.max() + 1)
        flows = np.asarray(rates, dtype=np.float64)[:, None] * (dates <= ends) + (dates == ends)
        return cls(dates, flows, np.ones(len(ends)))

    @classmethod
    def zero_coupons(cls, curve: Curve) -> "Instruments":
        """One bond for each maturity of a curve."""
        return cls(curve.maturities, np.eye(len(curve.spot)), curve.discount(curve.maturities))


@dataclass(frozen=True, eq=False)
class SmithWilson:
    """A calibrated curve: `vector` is Qb, with one value for each of `dates`."""

    dates: Floats
    vector: Floats
    ufr: float
    alpha: float

    def curve(self, years: int = 150) -> Curve:
        times = np.arange(1.0, years + 1)
        heart = _heart(times, self.dates, self.alpha)
        prices = (1 + self.ufr) ** -times * (1 + heart @ self.vector)
        if not np.all(prices > 0):
            raise CurveError("Smith-Wilson gives a negative discount factor on these rates")
        return Curve.from_prices(prices)

    def gap(self, maturity: float) -> float:
        """The forward intensity less its limit, at a maturity beyond the last cash flow."""
        tail = np.exp(-self.alpha * maturity) * (np.sinh(self.alpha * self.dates) @ self.vector)
        return float(-self.alpha * tail / (1 + self.alpha * (self.dates @ self.vector) - tail))


def fit(instruments: Instruments, ufr: float, alpha: float) -> SmithWilson:
    """The curve that reprices every instrument, for a given speed of convergence."""
    dates = instruments.dates
    flows = instruments.flows * (1 + ufr) ** -dates
    kernel = flows @ _heart(dates, dates, alpha) @ flows.T
    weights = np.linalg.solve(kernel, instruments.prices - flows.sum(axis=1))
    return SmithWilson(dates, flows.T @ weights, ufr, alpha)


def calibrate(instruments: Instruments, ufr: float, convergence: Convergence) -> SmithWilson:
    """The fit with the smallest alpha, to six decimals, that converges in time."""
    for model in _converging(lambda alpha: fit(instruments, ufr, alpha), convergence):
        return model
    raise CurveError("no alpha below 1 brings these rates to the ultimate forward rate")


def from_swap_vector(vector: Floats, convergence: Convergence) -> SmithWilson:
    """The curve of a vector fitted to annual swaps, published without its UFR or its alpha.

    Between the last two swaps only the longest pays, so there the vector falls by the UFR each
    year, and its last value tells that swap's rate. Alpha is where convergence starts and the
    curve gives that rate back.
    """
    if len(vector) < 4 or not vector[-3] * vector[-2] > 0:
        raise CurveError("this is not the calibration vector of annual swaps")
    ufr = round(float(vector[-3] / vector[-2]) - 1, 4)
    if not 0 < ufr < 0.1:
        raise CurveError("this is not the calibration vector of annual swaps")
    rate = vector[-2] / (vector[-1] * (1 + ufr) - vector[-2])
    return _matching(
        vector, ufr, convergence, lambda curve: abs(curve.par_rates(len(vector)) - rate)
    )


def from_adjusted_vector(
    vector: Floats, basic: SmithWilson, convergence: Convergence
) -> SmithWilson:
    """The curve of a vector fitted to the liquid rates of `basic` plus a constant."""
    liquid = basic.curve(len(vector)).spot
    return _matching(vector, basic.ufr, convergence, lambda curve: np.ptp(curve.spot - liquid))


def _matching(
    vector: Floats, ufr: float, convergence: Convergence, mismatch: Callable[[Curve], Any]
) -> SmithWilson:
    dates = np.arange(1.0, len(vector) + 1)
    for model in _converging(lambda alpha: SmithWilson(dates, vector, ufr, alpha), convergence):
        with suppress(CurveError):
            if mismatch(model.curve(len(vector))) < _MATCH:
                return model
    raise CurveError("no alpha fits this calibration vector")


def _heart(times: Floats, dates: Floats, alpha: float) -> Floats:
    low, high = np.minimum.outer(times, dates), np.maximum.outer(times, dates)
    heart: Floats = alpha * low - np.exp(-alpha * high) * np.sinh(alpha * low)
    return heart


def _converging(
    candidate: Callable[[float], SmithWilson], convergence: Convergence
) -> Iterator[SmithWilson]:
    """The model at each alpha where convergence starts, slowest first.

    A gap that changes sign within a stride has passed through the tolerance on its way.
    """

    def side(steps: int) -> int:
        gap = candidate(steps / ALPHA_STEPS).gap(convergence.maturity)
        return 0 if abs(gap) <= convergence.tolerance else 1 if gap > 0 else -1

    least = round(convergence.least_alpha * ALPHA_STEPS)
    before = side(least)
    if before == 0:
        yield candidate(least / ALPHA_STEPS)
    for end in range(least + _STRIDE, ALPHA_STEPS, _STRIDE):
        after = side(end)
        if before not in (0, after):
            low, high = end - _STRIDE, end
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if side(middle) == before else (low, middle)
            if side(high) == 0:
                yield candidate(high / ALPHA_STEPS)
        before = after
