"""Which euro fund a row of an input belongs to."""

import polars as pl

from perenne.datasets import optional

GENERAL, SHAREHOLDERS = "general", "shareholders"
FUND_OF_ROW = optional("euro_fund").cast(pl.String).fill_null(GENERAL)


def in_fund(name: str) -> pl.Expr:
    return FUND_OF_ROW.eq(name)


def rows_of(table: pl.DataFrame, name: str) -> pl.DataFrame:
    chosen = table.with_columns(euro_fund=FUND_OF_ROW)["euro_fund"] == name
    return table if chosen.all() else table.filter(chosen)
