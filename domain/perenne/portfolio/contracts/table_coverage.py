"""The lives for which a mortality table has no rates."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from perenne.arrays import Ints, distinct, rows_at
from perenne.errors import Fault
from perenne.formats.reading.tables import row_faults
from perenne.messages import Message
from perenne.portfolio.contracts.mortality import MortalityTables, ShiftedTable

col = pl.col


def sex_faults(
    frame: pl.DataFrame,
    name: str,
    used: Sequence[Sequence[str | ShiftedTable]],
    tables: MortalityTables,
) -> Iterator[Fault]:
    """A file may have no sex only if no table tells the sexes apart."""
    if not frame["sex"].has_nulls() or frame["sex"].is_not_null().any():
        return
    needed = (table for code in frame["product_code"].drop_nulls().unique() for table in used[code])
    if by_sex := sorted({str(table) for table in needed if not tables[table].is_unisex}):
        cause = Message(
            "this column is missing, and the rates of {tables:and} differ by sex; give it, choose "
            "a table for both sexes, or set {key} to M or F",
            tables=by_sex,
            key="reading.policies.constants.sex",
        )
        yield Fault(name, cause, column="sex")


def table_faults(
    frame: pl.DataFrame,
    name: str,
    used: Sequence[Sequence[str | ShiftedTable]],
    tables: MortalityTables,
    lives: Sequence[str] = ("", "spouse_"),
) -> Iterator[Fault]:
    """A life outside a table is refused, unless it was born after the last generation.

    `used` has the tables of each product.
    """
    for who in lives:
        keys = ["product_code", f"{who}female", f"{who}generation", f"{who}age"]
        if not (frame[f"{who}age"] >= 0).any():
            continue
        known = frame.select(keys).drop_nulls()
        examples, _ = distinct(*(column.to_numpy() for column in known))
        unlike = rows_at(known, examples).filter(col(f"{who}age") >= 0)
        values = np.column_stack([column.to_numpy().astype(np.int64) for column in unlike])
        causes: dict[tuple[int, ...], tuple[str, str]] = {}
        for names in dict.fromkeys(map(tuple, used)):
            own = values[np.array([tuple(each) == names for each in used])[values[:, 0]]]
            for table in dict.fromkeys(reversed(names)):
                causes |= _outside(own, table, tables)
        for column in dict.fromkeys(column for column, _ in causes.values()):
            found = [causes.get(tuple(life), ("", ""))[0] == column for life in values.tolist()]
            marked = frame.join(
                unlike.with_columns(found=pl.Series(found)),
                on=keys,
                how="left",
                maintain_order="left",
            )
            cause = partial(_cause_for, causes, keys)
            yield from row_faults(marked, name, col("found"), who + column, cause)


def _cause_for(
    causes: Mapping[tuple[int, ...], tuple[str, str]], keys: list[str], row: dict[str, Any]
) -> str:
    return causes[tuple(int(row[key]) for key in keys)][1]


def _outside(
    lives: Ints, table: str | ShiftedTable, tables: MortalityTables
) -> dict[tuple[int, ...], tuple[str, str]]:
    """For rows of product, sex, generation and age that have no rates: the column, and why."""
    if not len(lives):
        return {}
    _, female, generation, age = lives.T
    first, last = tables[table].age_range(female, generation)
    causes: dict[tuple[int, ...], tuple[str, str]] = {}
    for life in np.flatnonzero((age < first) | (age > last)):
        column, cause = (
            "age",
            Message(
                "is outside table {table}, which covers ages {first} to {last}",
                table=str(table),
                first=first[life],
                last=last[life],
            ),
        )
        if np.isnan(tables[table].rates[female[life]]).all():
            column, cause = (
                "sex",
                Message("is a sex for which table {table} has no rates", table=str(table)),
            )
        elif first[life] < 0:
            cause = Message(
                "belongs to generation {year}, for which table {table} has no rates for this sex",
                year=str(generation[life]),
                table=str(table),
            )
        causes[tuple(lives[life].tolist())] = column, cause
    return causes
