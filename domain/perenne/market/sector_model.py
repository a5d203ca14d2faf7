"""Equity sectors as the generator sees them, whichever method or carbon model described them."""

from dataclasses import dataclass

import numpy as np

from perenne.arrays import Floats
from perenne.market.statistics.correlation import square_root


@dataclass(frozen=True, eq=False)
class SectorModel:
    """Lognormal sectors whose covariance is constant within each year."""

    names: tuple[str, ...]
    weights: Floats
    """(sectors,): shares of the index, adding up to one."""
    covariance: Floats
    """(years, sectors, sectors): of yearly log returns in excess of cash."""

    @property
    def volatilities(self) -> Floats:
        """(years, sectors)"""
        return np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2))

    def portfolio_volatility(self, weights: Floats) -> Floats:
        """(years,): of a portfolio kept at these weights."""
        variance = np.einsum("i,yij,j->y", weights, self.covariance, weights)
        volatility: Floats = np.sqrt(np.maximum(variance, 0.0))
        return volatility

    def loadings(self, year: int) -> tuple[Floats, Floats]:
        """On the index's shock, (sectors,), and on independent shocks, (sectors, sectors).

        The weighted sectors thus move with the generator's equity shock, and take their
        correlations with rates, property and prices from it.
        """
        covariance = self.covariance[year]
        with_index = covariance @ self.weights
        index_variance = self.weights @ with_index
        common = with_index / np.sqrt(index_variance) if index_variance > 1e-16 else 0 * with_index
        return common, square_root(covariance - np.outer(common, common))
