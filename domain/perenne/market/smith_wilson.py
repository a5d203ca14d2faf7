"""Smith-Wilson interpolation and extrapolation, as in EIOPA's technical documentation.

With w = ln(1 + UFR) and cash-flow dates u, the price of one euro paid at t is

    P(t) = exp(-w t) (1 + H(t, u) Qb)
    H(t, u) = alpha min(t, u) - exp(-alpha max(t, u)) sinh(alpha min(t, u))

Qb is the calibration vector that EIOPA publishes each month.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from perenne.arrays import Floats
from perenne.market.curve import Curve
from perenne.messages import Message

ALPHA_STEPS = 1_000_000
"""Alpha is a whole number of millionths."""

_STRIDE = 2_000
_PRICE_MATCH = 2e-5
_FORWARD_STEP = 0.02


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

    def prices(self, years: int) -> Floats:
        times = np.arange(1.0, years + 1)
        heart = _heart(times, self.dates, self.alpha)
        prices: Floats = (1 + self.ufr) ** -times * (1 + heart @ self.vector)
        return prices

    def curve(self, years: int = 150) -> Curve:
        prices = self.prices(years)
        if not np.all(prices > 0):
            raise CurveError(
                Message("Smith-Wilson gives a negative discount factor on these rates")
            )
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

    def side(alpha: float) -> int:
        gap = fit(instruments, ufr, alpha).gap(convergence.maturity)
        return 0 if abs(gap) <= convergence.tolerance else 1 if gap > 0 else -1

    least = convergence.least_alpha
    for alpha in itertools.chain([least], _changes(side, least)):
        if side(alpha) == 0:
            return fit(instruments, ufr, alpha)
    raise CurveError(Message("no alpha below 1 brings these rates to the ultimate forward rate"))


def from_swap_vector(
    vector: Floats, convergence: Convergence, known_ufr: float | None = None
) -> SmithWilson:
    """The curve of a vector fitted to annual swaps, published without its UFR or its alpha.

    Between two swaps only the longer ones pay, so there the vector falls by the UFR each year.
    After the last such years, its last value tells the longest swap's rate, and alpha is what
    gives that rate back. With a swap in nearly every year, the UFR must be known.
    """
    with np.errstate(all="ignore"):
        falls = vector[:-2] / vector[1:-1] - 1
    between = (falls > 0) & (falls < 0.1) & (np.abs(falls - falls.round(4)) < 2e-6)
    ufr = round(float(falls[between][-1]), 4) if between.any() else known_ufr
    if len(vector) < 4 or ufr is None:
        raise CurveError(Message("this is not the calibration vector of annual swaps"))
    if not between[-1]:
        return _converging(vector, ufr, convergence)
    rate = vector[-2] / (vector[-1] * (1 + ufr) - vector[-2])

    def errors(prices: Floats) -> Floats:
        return np.array([rate * prices.sum() + prices[-1] - 1])

    return _matching(vector, ufr, convergence, errors)


def from_adjusted_vector(
    vector: Floats, basic: SmithWilson, convergence: Convergence
) -> SmithWilson:
    """The curve of a vector fitted to the liquid rates of `basic` plus a constant."""
    liquid = basic.curve(len(vector))

    def errors(prices: Floats) -> Floats:
        adjustment = 1 / prices[0] - 1 - liquid.spot[0]
        return prices - Curve(liquid.spot + adjustment).discount(liquid.maturities)

    return _matching(vector, basic.ufr, convergence, errors)


def _converging(vector: Floats, ufr: float, convergence: Convergence) -> SmithWilson:
    """The model with the least alpha that converges in time, as its publisher chose it."""
    dates, least = np.arange(1.0, len(vector) + 1), convergence.least_alpha

    def converges(alpha: float) -> int:
        gap = SmithWilson(dates, vector, ufr, alpha).gap(convergence.maturity)
        return int(abs(gap) <= convergence.tolerance)

    alpha = least if converges(least) else next(_changes(converges, least), None)
    if alpha is not None:
        model = SmithWilson(dates, vector, ufr, alpha)
        prices = model.prices(len(dates))
        # A wrong value or a wrong UFR leaves no smooth curve: the vector's terms nearly cancel.
        if (prices > 0).all() and np.abs(np.diff(np.log(prices), 2)).max() < _FORWARD_STEP:
            return model
    raise CurveError(Message("no alpha fits this calibration vector"))


def _matching(
    vector: Floats, ufr: float, convergence: Convergence, errors: Callable[[Floats], Floats]
) -> SmithWilson:
    """The model that converges in time and whose liquid prices have no `errors`."""
    dates = np.arange(1.0, len(vector) + 1)

    def errors_at(alpha: float) -> Floats:
        return errors(SmithWilson(dates, vector, ufr, alpha).prices(len(dates)))

    start = convergence.least_alpha - _STRIDE / 2 / ALPHA_STEPS
    for after in _changes(lambda alpha: int(errors_at(alpha)[-1] > 0), start):
        before = round(after - 1 / ALPHA_STEPS, 6)
        error, alpha = min((np.abs(errors_at(alpha)).max(), alpha) for alpha in (before, after))
        model = SmithWilson(dates, vector, ufr, alpha)
        gap = abs(model.gap(convergence.maturity)) / convergence.tolerance
        at_least = abs(alpha - convergence.least_alpha) < 1e-5
        if error < _PRICE_MATCH and gap < 1.01 and (at_least or gap > 0.99):
            return model
    raise CurveError(Message("no alpha fits this calibration vector"))


def _heart(times: Floats, dates: Floats, alpha: float) -> Floats:
    low, high = np.minimum.outer(times, dates), np.maximum.outer(times, dates)
    heart: Floats = alpha * low - np.exp(-alpha * high) * np.sinh(alpha * low)
    return heart


def _changes(state: Callable[[float], int], start: float) -> Iterator[float]:
    """Each alpha, from `start` up to 1, at which the state is no longer what it was."""
    first = round(start * ALPHA_STEPS)
    before = state(first / ALPHA_STEPS)
    for end in range(first + _STRIDE, ALPHA_STEPS, _STRIDE):
        after = state(end / ALPHA_STEPS)
        if after != before:
            low, high = end - _STRIDE, end
            while high - low > 1:
                middle = (low + high) // 2
                same = state(middle / ALPHA_STEPS) == before
                low, high = (middle, high) if same else (low, middle)
            yield high / ALPHA_STEPS
        before = after
