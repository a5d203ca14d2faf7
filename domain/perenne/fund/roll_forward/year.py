"""What a real-world year brings to the fund."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import polars as pl

from perenne.formats.insurer.assets.holding_columns import IS_EXEMPT
from perenne.market.curve import Curve
from perenne.portfolio.contracts.mortality import AGES

_UNRATED = 3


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
    """Rows of a policies table, written through the year against their reserves in cash."""
    known_lines: dict[object, pl.DataFrame] | None = None
    """Shared by paths that write these same rows, which are then checked and completed once."""
    new_business_cost: float = 0.0
    """Acquisition costs less loadings: an expense of the year."""
    dividend: float = 0.0
    """Paid at the year's end, on top of the assumptions' share of profit. Negative to inject."""
    payout: float = 1.0
    """Multiplies that share. Below one, `equity_cap` pays nothing out either."""
    default_losses: tuple[float, ...] = (0.0,) * 7
    """By credit step, the share of a bond that the year's defaults take, net of recoveries."""

    @classmethod
    def risk_free(cls, opening: Curve, closing: Curve, inflation: float) -> "RealWorldYear":
        """Equities and property earn the one-year rate, and prices rise as the market expects."""
        rate = float(opening.spot[0])
        return cls(opening, closing, rate, rate, inflation, inflation)

    def spread_change(self, sector: pl.Expr) -> pl.Expr:
        return by_issuer(self.spread_changes, sector)

    @property
    def default_loss(self) -> pl.Expr:
        """That of each bond of a table. An unrated one is at step 3; an EEA state is safe."""
        step = pl.col("credit_step").fill_null(_UNRATED)
        loss = step.replace_strict(dict(enumerate(self.default_losses)), return_dtype=pl.Float64)
        return pl.when(IS_EXEMPT).then(0.0).otherwise(loss)


def by_issuer(moves: Mapping[str, float], sector: pl.Expr) -> pl.Expr:
    """The move in the spread of each bond of a table that has their `category`."""
    moves = {"sovereign": 0.0, "corporate": 0.0, **moves}
    by_sector = sector.replace_strict(moves, default=None, return_dtype=pl.Float64)
    return (
        pl.when(pl.col("category").str.starts_with("sovereign"))
        .then(moves["sovereign"])
        .otherwise(by_sector.fill_null(moves["corporate"]))
    )


def added_moves(*moves: Mapping[str, float]) -> dict[str, float]:
    """Each is as `spread_changes`."""

    def of(each: Mapping[str, float], key: str) -> float:
        return each.get(key, 0.0 if key == "sovereign" else each.get("corporate", 0.0))

    return {key: sum(of(each, key) for each in moves) for own in moves for key in own}
