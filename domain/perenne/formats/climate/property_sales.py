"""Sales or listings of buildings, with their energy class."""

from collections.abc import Iterator
from functools import partial

import polars as pl

from perenne.datasets import Dataset, DatasetKind, Source
from perenne.errors import Fault
from perenne.formats.insurer.assets.holding_columns import ENERGY_CLASSES
from perenne.formats.reading.columns import Column
from perenne.formats.reading.tables import has_columns, read_dataset, row_faults
from perenne.messages import Message

# fmt: off
COLUMNS = (
    Column("sale_date", "date", "Of the sale or the listing", required=True,
           aliases=("date", "date de vente", "date mutation")),
    Column("price", "number", "Of the whole building or dwelling", required=True,
           aliases=("prix", "valeur fonciere")),
    Column("area", "number", "In square metres", required=True, aliases=("surface",)),
    Column("energy_class", "text", "Of its energy performance certificate", required=True,
           choices=ENERGY_CLASSES, aliases=("dpe", "dpe_class", "classe energie")),
    Column("building_age", "number", "In years", minimum=0, maximum=1000, aliases=("anciennete",)),
    Column("location", "text", "A town, a district or a zone", aliases=("commune", "zone")),
    Column("building_type", "text", "House, flat, office or another", aliases=("type local",)),
    Column("garden", "boolean", "Whether it has one", aliases=("jardin",)),
    Column("garage", "boolean", "Whether it has one", aliases=("parking",)),
)
# fmt: on


def read_property_sales(source: Source) -> Dataset:
    return read_dataset("property_sales", source, COLUMNS, partial(_faults, source.name))


def _faults(name: str, frame: pl.DataFrame) -> Iterator[Fault]:
    for column in ("price", "area"):
        yield from row_faults(frame, name, pl.col(column) <= 0, column, Message("must be above 0"))


KIND = DatasetKind(
    "property_sales",
    "Prices of buildings, with their area and energy class",
    read_property_sales,
    partial(has_columns, columns=COLUMNS),
)
