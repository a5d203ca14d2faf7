"""What each sector loses in a year, against the same holdings on the baseline's markets."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from perenne.formats.insurer.assets.holding_columns import BOND_TYPES, IS_CORPORATE_BOND, IS_SHARE
from perenne.fund.roll_forward.year import RealWorldYear
from perenne.market.curve import Curve
from perenne.portfolio.assets.bonds import BondPrices

col = pl.col

Losses = Mapping[tuple[str, str], float]
"""By asset class and label, which is blank where there is none. A gain is negative."""


class Shortfalls(NamedTuple):
    """How much worse one year is than the baseline's."""

    equities: Mapping[str, float]
    """Of return, by label; blank for the index."""
    real_estate: float
    spreads: Mapping[str, float]
    """Of widening, by label and for `corporate` and `sovereign`."""
    energy_classes: Mapping[str, float]
    """Of return, in place of `real_estate`."""


def with_year(
    losses: Losses,
    opening: pl.DataFrame,
    closing: pl.DataFrame,
    year: RealWorldYear,
    gaps: Shortfalls,
) -> Losses:
    """`opening` and `closing` are the year's holdings. Its purchases lose nothing to spreads."""
    found, held = dict(losses), closing.join(opening, on="holding_id", how="semi")
    for key, loss in (*_on_returns(opening, gaps), *_on_spreads(held, year, gaps.spreads)):
        found[key] = found.get(key, 0.0) + loss
    return found


def _on_returns(
    holdings: pl.DataFrame, gaps: Shortfalls
) -> Iterator[tuple[tuple[str, str], float]]:
    shares = holdings.filter(IS_SHARE).select(col("sector").fill_null(""), "market_value")
    for label, value in shares.rows():
        yield ("equity", label), value * gaps.equities.get(label, gaps.equities[""])
    for name, value in holdings.filter(asset_type="property")[
        "energy_class", "market_value"
    ].rows():
        yield ("property", ""), value * gaps.energy_classes.get(name, gaps.real_estate)


def _on_spreads(
    holdings: pl.DataFrame, year: RealWorldYear, gaps: Mapping[str, float]
) -> Iterator[tuple[tuple[str, str], float]]:
    """Estimated from each bond's modified duration."""
    bonds = holdings.filter(col("asset_type").is_in(BOND_TYPES), col("market_value") > 0)
    if bonds.is_empty() or not any(gaps.values()):
        return
    durations = BondPrices(bonds, year.closing_curve, Curve.flat(year.break_even)).modified_duration
    lines = bonds.select(IS_CORPORATE_BOND, col("sector").fill_null(""), "market_value").rows()
    for (corporate, label, value), duration in zip(lines, durations, strict=True):
        gap = gaps.get(label, gaps["corporate"]) if corporate else gaps["sovereign"]
        key = ("corporate_bond", label) if corporate else ("sovereign_bond", "")
        yield key, value * float(np.expm1(duration * gap))
