"""Carbon intensities, by issuer or by sector."""

from collections.abc import Iterator
from functools import partial

import polars as pl

from perenne.datasets import Dataset, DatasetKind, Source
from perenne.errors import Fault
from perenne.formats.insurer.assets import holdings
from perenne.formats.reading.columns import Column
from perenne.formats.reading.tables import has_columns, read_dataset, repeat_faults, row_faults
from perenne.messages import Message

# fmt: off
COLUMNS = (
    Column("issuer", "text", "As in the assets", aliases=("emetteur",)),
    Column("sector", "text", "For the issuers that have no row", aliases=("secteur",)),
    Column("carbon_intensity", "number", "In one unit, such as tonnes of CO2e per million of sales",
           required=True, minimum=0, maximum=1e6, aliases=("intensite carbone",)),
)
# fmt: on


def read_intensities(source: Source) -> Dataset:
    return read_dataset(KIND.name, source, COLUMNS, partial(_faults, source.name))


def _faults(name: str, rows: pl.DataFrame) -> Iterator[Fault]:
    unnamed = pl.col("issuer").is_null()
    cause = Message("is blank, and so is the sector")
    yield from row_faults(rows, name, unnamed & pl.col("sector").is_null(), "issuer", cause)
    yield from repeat_faults(rows.filter(~unnamed), name, ["issuer"])
    yield from repeat_faults(rows.filter(unnamed).drop_nulls("sector"), name, ["sector"])


KIND = DatasetKind(
    "carbon_intensities",
    "The carbon intensity of issuers or of sectors",
    read_intensities,
    lambda source: has_columns(source, COLUMNS) and not holdings.KIND.fits(source),
)
