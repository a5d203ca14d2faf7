"""Borrower and term cover: one row for each insured loan or contract."""

from collections.abc import Iterator
from functools import partial

import polars as pl

from perenne.datasets import Dataset, DatasetKind, Source
from perenne.errors import Fault
from perenne.formats.insurer.codes import OTHER_CURRENCY
from perenne.formats.insurer.policies import COLUMNS as POLICY_COLUMNS
from perenne.formats.insurer.totals import with_totals
from perenne.formats.reading.columns import Column, amount
from perenne.formats.reading.tables import Rule, read_dataset, repeat_faults, resembles, rule_faults
from perenne.messages import Message

_SHARED = ("policy_id", "product", "sex", "age", "birth_date", "policy_count")

# fmt: off
COLUMNS = (
    *(column for column in POLICY_COLUMNS if column.name in _SHARED),
    amount("capital", "Insured at issue, for all the policies of the row",
           "capital initial", "capital assure", "capital emprunte", required=True),
    Column("duration", "integer", "Of the loan or cover from its issue, in years", required=True,
           minimum=1, maximum=60, aliases=("duree", "duree initiale")),
    Column("seniority", "integer", "Whole years since its issue", required=True, minimum=0,
           maximum=60, aliases=("anciennete",)),
    Column("loan_rate", "rate", "At which a decreasing capital is repaid", default=0.0, minimum=0,
           maximum=0.25, aliases=("taux du pret",)),
    amount("reserve", "Its statutory provision", "provision", default=0.0),
)
# fmt: on


def read_protection(source: Source) -> Dataset:
    rules = partial(_faults, source.name)
    dataset = read_dataset("protection", source, COLUMNS, rules, foreign=(OTHER_CURRENCY,))
    return with_totals(dataset, source, pl.col("product"), ("policy_count", "capital", "reserve"))


def _faults(name: str, rows: pl.DataFrame) -> Iterator[Fault]:
    col = pl.col
    yield from repeat_faults(rows, name, ["policy_id"])
    no_age = col("age").is_null() & col("birth_date").is_null()
    ended = col("seniority") >= col("duration")
    rules = [
        Rule(no_age, "age", Message("is blank, and so is birth_date; give one of them")),
        Rule(ended, "seniority", Message("is not below the duration: the cover has ended")),
    ]
    yield from rule_faults(rows, name, rules)


KIND = DatasetKind(
    "protection",
    "Borrower and term cover, contract by contract",
    read_protection,
    partial(resembles, columns=COLUMNS),
)
