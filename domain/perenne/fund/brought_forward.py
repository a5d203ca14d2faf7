"""What an aged fund remembers beyond its contracts, its holdings and its books."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from perenne.arrays import Floats


@dataclass(frozen=True, eq=False)
class BroughtForward:
    class_weights: Floats
    """Where the plan's allocation stands."""
    share_of_policies: Floats
    """By segment: the opening key for fixed expenses."""
    credited_rates: Mapping[tuple[float, ...], float]
    """Last year's, by `ContractSide.promise_keys`."""
    mean_reference_rate: float
    tax_losses: float
    legal_deficit: float
    issuers: pl.DataFrame
    """The opening bonds' issuers, categories, ratings and spreads, which purchases follow."""
    spread_moves: Mapping[str, float]
    """Since then, as `RealWorldYear.spread_changes`."""
