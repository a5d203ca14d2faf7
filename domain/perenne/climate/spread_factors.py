"""Spread charges in the manner of QIS4: market value times duration times a factor by rating."""

from collections.abc import Mapping

import polars as pl

from perenne.climate.sectors import published_table

_STEPS = {"AAA": "0", "AA": "1", "A": "2", "BBB": "3", "BB": "4", "B": "5", "CCC_or_lower": "6"}


def published_factors(column: str = "qis4") -> dict[str, float]:
    """The loss for each year of duration, by rating."""
    rows = published_table("qis4_spread_factors")["rating", f"{column}_pct"].rows()
    return {rating: round(pct / 100, 8) for rating, pct in rows}


def scaled_factors(widening: float, anchor: str = "AA") -> dict[str, float]:
    """QIS4's factors, scaled so that the `anchor` rating takes this widening."""
    factors = published_factors()
    return {rating: widening * factor / factors[anchor] for rating, factor in factors.items()}


def spread_rows(shock: str, factors: Mapping[str, float]) -> pl.DataFrame:
    keys = [_STEPS.get(rating, rating) for rating in factors]
    sizes = [min(max(factor, 0.0), 1.0) for factor in factors.values()]
    return pl.DataFrame({"key": keys, "size": sizes}).with_columns(
        shock=pl.lit(shock),
        risk=pl.lit("spread_widening"),
        selector=pl.lit("credit_step"),
        effect=pl.lit("replace"),
    )
