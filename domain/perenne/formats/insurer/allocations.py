"""An allocation: the share of each sector in the directly held equities."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import polars as pl

from perenne.datasets import Dataset, DatasetKind, Source
from perenne.errors import Fault
from perenne.formats.reading.columns import Column
from perenne.formats.reading.headers import find_header
from perenne.formats.reading.tables import read_dataset, repeat_faults
from perenne.messages import Message

# fmt: off
COLUMNS = (
    Column("sector", "text", "As in the holdings' sector column", required=True,
           aliases=("secteur",)),
    Column("weight", "rate", "Its share of the equities; the weights add up to one", required=True,
           minimum=0, maximum=1, aliases=("poids",)),
)
# fmt: on
ROUNDING = 0.002
"""How far from one the weights may add up, having been rounded for print."""


def read_allocation(source: Source) -> Dataset:
    """The weights come out scaled to add up to one."""
    dataset = read_dataset("allocation", source, COLUMNS, partial(_faults, source.name))
    total = float(dataset.table["weight"].sum())
    if abs(total - 1) <= 1e-9:
        return dataset
    note = Message("The weights added up to {total:.6g}, and were scaled to one", total=total)
    table = dataset.table.with_columns(pl.col("weight") / total)
    return replace(dataset, table=table, notes=(*dataset.notes, note))


def allocation(name: str, weights: Mapping[str, float]) -> Dataset:
    """Calculated weights as a dataset. They pass the checks of a file."""
    rows = pl.DataFrame({"sector": list(weights), "weight": list(map(float, weights.values()))})
    return replace(read_allocation(Source(name, rows.write_csv().encode())), notes=())


def weights_in(dataset: Dataset) -> dict[str, float]:
    return dict(dataset.table.select("sector", "weight").iter_rows())


def _faults(name: str, frame: pl.DataFrame) -> Iterator[Fault]:
    yield from repeat_faults(frame, name, ["sector"])
    total = float(frame["weight"].sum())
    if frame.height and not frame["weight"].has_nulls() and abs(total - 1) > ROUNDING:
        cause = Message("the weights add up to {total:.6g}, not 1", total=total)
        yield Fault(name, cause, column="weight")


def _recognises(source: Source) -> bool:
    """With further columns, the table describes the sectors of an index."""
    header = find_header(source, COLUMNS)
    return header.holds(COLUMNS) and not header.others


KIND = DatasetKind("allocation", "Equity weights by sector", read_allocation, _recognises)
