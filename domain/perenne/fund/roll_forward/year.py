"""What a real-world year brings to the fund."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import polars as pl

from perenne.market.curve import Curve
from perenne.portfolio.contracts.mortality import AGES


@dataclass(frozen=True, eq=False)
class RealWorldYear:
    """Curves are basic ones. Returns are total returns, out of which dividends and rents come."""

    opening_curve: Curve
    closing_curve: Curve
    equity_return: float
    property_return: float
    inflation: float
    """Over the year."""
    break_even: float
    """The inflation that indexed bonds price in, at both ends of the year."""
    sector_returns: Mapping[str, float] = field(default_factory=dict)
    """A sector that is not named earns `equity_return`."""
    spread_changes: Mapping[str, float] = field(default_factory=dict)
    """Over the year, by a corporate bond's sector, else under `corporate` or `sovereign`."""
    mortality: tuple[float, ...] = (0.0,) * AGES
    """By age, the relative change from the experience tables that holds from the year's end on."""
    mortality_during: tuple[float, ...] | None = None
    """The same for the year's own deaths, such as a hot summer's. By default, as the year opens."""
    energy_classes: Mapping[str, float] = field(default_factory=dict)
    """By energy class, what the prices of buildings gain on `property_return`."""
    new_business: pl.DataFrame | None = None
    """Rows of a policies table, written at the year's end against their reserves in cash."""
    new_business_cost: float = 0.0
    """Acquisition costs less loadings, taken from equity."""
    dividend: float = 0.0
    """Paid at the year's end, on top of the assumptions' share of profit. Negative to inject."""

    def spread_change(self, sector: pl.Expr) -> pl.Expr:
        """That of each bond of a table that has their `category`."""
        changes = {"sovereign": 0.0, "corporate": 0.0, **self.spread_changes}
        by_sector = sector.replace_strict(changes, default=None, return_dtype=pl.Float64)
        return (
            pl.when(pl.col("category").str.starts_with("sovereign"))
            .then(changes["sovereign"])
            .otherwise(by_sector.fill_null(changes["corporate"]))
        )
