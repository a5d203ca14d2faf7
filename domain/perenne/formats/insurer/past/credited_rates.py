"""The rates that an insurer credited, year by year, beside those of the market."""

from collections.abc import Iterator
from functools import partial

import polars as pl

from perenne.datasets import Dataset, DatasetKind, Source
from perenne.errors import Fault
from perenne.formats.reading.columns import Column
from perenne.formats.reading.tables import has_columns, read_dataset, repeat_faults, row_faults
from perenne.messages import Message

# fmt: off
COLUMNS = (
    Column("year", "integer", "The financial year", required=True, minimum=1900, maximum=2200,
           aliases=("annee", "exercice")),
    Column("credited_rate", "rate", "The fund's mean rate, net of fees", required=True,
           minimum=-0.05, maximum=0.2, aliases=("taux servi",)),
    Column("reference_rate", "rate", "The year's mean ten-year rate", required=True,
           minimum=-0.05, maximum=0.2, aliases=("taux de reference", "taux 10 ans")),
    Column("market_rate", "rate", "What the market credited on average; in every year or in none",
           minimum=-0.05, maximum=0.2, aliases=("taux du marche",)),
)
# fmt: on


def read_credited_rates(source: Source) -> Dataset:
    return read_dataset("credited_rates", source, COLUMNS, partial(_faults, source.name))


def _faults(name: str, frame: pl.DataFrame) -> Iterator[Fault]:
    year, market = pl.col("year"), pl.col("market_rate")
    yield from repeat_faults(frame, name, ["year"])
    alone = (year > year.min()) & ~(year - 1).is_in(year.implode())
    yield from row_faults(frame, name, alone, "year", Message("follows a year that has no row"))
    cause = Message("is blank, though other years give it")
    yield from row_faults(
        frame, name, market.is_null() & market.is_not_null().any(), "market_rate", cause
    )


KIND = DatasetKind(
    "credited_rates",
    "Past credited rates and ten-year rates, by year",
    read_credited_rates,
    partial(has_columns, columns=COLUMNS),
)
