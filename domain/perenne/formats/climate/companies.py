"""Companies: their sectors, and what ranks them from green to brown."""

from collections.abc import Iterator
from functools import partial

import polars as pl

from perenne.datasets import Dataset, DatasetKind, Source
from perenne.errors import Fault
from perenne.formats.reading.columns import Column
from perenne.formats.reading.headers import find_header
from perenne.formats.reading.tables import read_dataset, repeat_faults, row_faults
from perenne.messages import Message

# fmt: off
COLUMNS = (
    Column("company", "text", "Its series in the returns", required=True,
           aliases=("ticker", "series", "societe", "entreprise")),
    Column("sector", "text", "As in the holdings' sector column", aliases=("secteur",)),
    Column("year", "integer", "At whose end the figures stood", minimum=1900, maximum=2200,
           aliases=("annee",)),
    Column("capitalisation", "number", "In any one unit", minimum=0,
           aliases=("market_cap", "capitalization"), hint=r"capitali[sz]ation|\b(mkt|market) cap"),
    Column("emissions", "number", "Of the year, in any one unit", minimum=0, aliases=("co2",),
           hint=r"^(?!.*intensit).*(emissions?|\b(ghg|ges)\b)"),
    Column("revenue", "number", "Of the year, in any one unit", minimum=0,
           aliases=("chiffre d'affaires",)),
    Column("score", "number", "A vendor's score"),
    Column("value_chain", "rate", "Carima's score", minimum=0, maximum=1),
    Column("public_perception", "rate", "Carima's score", minimum=0, maximum=1),
    Column("non_adaptability", "rate", "Carima's score", minimum=0, maximum=1),
)
# fmt: on


def read_companies(source: Source) -> Dataset:
    """One row for each company, or for each company and year."""
    return read_dataset("companies", source, COLUMNS, partial(_faults, source.name))


def _faults(name: str, frame: pl.DataFrame) -> Iterator[Fault]:
    broken, year, sector = partial(row_faults, frame, name), pl.col("year"), pl.col("sector")
    yield from repeat_faults(frame, name, ["company", "year"])
    yield from broken(
        year.is_null() & year.is_not_null().any(), "year", Message("is given on other rows")
    )
    differs = sector != sector.drop_nulls().first().over("company")
    yield from broken(differs, "sector", Message("differs from the company's first row"))
    for column in ("capitalisation", "revenue"):
        yield from broken(
            pl.col(column) == 0, column, Message("must be above 0, or blank if unknown")
        )


def _recognises(source: Source) -> bool:
    """With weights or dates, the table is an index's members or a history."""
    rivals = (
        Column("weight", "text", "", aliases=("poids", "index_weight")),
        Column("date", "text", ""),
    )
    found = set(find_header(source, (*COLUMNS, *rivals)).positions)
    described = bool(found & {"sector", "capitalisation"})
    return "company" in found and described and not found & {"weight", "date"}


KIND = DatasetKind(
    "companies", "Companies with their sectors, sizes and emissions", read_companies, _recognises
)
