"""Bootstrapping, and the extrapolation that applies from 2027 (Directive 2009/138/EC, Art. 77a).

Forward rates here are continuously compounded. With F the first smoothing point, w = ln(1 + UFR)
and LLFR the last liquid forward rate:

    f(F, F + h) = w + (LLFR - w) (1 - exp(-alpha h)) / (alpha h)
"""

import math
from collections.abc import Mapping

import numpy as np

from perenne.arrays import Floats
from perenne.market.curve import Curve
from perenne.market.smith_wilson import CurveError
from perenne.messages import Message

_FORWARD_RANGE = (-0.5, 1.0)


def bootstrap(swap_rates: Mapping[int, float]) -> Curve:
    """The curve of par swaps with annual coupons, with a constant forward between their tenors."""
    prices: Floats = np.ones(1)
    for tenor, rate in sorted(swap_rates.items()):
        prices = np.append(prices, _next_prices(prices, tenor, rate))
    return Curve.from_prices(prices[1:])


def _next_prices(known: Floats, tenor: int, rate: float) -> Floats:
    """The prices up to `tenor` that put one more swap at par. `known` starts at time 0."""
    years = range(1, tenor - len(known) + 2)
    annuity, last = float(known[1:].sum()), float(known[-1])

    def above_par(forward: float) -> bool:
        prices = [last * math.exp(-forward * year) for year in years]
        return rate * (annuity + sum(prices)) + prices[-1] > 1

    low, high = _FORWARD_RANGE
    if not above_par(low) or above_par(high):
        raise CurveError(Message("no forward rate puts the {tenor}-year swap at par", tenor=tenor))
    while high - low > 1e-15:
        middle = (low + high) / 2
        low, high = (middle, high) if above_par(middle) else (low, middle)
    return np.asarray(last * np.exp(-low * np.array(years)))


def forward_rate(curve: Curve, start: float, end: float) -> float:
    """The continuously compounded rate between two maturities."""
    first, last = curve.discount([start, end])
    return float(np.log(first / last) / (end - start))


def last_liquid_forward(
    curve: Curve, weights: Mapping[int, float], smoothing_point: int, previous_tenor: int
) -> float:
    """The weighted mean of the forward that ends at the smoothing point and those that start there.

    The first runs from `previous_tenor`, the liquid tenor before the smoothing point.
    """
    return sum(
        weight
        * forward_rate(curve, smoothing_point if tenor > smoothing_point else previous_tenor, tenor)
        for tenor, weight in weights.items()
    )


def extrapolate(liquid: Curve, llfr: float, ufr: float, alpha: float, years: int = 150) -> Curve:
    """Extend a curve whose last maturity is the first smoothing point."""
    prices = liquid.discount(liquid.maturities)
    beyond = np.arange(1.0, years - len(prices) + 1)
    limit = np.log1p(ufr)
    growth = limit * beyond - (llfr - limit) * np.expm1(-alpha * beyond) / alpha
    extended = Curve.from_prices(np.append(prices, prices[-1] * np.exp(-growth)))
    return Curve(np.append(liquid.spot, extended.spot[len(prices) :]))


def implied_last_liquid_forward(
    curve: Curve, smoothing_point: int, ufr: float, alpha: float
) -> float:
    """The LLFR from which a curve was extrapolated, read from its first ten extrapolated years."""
    years, limit = 10, float(np.log1p(ufr))
    excess = forward_rate(curve, smoothing_point, smoothing_point + years) - limit
    return limit - excess * alpha * years / float(np.expm1(-alpha * years))
