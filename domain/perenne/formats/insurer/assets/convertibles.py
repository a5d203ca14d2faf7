"""A convertible bond as two lines, each with its charges (EIOPA's market risk guideline 5)."""

import polars as pl

from perenne.datasets import ROW
from perenne.findings import Finding

col = pl.col
_IS_CONVERTIBLE = col("asset_type") == "convertible_bond"
_OF_BONDS = (
    "nominal",
    "coupon_rate",
    "maturity_date",
    "residual_maturity",
    "call_date",
    "call_price",
)


def in_two_parts(holdings: pl.DataFrame, equity_shares: pl.Series) -> pl.DataFrame:
    """A fixed bond and a listed equity. With no share given, the equity is the price above par."""
    if "convertible_bond" not in holdings["asset_type"]:
        return holdings
    above_par = (1 - col("nominal") / col("market_value")).clip(0.0)
    share = pl.when(_IS_CONVERTIBLE).then(pl.lit(equity_shares).fill_null(above_par))
    lines, part = holdings.with_columns(part=share.otherwise(0.0)), col("part")
    rest = lines.filter(part < 1).with_columns(
        col("market_value", "book_value", "nominal", "collateral") * (1 - part),
        col("asset_type").replace("convertible_bond", "fixed_bond"),
    )
    equities = lines.filter(part > 0).with_columns(
        col("market_value", "book_value") * part,
        *(pl.when(False).then(name) for name in (*_OF_BONDS, "duration", "collateral")),
        holding_id=col("holding_id") + " (equity part)",
        asset_type=pl.lit("equity"),
        category=pl.lit("type1"),
        income_yield=(col("coupon_rate") * col("nominal") / col("market_value")).clip(0.0, 0.25),
    )
    return pl.concat([rest, equities]).sort(ROW, maintain_order=True).drop("part")


def caveats(holdings: pl.DataFrame) -> list[str]:
    unsaid = holdings.filter(_IS_CONVERTIBLE, col("equity_share").is_null())["holding_id"]
    if unsaid.is_empty():
        return []
    return [
        Finding(
            "convertible_without_equity_share",
            "serious",
            "{count:# convertible bond has|# convertible bonds have} no equity_share, such as "
            "{name}: only the price above par counts as equity, which understates the charge.",
            count=len(unsaid),
            name=unsaid[0],
        )
    ]
