"""Forward swaps with a yearly fixed leg, on one curve."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from perenne.arrays import Floats
from perenne.market.curve import Curve


@dataclass(frozen=True, eq=False)
class Swaps:
    """Swaps that start in `expiry` years and last `tenor` years. Arrays are (swaps, payments)."""

    curve: Curve
    expiry: NDArray[np.int64]
    tenor: NDArray[np.int64]

    @property
    def terms(self) -> NDArray[np.int64]:
        """Years from a swap's start to each payment."""
        return np.arange(1, self.tenor.max() + 1)

    @cached_property
    def discounts(self) -> Floats:
        """Today's price of each payment date; zero after the swap's end."""
        prices = self.curve.discount(self.expiry[:, None] + self.terms)
        return np.where(self.terms <= self.tenor[:, None], prices, 0.0)

    @cached_property
    def annuity(self) -> Floats:
        annuity: Floats = self.discounts.sum(axis=1)
        return annuity

    @cached_property
    def rate(self) -> Floats:
        """The forward swap rate."""
        ends = self.curve.discount(self.expiry + self.tenor)
        return (self.curve.discount(self.expiry) - ends) / self.annuity

    @cached_property
    def flows(self) -> Floats:
        """The at-the-money fixed leg with its principal: a bond worth par when the swap starts."""
        running = self.terms <= self.tenor[:, None]
        flows: Floats = self.rate[:, None] * running + (self.terms == self.tenor[:, None])
        return flows

    def normal_volatility(self, prices: Floats) -> Floats:
        """Of at-the-money swaptions, whose Bachelier price is annuity x vol x sqrt(T / 2 pi)."""
        volatility: Floats = prices / (self.annuity * np.sqrt(self.expiry / (2 * np.pi)))
        return volatility
