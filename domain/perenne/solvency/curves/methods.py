"""Each regime's way of extrapolating market rates to the whole curve."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from perenne.market import extrapolation, smith_wilson
from perenne.market.curve import Curve
from perenne.market.smith_wilson import Convergence, Instruments
from perenne.solvency.rules.regime import Regime

YEARS = 150


@dataclass(frozen=True)
class SmithWilsonMethod:
    """The extrapolation of the 2026 rules."""

    last_liquid_point: int
    ufr: float
    convergence: Convergence

    @property
    def last_quote(self) -> int:
        """The longest maturity that the extrapolation looks at."""
        return self.last_liquid_point

    def from_swaps(self, swaps: Mapping[int, float]) -> Curve:
        liquid = {tenor: rate for tenor, rate in swaps.items() if tenor <= self.last_liquid_point}
        return _through_swaps(tuple(liquid), tuple(liquid.values()), self.ufr, self.convergence)

    def extend(self, liquid: Curve, adjustment: float = 0.0, ufr_shift: float = 0.0) -> Curve:
        bonds = Instruments.zero_coupons(Curve(liquid.spot[: self.last_liquid_point] + adjustment))
        return smith_wilson.calibrate(bonds, self.ufr + ufr_shift, self.convergence).curve(YEARS)


@lru_cache(maxsize=64)
def _through_swaps(
    tenors: tuple[int, ...], rates: tuple[float, ...], ufr: float, convergence: Convergence
) -> Curve:
    """A later date's curve is asked for when its route is laid out, and again when it is valued."""
    instruments = Instruments.par_swaps(list(tenors), list(rates))
    return smith_wilson.calibrate(instruments, ufr, convergence).curve(YEARS)


@dataclass(frozen=True)
class ForwardMethod:
    """The extrapolation of the 2027 rules."""

    smoothing_point: int
    previous_tenor: int
    weights: Mapping[int, float]
    ufr: float
    alpha: float

    @property
    def last_quote(self) -> int:
        return max(self.smoothing_point, *self.weights)

    def extend(self, liquid: Curve, adjustment: float = 0.0, ufr_shift: float = 0.0) -> Curve:
        point = self.smoothing_point
        llfr = extrapolation.last_liquid_forward(liquid, self.weights, point, self.previous_tenor)
        llfr += self.weights.get(point, 0.0) * float(np.log1p(adjustment))
        spot = liquid.spot[:point]
        adjusted = Curve(spot + adjustment * (1 + spot))
        return extrapolation.extrapolate(adjusted, llfr, self.ufr + ufr_shift, self.alpha, YEARS)


def convergence_of(regime: Regime, last_liquid_point: int) -> Convergence:
    """The Smith-Wilson criterion, whichever extrapolation is in force."""
    old = regime.with_rules("extrapolation", "2026")
    return Convergence(
        last_liquid_point + old.value("curve_convergence_period"),
        old.value("curve_convergence_tolerance"),
        old.value("curve_least_alpha"),
    )


def standard_alpha(regime: Regime) -> float:
    return regime.with_rules("extrapolation", "2027").value("curve_alpha")
