"""A curve as a table: spot rates, discount factors or par swap rates, by maturity."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import polars as pl

from perenne.datasets import ROW, Source
from perenne.errors import Fault
from perenne.formats.market.eiopa import SPOT_RANGE
from perenne.formats.reading.columns import Column, Foreign
from perenne.formats.reading.files import refusal
from perenne.formats.reading.headers import find_headers
from perenne.formats.reading.tables import Table, has_columns, read_table, repeat_faults, row_faults
from perenne.formats.reading.units import day_count_notes, in_calendar_years, on_anniversaries
from perenne.messages import Message

_LOW, _HIGH = SPOT_RANGE

# fmt: off
_MATURITY = Column("maturity", "number", "In years, or such as 6M or 10 ans", required=True,
                   minimum=0, maximum=200, in_years=True,
                   aliases=("tenor", "term", "maturite", "echeance", "duree"),
                   fallbacks=("year frac", "year", "years", "annee", "annees", "months", "mois"))
_DATE = Column("date", "date", "Of the curve, checked against the valuation date",
               aliases=("valuation date", "date d'arrete"))
SPOT_COLUMNS = (
    _MATURITY,
    Column("spot", "rate", "Annually compounded, without the volatility adjustment",
           required=True, minimum=_LOW, maximum=_HIGH,
           aliases=("spot rate", "zero rate", "taux spot", "taux zero coupon", "taux zc"),
           fallbacks=("tzc", "zc rate", "zero coupon rate", "taux sans risque")),
    _DATE,
)
SWAP_COLUMNS = (
    replace(_MATURITY, type="integer", minimum=1, maximum=100),
    Column("swap_rate", "rate", "Par rate with annual coupons, before credit risk adjustment",
           required=True, minimum=_LOW, maximum=_HIGH,
           aliases=("swap", "par rate", "par swap rate", "taux swap")),
    _DATE,
)
DISCOUNT = Column("discount_factor", "rate", "The price of 1 paid at maturity", minimum=1e-12,
                  maximum=3, aliases=("df", "discount", "facteur d'actualisation", "prix zc",
                                      "coefficient d'actualisation", "prix zero coupon",
                                      "zc price", "zero coupon price"))
# fmt: on
_DERIVED = (Foreign(r"^df$|discount|actualisation|\b(forward|fwd|prix|price)\b"),)
_YEARS = pl.col("maturity")


def _columns(source: Source) -> tuple[Column, ...]:
    """Rates are read before discount factors. Swaps' maturities are checked once in years."""
    prices = (_MATURITY, replace(DISCOUNT, required=True), _DATE)
    if any(header.has("swap_rate") for header in find_headers(source, SWAP_COLUMNS)):
        return (replace(_MATURITY, maximum=SWAP_COLUMNS[0].maximum), *SWAP_COLUMNS[1:])
    only_prices = not has_columns(source, SPOT_COLUMNS) and has_columns(source, prices)
    return prices if only_prices else SPOT_COLUMNS


def is_curve_table(source: Source) -> bool:
    return has_columns(source, _columns(source))


def read_curve_table(source: Source) -> Table:
    """The rows by rising maturity, with `spot` or `swap_rate`. A row for maturity 0 is dropped."""
    columns = _columns(source)
    given = columns[1].name
    if given == "swap_rate" and has_columns(
        source, [_MATURITY, replace(SPOT_COLUMNS[1], fallbacks=())]
    ):
        cause = Message("has both spot rates and swap rates; keep one of the columns")
        raise refusal(source.name, cause)
    table = read_table(source, columns, partial(_faults, source.name), foreign=_DERIVED)
    frame, notes = _as_rates(table.frame).filter(_YEARS > 0).sort("maturity"), list(table.notes)
    notes += day_count_notes(table.frame["maturity"]) if given != "spot" else []
    if given == DISCOUNT.name:
        notes.append(Message("Discount factors were turned into annually compounded rates"))
        frame = frame.select("maturity", "spot", "date", ROW)
    elif given == "swap_rate":
        if short := frame.filter(_YEARS % 1 != 0).height:
            note = Message("Left out {count} swaps that are not of whole years", count=short)
            notes.append(note)
        frame = frame.filter(_YEARS % 1 == 0).cast({"maturity": pl.Int64})
    if frame.is_empty() or frame["maturity"][-1] < 2:
        raise refusal(source.name, Message("needs rates out to a maturity of two years at least"))
    return Table(frame, tuple(notes))


def _as_rates(frame: pl.DataFrame) -> pl.DataFrame:
    if "swap_rate" in frame.columns:
        return frame.with_columns(maturity=on_anniversaries(frame["maturity"]))
    if DISCOUNT.name not in frame.columns:
        return frame
    frame = frame.with_columns(maturity=in_calendar_years(frame["maturity"]))
    return frame.with_columns(spot=(pl.col(DISCOUNT.name) ** (-1 / _YEARS) - 1).round(12))


def _faults(name: str, written: pl.DataFrame) -> Iterator[Fault]:
    frame = _as_rates(written)
    broken = partial(row_faults, frame, name)
    yield from repeat_faults(frame.drop_nulls("maturity"), name, ["maturity"])
    other_date = pl.col("date") != pl.col("date").drop_nulls().first()
    yield from broken(other_date, "date", Message("is a second date"))
    if "swap_rate" in frame.columns:
        # Vendors list money-market tenors, such as 6M and 18M, before the yearly swaps.
        short = (_YEARS < 2) & (_YEARS > 0)
        yield from broken(~short & (_YEARS % 1 != 0), "maturity", Message("is not a whole number"))
    if DISCOUNT.name in frame.columns:
        wild = (_YEARS > 0) & ~pl.col("spot").is_between(_LOW, _HIGH)
        cause = Message(
            "gives a rate outside {low:.0%} to {high:.0%}; is the maturity in years?",
            low=_LOW,
            high=_HIGH,
        )
        yield from broken(wild, DISCOUNT.name, cause)
