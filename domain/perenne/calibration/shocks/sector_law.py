"""A sector's yearly return on two lognormal factors, and the shocks that follow (Germain)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from perenne.arrays import Floats
from perenne.calibration.shocks import tails
from perenne.market.statistics.correlation import cholesky
from perenne.market.statistics.value_at_risk import TAIL

SHOCKS = ("plain", "detrended", "plain_stressed", "detrended_stressed")


@dataclass(frozen=True, eq=False)
class SectorLaw:
    """A sector's yearly return. `drifts` and `volatilities` are of the market, then of carbon."""

    coefficients: Floats
    """The yearly alpha, and the two betas."""
    drifts: Floats
    volatilities: Floats
    correlation: float = 0.0
    noise: float = 0.0

    def shocks(self, draws: Floats, stress: float, discount: float = 1.0) -> Floats:
        """Those of `SHOCKS`, then the uplift, all on the same (3, draws) normal draws."""
        alpha, market_beta, carbon_beta = self.coefficients
        market = tails.lognormal_returns(self.drifts[0], self.volatilities[0], draws[0])
        common = 1 + alpha + market_beta * market + self.noise * draws[2]
        mixed = self.correlation * draws[0] + np.sqrt(1 - self.correlation**2) * draws[1]
        found = []
        for scale in (1.0, stress):
            carbon = tails.lognormal_returns(self.drifts[1], self.volatilities[1] * scale, mixed)
            values = discount * np.maximum(common + carbon_beta * carbon, 0.0)
            worst = np.quantile(values, TAIL)
            found += [1 - worst, values.mean() - worst]
        return np.array([*found, tails.uplift(found[1], found[3])])

    def neighbours(
        self, covariance: Floats, count: int, periods: int, years: float
    ) -> Iterator["SectorLaw"]:
        """The law with each independent estimate moved by one standard error.

        The sector has `count` returns, and the factors `periods` over `years`.
        """
        for step in cholesky(covariance).T:
            yield replace(self, coefficients=self.coefficients + step)
        for one in np.eye(2):
            yield replace(self, drifts=self.drifts + one * self.volatilities / np.sqrt(years))
            yield replace(
                self, volatilities=self.volatilities * (1 + one / np.sqrt(2 * periods - 2))
            )
        turned = np.tanh(np.arctanh(self.correlation) + 1 / np.sqrt(periods - 3))
        yield replace(self, correlation=float(turned))
        yield replace(self, noise=self.noise * (1 + 1 / np.sqrt(2 * count - 6)))
