"""Buildings whose prices leave the property market's, by their energy class."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from perenne.fund.euro_fund import EuroFund


def with_energy_classes(fund: EuroFund, beyond_market: Mapping[str, float]) -> EuroFund:
    """At the year's end, on buildings held directly. Book values stay.

    A line's weight in its pot moves with its price, or the next year would even the pot out again.
    """
    if not any(beyond_market.values()):
        return fund
    change = pl.col("energy_class").replace_strict(
        dict(beyond_market), default=0.0, return_dtype=pl.Float64
    )
    factor = 1 + change.fill_null(0.0) * (pl.col("asset_type") == "property")
    holdings = fund.holdings.with_columns(pl.col("market_value", "plan_weight") * factor)
    return replace(fund, holdings=holdings)
