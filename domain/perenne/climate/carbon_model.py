"""Sectors driven by a shock of their own and by the price of carbon (Francony, 2024).

    dX / X = s dW + s_sys dZ,    corr(W, Z) = c,    corr(W_I, W_J) = rho

Sectors run along the last axis of every array.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from perenne.arrays import Floats
from perenne.errors import Fault, InputError
from perenne.messages import Message


@dataclass(frozen=True, eq=False)
class CarbonModel:
    """`systemic` is s_sys, `carbon` is c and `correlation` is rho."""

    systemic: float
    carbon: Floats
    correlation: Floats

    def total_volatility(self, specific: Floats) -> Floats:
        cross = 2 * self.carbon * specific * self.systemic
        total: Floats = np.sqrt(specific**2 + self.systemic**2 + cross)
        return total

    def covariance(self, specific: Floats) -> Floats:
        """(..., sectors, sectors): of the sectors' whole returns."""
        own = specific[..., :, None] * self.correlation * specific[..., None, :]
        loading = self.systemic * self.carbon * specific
        covariance: Floats = own + self.systemic**2 + loading[..., :, None] + loading[..., None, :]
        return covariance

    def specific_volatility(self, total: Floats, names: Sequence[str], key: str) -> Floats:
        """The s that gives this total volatility. A fault names the setting `key`."""
        radicand = total**2 - self.systemic**2 * (1 - self.carbon**2)
        specific: Floats = np.sqrt(np.maximum(radicand, 0.0)) - self.carbon * self.systemic
        broken = np.atleast_2d((radicand < 0) | (specific < -1e-15)).any(axis=0)
        if broken.any():
            lowest = np.atleast_2d(total).min(axis=0)
            limits = lowest / np.sqrt(1 - np.minimum(self.carbon, 0.0) ** 2)
            causes = (
                Message(
                    "leaves no specific volatility for {sector}, whose total is {lowest:.2%}; it "
                    "must be at most {limit:.2%}",
                    sector=names[i],
                    lowest=lowest[i],
                    limit=limits[i],
                )
                for i in np.flatnonzero(broken).tolist()
            )
            raise InputError(*(Fault("study", c, None, key, f"{self.systemic:g}") for c in causes))
        return np.maximum(specific, 0.0)


def carbon_loadings(
    total: Floats, carbon: Floats, correlation: Floats
) -> tuple[Floats, Floats, Floats]:
    """The form that matches every input: each sector's loading on carbon, the volatility of its
    residual, which is independent of carbon, and the residuals' correlations."""
    unexplained = np.sqrt(1 - carbon**2)
    residuals = (correlation - np.outer(carbon, carbon)) / np.outer(unexplained, unexplained)
    return total * carbon, total * unexplained, residuals
