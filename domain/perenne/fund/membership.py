"""Which euro fund a row of an input belongs to."""

from collections.abc import Iterable

import polars as pl

from perenne.datasets import optional
from perenne.errors import Fault
from perenne.formats.reading.tables import row_faults
from perenne.messages import Message

GENERAL, SHAREHOLDERS = "general", "shareholders"
FUND_OF_ROW = optional("euro_fund").cast(pl.String).fill_null(GENERAL)


def in_fund(name: str) -> pl.Expr:
    return FUND_OF_ROW.eq(name)


def rows_of(table: pl.DataFrame, name: str) -> pl.DataFrame:
    chosen = table.with_columns(euro_fund=FUND_OF_ROW)["euro_fund"] == name
    return table if chosen.all() else table.filter(chosen)


def unknown_fund(names: Iterable[str]) -> Message:
    return Message("is not a fund of this company; choose from {names}", names=list(names))


def rows_of_no_fund(table: pl.DataFrame, source: str, names: list[str]) -> list[Fault]:
    """A row that names no fund is the general fund's, which a company may lack."""
    rows = table.with_columns(euro_fund=FUND_OF_ROW)
    return row_faults(rows, source, ~FUND_OF_ROW.is_in(names), "euro_fund", unknown_fund(names))
