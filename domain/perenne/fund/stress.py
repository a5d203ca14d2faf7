"""What a shock changes in the fund."""

from dataclasses import dataclass

import polars as pl

from perenne.arrays import Floats
from perenne.market.curve import Curve
from perenne.portfolio.contracts.life_shock import NO_LIFE_SHOCK, LifeShock


@dataclass(frozen=True, eq=False)
class Stress:
    """Left at its default, a field changes nothing."""

    curve: Curve | None = None
    """The discount curve."""
    exposure_values: Floats | None = None
    everyone: LifeShock = NO_LIFE_SHOCK
    adverse: LifeShock | None = None
    """Takes the place of `everyone` for the contracts whose provisions it raises."""
    expense_level: float = 0.0
    expense_inflation: float = 0.0
    disability: tuple[float, float] = (0.0, 0.0)
    """The relative change in claims in the first year, and afterwards."""
    derivatives: pl.DataFrame | None = None
    """The fund's own, repriced. Given whenever `exposure_values` are."""


NO_STRESS = Stress()
