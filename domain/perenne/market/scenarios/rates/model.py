"""What the generator, the calibration and the validation ask of a rate model."""

from typing import Protocol

import numpy as np

from perenne.arrays import Floats
from perenne.market.curve import Curve
from perenne.market.swaps import Swaps

REFERENCE_TERM = 10
"""A model's first shock is the one that raises the rate of this term."""


class RateModel(Protocol):
    """A model that fits its opening curve exactly. Cash is a bond of one step, rolled over."""

    @property
    def curve(self) -> Curve: ...

    @property
    def factors(self) -> int: ...

    def simulate(
        self, shocks: Floats, steps_per_year: int, terms: int, threads: int = 1
    ) -> tuple[Floats, Floats]:
        """A `ScenarioSet`'s deflator and zero-coupon prices, from (factors, steps, scenarios)."""

    def bond_exposures(self, years: int, steps_per_year: int) -> Floats:
        """(steps, years, factors): how each step's shocks move the log price of the bond that
        pays at each year-end. Zero from the step in which it pays."""

    def swaption_volatilities(self, swaps: Swaps) -> Floats:
        """The normal volatility of the at-the-money option on each swap."""


def turned_towards(direction: Floats) -> Floats:
    """(..., factors, factors): rotations of one or two factors, with first column `direction`."""
    if direction.shape[-1] == 1:
        return np.where(direction < 0, -1.0, 1.0)[..., None]
    angle = np.arctan2(direction[..., 1], direction[..., 0])
    cosine, sine = np.cos(angle), np.sin(angle)
    return np.stack([np.stack([cosine, -sine], -1), np.stack([sine, cosine], -1)], -2)
