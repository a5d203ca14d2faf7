"""Equity options when interest rates are random."""

import numpy as np
from numpy.typing import ArrayLike

from perenne.arrays import Floats


def at_the_money_price(volatility: ArrayLike, years: ArrayLike) -> Floats:
    """Black's call or put struck at the forward price, for one euro of the underlying."""
    from scipy.special import erf

    price: Floats = erf(np.asarray(volatility) * np.sqrt(np.asarray(years) / 8))
    return price


def at_the_money_volatility(price: ArrayLike, years: ArrayLike) -> Floats:
    """The inverse of `at_the_money_price`."""
    from scipy.special import erfinv

    volatility: Floats = erfinv(np.clip(price, 0, 1 - 1e-12)) * np.sqrt(8 / np.asarray(years))
    return volatility


def rate_terms(exposures: Floats) -> tuple[Floats, Floats]:
    """What rates add to an index's variance, from a rate model's `bond_exposures`.

    The log index is its excess return less the log deflator. So its variance at year-end T is
    sum(own variance) + 2 sum over years of (covariance with the rate shock) x cross[year, T]
    + variance[T]. This returns `cross` and `variance`.
    """
    steps, years, _ = exposures.shape
    per_year = steps // years
    cross = -exposures[:, :, 0].reshape(years, per_year, years).sum(axis=1) / np.sqrt(per_year)
    return cross, (exposures**2).sum(axis=(0, 2))


def implied_volatilities(exposures: Floats, volatilities: Floats, with_rates: Floats) -> Floats:
    """(years,): of options on an index with these yearly volatilities in excess of cash.

    `with_rates` is each year's volatility times the index's correlation with rates.
    """
    cross, variance = rate_terms(exposures)
    total = np.cumsum(volatilities**2) + 2 * np.einsum("y,yt->t", with_rates, cross) + variance
    implied: Floats = np.sqrt(np.maximum(total, 0.0) / np.arange(1, len(total) + 1))
    return implied


def normal_option(side: Floats, forward: Floats, strike: Floats, deviation: Floats) -> Floats:
    """Bachelier's call (`side` 1) or put (-1), not discounted. `deviation` is at expiry."""
    from scipy.special import ndtr

    gain, deviation = side * (forward - strike), np.maximum(deviation, 1e-12)
    score = gain / deviation
    price: Floats = gain * ndtr(score) + deviation * np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
    return price


def lognormal_option(
    side: ArrayLike, forward: Floats, strike: ArrayLike, deviation: ArrayLike
) -> Floats:
    """Likewise by Black's formula, where `deviation` is that of the logarithm."""
    from scipy.special import ndtr

    side, strike, deviation = np.asarray(side), np.asarray(strike), np.maximum(deviation, 1e-12)
    score = np.log(forward / strike) / deviation + deviation / 2
    price: Floats = side * (
        forward * ndtr(side * score) - strike * ndtr(side * (score - deviation))
    )
    return price
