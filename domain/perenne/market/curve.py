"""A risk-free term structure."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from perenne.arrays import Floats


@dataclass(frozen=True, eq=False)
class Curve:
    """Annually compounded spot rates; `spot[k]` is for a maturity of k + 1 years.

    The forward rate is constant within each year, and after the last maturity.
    """

    spot: Floats

    @classmethod
    def flat(cls, rate: float, years: int = 150) -> "Curve":
        return cls(np.full(years, rate, dtype=np.float64))

    @property
    def maturities(self) -> Floats:
        return np.arange(1.0, len(self.spot) + 1)

    def discount(self, times: ArrayLike) -> Floats:
        """Today's price of one euro paid at each time, in years."""
        years = np.asarray(times, dtype=np.float64)
        logs = np.append(0.0, -self.maturities * np.log1p(self.spot))
        beyond = np.maximum(years - len(self.spot), 0.0) * (logs[-1] - logs[-2])
        prices: Floats = np.exp(np.interp(years, np.arange(len(logs)), logs) + beyond)
        return prices

    @classmethod
    def from_prices(cls, prices: Floats) -> "Curve":
        """From the prices of one euro paid after 1, 2, 3... years."""
        return cls(np.expm1(-np.log(prices) / np.arange(1.0, len(prices) + 1)))

    def par_rates(self, tenors: ArrayLike) -> Floats:
        """The fixed rates of par swaps with annual coupons, for tenors in whole years."""
        prices = self.discount(self.maturities)
        rates: Floats = ((1 - prices) / np.cumsum(prices))[np.asarray(tenors, dtype=np.int64) - 1]
        return rates
