"""The sectors of an equity index, and correlations between them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import polars as pl

from perenne.datasets import ROW, Dataset, DatasetKind, Source
from perenne.errors import Fault, InputError
from perenne.formats.reading.cells import plain
from perenne.formats.reading.columns import Column
from perenne.formats.reading.headers import find_header
from perenne.formats.reading.tables import has_columns, read_dataset, repeat_faults, row_faults
from perenne.messages import Message

# fmt: off
COLUMNS = (
    Column("sector", "text", "As in the holdings' sector column", required=True,
           aliases=("secteur",)),
    Column("weight", "rate", "In the index, in any unit", required=True, minimum=0,
           aliases=("poids", "index_weight")),
    Column("series", "text", "A member's series in the history; by default the sector's name",
           aliases=("member", "company", "ticker")),
    Column("climate_class", "text", "For ordered calibrations and trends", default="neutral",
           choices=("green", "neutral", "brown"),
           synonyms=(("vert", "green"), ("neutre", "neutral"), ("brun", "brown")), hint="climat"),
    Column("volatility", "rate", "Replaces the estimate", minimum=0.001, maximum=1,
           aliases=("volatilite",), hint=r"\bvol(atilit[ye])?\b"),
    Column("carbon_correlation", "rate", "Replaces the estimate", minimum=-0.99, maximum=0.99),
)
PAIR_COLUMNS = (
    Column("sector", "text", "One sector", required=True, aliases=("secteur", "sector_a")),
    Column("other", "text", "The other sector", required=True, aliases=("sector_b",)),
    Column("correlation", "rate", "Between their returns", required=True, minimum=-1, maximum=1),
)
# fmt: on


def read_sectors(source: Source) -> Dataset:
    """One row for each sector, or for each member of a sector."""
    dataset = read_dataset("sectors", source, COLUMNS, partial(_sector_faults, source.name))
    return replace(dataset, table=_with_series(dataset.table))


def _with_series(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.with_columns(pl.col("series").fill_null(pl.col("sector")))


def _sector_faults(name: str, frame: pl.DataFrame) -> Iterator[Fault]:
    yield from repeat_faults(_with_series(frame), name, ["series"])
    for column in ("climate_class", "volatility", "carbon_correlation"):
        differs = pl.col(column) != pl.col(column).drop_nulls().first().over("sector")
        yield from row_faults(
            frame, name, differs, column, Message("differs from its sector's first row")
        )
    weightless = (pl.col("weight") == 0) & (pl.col("weight").sum().over("sector") == 0)
    cause = Message("leaves its sector without any weight")
    yield from row_faults(frame, name, weightless, "weight", cause)


def read_correlations(source: Source) -> Dataset:
    """A list of pairs, or a matrix or its triangle whose first column is `sector`."""
    header = find_header(source, PAIR_COLUMNS)
    if "correlation" in header.positions or "other" in header.positions:
        dataset = read_dataset("sector_correlations", source, PAIR_COLUMNS)
        pairs = dataset.table
    else:
        labels = read_dataset("sectors", source, PAIR_COLUMNS[:1]).table["sector"]
        headers = set(map(plain, header.others))
        names = [name for name in labels.unique(maintain_order=True) if plain(name) in headers]
        if len(names) < labels.n_unique():
            cause = Message("needs the columns other and correlation, or a column for each sector")
            raise InputError(Fault(source.name, cause, header.row))
        columns = [Column(name, "rate", "", minimum=-1, maximum=1) for name in names]
        dataset = read_dataset("sector_correlations", source, (PAIR_COLUMNS[0], *columns))
        pairs = dataset.table.unpivot(
            names, index=["sector", ROW], variable_name="other", value_name="correlation"
        ).drop_nulls("correlation")
    if pairs.is_empty():
        raise InputError(Fault(source.name, Message("holds no correlation")))
    first, second, value = pl.col("sector"), pl.col("other"), pl.col("correlation")
    pairs = pairs.select(
        pl.min_horizontal(first, second).alias("sector"),
        pl.max_horizontal(first, second).alias("other"),
        value,
        ROW,
    )
    broken = partial(row_faults, pairs, source.name)
    faults = broken(
        (first == second) & (value != 1), "correlation", Message("is on the diagonal, not 1")
    )
    differs = (value - value.first().over(first, second)).abs() > 1e-9
    faults += broken(
        differs,
        "correlation",
        lambda row: Message(
            "differs from the other figure for {one} and {other}",
            one=row["sector"],
            other=row["other"],
        ),
    )
    if faults:
        raise InputError(*faults)
    distinct = pairs.filter(first != second).unique(["sector", "other"], keep="first")
    return replace(dataset, table=distinct.sort("sector", "other"))


def _recognises_correlations(source: Source) -> bool:
    if has_columns(source, PAIR_COLUMNS):
        return True
    header = find_header(source, PAIR_COLUMNS[:1])
    position = header.positions["sector"]
    labels = {row[position] for row in header.sheet.head[header.row :] if len(row) > position}
    return len(header.others) > 1 and set(map(plain, header.others)) <= set(map(plain, labels))


SECTORS = DatasetKind(
    "sectors",
    "The sectors of an equity index, with their weights",
    read_sectors,
    partial(has_columns, columns=COLUMNS),
)
CORRELATIONS = DatasetKind(
    "sector_correlations",
    "Correlations between equity sectors",
    read_correlations,
    _recognises_correlations,
)
