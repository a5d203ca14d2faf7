"""A curve as a table: spot rates, or par swap rates, by maturity."""

from collections.abc import Iterator

import polars as pl

from perenne.datasets import Source
from perenne.errors import Fault
from perenne.formats.market.eiopa import SPOT_RANGE
from perenne.formats.reading.columns import Column
from perenne.formats.reading.files import refusal
from perenne.formats.reading.headers import find_headers
from perenne.formats.reading.tables import Table, has_columns, read_table, repeat_faults, row_faults

_LOW, _HIGH = SPOT_RANGE
_MATURITY = ("tenor", "term", "maturite", "echeance", "duree")

# fmt: off
_DATE = Column("date", "date", "Of the curve, checked against the valuation date",
               aliases=("valuation date", "date d'arrete"))
SPOT_COLUMNS = (
    Column("maturity", "number", "In years", required=True, minimum=0, maximum=200,
           aliases=_MATURITY),
    Column("spot", "rate", "Annually compounded, without the volatility adjustment",
           required=True, minimum=_LOW, maximum=_HIGH,
           aliases=("spot rate", "zero rate", "taux spot", "taux zero coupon", "taux zc")),
    _DATE,
)
SWAP_COLUMNS = (
    Column("maturity", "integer", "In years", required=True, minimum=1, maximum=100,
           aliases=_MATURITY),
    Column("swap_rate", "rate", "Par rate with annual coupons, before credit risk adjustment",
           required=True, minimum=_LOW, maximum=_HIGH,
           aliases=("swap", "par rate", "par swap rate", "taux swap")),
    _DATE,
)
# fmt: on


def is_curve_table(source: Source) -> bool:
    return has_columns(source, SPOT_COLUMNS) or has_columns(source, SWAP_COLUMNS)


def read_curve_table(source: Source) -> Table:
    """The rows by rising maturity, with `spot` or `swap_rate`. A row for maturity 0 is dropped."""
    swaps = any("swap_rate" in header.positions for header in find_headers(source, SWAP_COLUMNS))
    if swaps and has_columns(source, SPOT_COLUMNS):
        raise refusal(source.name, "has both spot rates and swap rates; keep one of the columns")

    def rules(frame: pl.DataFrame) -> Iterator[Fault]:
        yield from repeat_faults(frame.drop_nulls("maturity"), source.name, ["maturity"])
        other_date = pl.col("date") != pl.col("date").drop_nulls().first()
        yield from row_faults(frame, source.name, other_date, "date", "is a second date")

    table = read_table(source, SWAP_COLUMNS if swaps else SPOT_COLUMNS, rules)
    frame = table.frame.filter(pl.col("maturity") > 0).sort("maturity")
    if frame.is_empty() or frame["maturity"][-1] < 2:
        raise refusal(source.name, "needs rates out to a maturity of two years at least")
    return Table(frame, table.notes)
