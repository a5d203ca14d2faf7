"""Several lots of one security, added together."""

from collections.abc import Iterator, Sequence

import polars as pl

from perenne.datasets import ROW
from perenne.errors import Fault
from perenne.formats.reading.tables import Rule, rule_faults
from perenne.messages import Message

col = pl.col


def lot_faults(
    lots: pl.DataFrame, name: str, key: str, amounts: Sequence[str], facts: Sequence[str]
) -> Iterator[Fault]:
    """Each lot has the amounts that the others have, and agrees on whatever else it says."""
    differs = Message("differs from an earlier position in the same asset")
    partly = Message("is blank, but given for another position in the same asset")
    named = col(key).is_not_null()
    rules = [
        Rule(named & (col(c) != col(c).drop_nulls().first().over(key)), c, differs) for c in facts
    ]
    rules += [
        Rule(named & col(c).is_null() & col(c).is_not_null().any().over(key), c, partly)
        for c in amounts
    ]
    yield from rule_faults(lots, name, rules)


def added_together(
    lots: pl.DataFrame, key: str, amounts: Sequence[str], facts: Sequence[str]
) -> pl.DataFrame:
    """One row for each security, numbered as its first lot."""
    return lots.group_by(key, maintain_order=True).agg(
        *(pl.when(col(c).null_count() == 0).then(col(c).sum()) for c in amounts),
        col(*facts, ROW).drop_nulls().first(),
    )
