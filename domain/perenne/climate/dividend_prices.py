"""The price of a sector's dividends, on which the dividend model rests."""

import numpy as np

from perenne.arrays import Floats

CAPITAL_SHARE, PAYOUT, PRICE = 1 / 3, 1 / 2, 100.0


def _present_values(value_added: Floats, rate: float) -> Floats:
    values: Floats = (
        CAPITAL_SHARE * PAYOUT * value_added * (1 + rate) ** -np.arange(1.0, len(value_added) + 1)
    )
    return values


def implied_rate(value_added: Floats) -> float:
    """The discount rate that gives a price of 100."""
    from scipy.optimize import brentq

    def excess(log_growth: float) -> float:
        return float(np.log(_present_values(value_added, np.expm1(log_growth)).sum() / PRICE))

    with np.errstate(over="ignore", under="ignore"):
        return float(np.expm1(brentq(lambda x: min(excess(x), 1e3), -30.0, 40.0, xtol=1e-14)))


def price_shock(value_added: Floats, elasticities: Floats, rate: float) -> float:
    return float(np.average(elasticities, weights=_present_values(value_added, rate)))
