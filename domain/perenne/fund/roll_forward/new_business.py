"""Contracts written through a year: half as it opens, and half as it closes."""

import datetime
from dataclasses import replace

import polars as pl

from perenne.datasets import Dataset
from perenne.fund.assets.cash import having_received
from perenne.fund.euro_fund import EuroFund
from perenne.fund.roll_forward.year import RealWorldYear
from perenne.portfolio.contracts.lines import SIZES


def written(fund: EuroFund, rows: pl.DataFrame, share: float, date: datetime.date) -> pl.DataFrame:
    """The lines of this share of the contracts, as they stand at that date."""
    sold = Dataset(
        "policies",
        f"new business of {fund.date.year + 1}",
        rows.with_columns(pl.col(SIZES) * share),
    )
    return fund.lines_for(sold, date)


def of_year(fund: EuroFund, year: RealWorldYear, share: float, date: datetime.date) -> pl.DataFrame:
    """As `written`, for the contracts of a year that has some."""
    rows, known = year.new_business, year.known_lines
    assert rows is not None
    if known is None:
        return written(fund, rows, share, date)
    if (key := (rows.hash_rows().to_numpy().tobytes(), share, date)) not in known:
        known[key] = written(fund, rows, share, date)
    return known[key]


def opening_share(fund: EuroFund) -> float:
    """Less than half after a quarter's end, as those contracts earn interest from 1 January."""
    return 0.5 / (1 + fund.books.elapsed)


def with_contracts(fund: EuroFund, lines: pl.DataFrame) -> EuroFund:
    """Their euro reserves arrive as cash."""
    received = float(lines["euro_reserve"].sum())
    fund, early = (
        having_received(fund, received),
        lines.with_columns(pl.col("policy_id") + " early"),
    )
    return replace(
        fund,
        lines=pl.concat([fund.lines, early], how="diagonal_relaxed"),
        books=replace(fund.books, reserves=fund.books.reserves + received),
    )
