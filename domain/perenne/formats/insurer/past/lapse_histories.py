"""An insurer's own lapses, by year and if known by age."""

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
    Column("year", "integer", "The calendar year", required=True, minimum=1900, maximum=2200,
           aliases=("annee",)),
    Column("age", "text", "An age or a band of ages", hint=r"\bages?\b"),
    Column("in_force", "number", "Contracts, members or reserves", required=True, minimum=0,
           aliases=("effectif", "adherents")),
    Column("lapses", "number", "Those that left, in the same unit", required=True, minimum=0,
           aliases=("cancellations", "surrenders", "resiliations", "rachats")),
)
# fmt: on


def read_lapse_history(source: Source) -> Dataset:
    return read_dataset("lapse_history", source, COLUMNS, partial(_faults, source.name))


def _faults(name: str, frame: pl.DataFrame) -> Iterator[Fault]:
    in_force = pl.col("in_force")
    yield from repeat_faults(frame, name, ["year", "age"])
    yield from row_faults(
        frame, name, pl.col("lapses") > in_force, "lapses", Message("exceeds in_force")
    )
    empty = in_force.sum().over("year") == 0
    yield from row_faults(
        frame, name, empty, "in_force", Message("leaves its year with nobody in force")
    )


KIND = DatasetKind(
    "lapse_history",
    "Contracts in force and lapses, by year",
    read_lapse_history,
    partial(has_columns, columns=COLUMNS),
)
