"""Laws of surrender, by product and by bands of seniority and age."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import polars as pl

from perenne.datasets import ROW, Dataset, DatasetKind, Source
from perenne.errors import Fault
from perenne.formats.reading.columns import Column
from perenne.formats.reading.tables import (
    has_columns,
    has_faulty_cells,
    read_dataset,
    repeat_faults,
    row_faults,
)
from perenne.messages import Message

# fmt: off
COLUMNS = (
    Column("product", "text", "A savings product; blank for all that have no rows of their own",
           aliases=("produit", "code produit"), hint=r"\b(produit|product)\b"),
    Column("seniority", "integer", "The lower end of a band of whole years since issue",
           minimum=0, maximum=130, aliases=("anciennete",), in_years=True,
           hint="anciennete|seniority|policy year"),
    Column("age", "integer", "The lower end of a band of attained ages", minimum=0, maximum=130,
           in_years=True, hint=r"\bages?\b"),
    Column("lapse", "rate", "Yearly rate of full surrenders", minimum=0, maximum=1,
           aliases=("rachat total", "rachats totaux", "taux de rachat"),
           hint=r"^(?!.*(partiel|partial|penal)).*(rachat|lapse|surrender)"),
    Column("partial_surrender", "rate", "Share of the reserve withdrawn each year",
           minimum=0, maximum=1, aliases=("rachat partiel", "rachats partiels"),
           hint="partiel|partial"),
    Column("surrender_penalty", "rate", "Kept from each surrender", minimum=0, maximum=0.2,
           aliases=("penalite", "penalite de rachat"), hint="penal"),
    Column("paid_up_rate", "rate", "Yearly rate at which premiums stop", minimum=0, maximum=1,
           aliases=("paid up", "taux de reduction")),
)
# fmt: on
KEYS = ("product", "seniority", "age")
LAWS = tuple(column.name for column in COLUMNS if column.name not in KEYS)

_MOST_HOLES = 20


def read_lapse_table(source: Source) -> Dataset:
    return read_dataset("lapse_table", source, COLUMNS, partial(_faults, source.name))


def bands(rows: pl.DataFrame) -> pl.DataFrame:
    """One product's rows. A blank key stands for each band that the others give, or for all."""
    for key in ("seniority", "age"):
        ends = rows[key].drop_nulls().unique().sort().to_list() or [0]
        each = pl.when(pl.col(key).is_null()).then(pl.lit(ends)).otherwise(pl.concat_list(key))
        rows = rows.with_columns(each.alias(key)).explode(key)
    return rows


def _faults(name: str, frame: pl.DataFrame) -> Iterator[Fault]:
    if has_faulty_cells(frame):
        return  # Cells that could not be read would pass for holes.
    if len(frame) and all(frame[law].null_count() == len(frame) for law in LAWS):
        yield Fault(name, Message("gives no law; add a column among {laws}", laws=LAWS))
        return
    for law in LAWS:
        hole = pl.col(law).is_null() & pl.col(law).is_not_null().any().over("product")
        cause = Message("is blank, though the product's other rows give it")
        yield from row_faults(frame, name, hole, law, cause)
    for rows in frame.partition_by("product", maintain_order=True):
        cells = bands(rows)
        yield from dict.fromkeys(repeat_faults(cells, name, ["seniority", "age"]))
        firsts = cells.group_by("seniority").agg(pl.col(ROW).min())
        grid = firsts.join(cells.select("age").unique(), how="cross")
        holes = grid.join(cells, on=["seniority", "age"], how="anti").sort(ROW, "age")
        for seniority, row, age in holes.head(_MOST_HOLES).rows():
            cause = Message(
                "leaves a hole in the bands: this seniority has no row for the ages from {age}, "
                "which others have",
                age=age,
            )
            yield Fault(name, cause, row, "seniority", str(seniority))


def _recognises(source: Source) -> bool:
    def has(*names: str) -> bool:
        return has_columns(source, [replace(c, required=c.name in names) for c in COLUMNS])

    others = (Column(name, "text", "", required=True) for name in ("policy_id", "year"))
    if any(has_columns(source, [column]) for column in others):
        return False
    return any(has(law) for law in LAWS)


KIND = DatasetKind(
    "lapse_table",
    "Lapses, partial surrenders, penalties and paid-up rates, by product, seniority and age",
    read_lapse_table,
    _recognises,
)
