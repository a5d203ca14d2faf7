"""What happened to contracts, one row for each movement."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import polars as pl

from perenne.datasets import Dataset, DatasetKind, Source
from perenne.errors import Fault
from perenne.formats.insurer import policies
from perenne.formats.reading.columns import Column, amount
from perenne.formats.reading.tables import Rule, has_columns, read_dataset, rule_faults
from perenne.messages import Message

col = pl.col
PRESENCES = ("issue", "in_force")
EXITS = ("lapse", "death", "maturity", "other_exit")
DESCRIPTION = ("product", "sex", "birth_date", "issue_date")
"""One row of a contract is enough to give these."""

_OF_POLICIES = {column.name: column for column in policies.COLUMNS}

# fmt: off
COLUMNS = (
    _OF_POLICIES["policy_id"],
    Column("date", "date", "When it happened", required=True,
           aliases=("date du mouvement", "date de l'operation")),
    Column("movement", "text", "in_force records that the contract was there on that date",
           required=True, choices=(*PRESENCES, "partial_surrender", *EXITS),
           aliases=("mouvement", "type de mouvement", "operation"),
           synonyms=(("souscription", "issue"), ("en cours", "in_force"),
                     ("rachat partiel", "partial_surrender"), ("rachat total", "lapse"),
                     ("surrender", "lapse"), ("deces", "death"), ("terme", "maturity"),
                     ("transfert", "other_exit"))),
    amount("amount", "What a partial surrender took, or the reserves at issue or in force",
           "montant"),
    replace(_OF_POLICIES["product"], required=False),
    replace(_OF_POLICIES["sex"], required=False),
    replace(_OF_POLICIES["birth_date"], description="Of the insured"),
    replace(_OF_POLICIES["issue_date"], description="By default the date of the issue"),
)
# fmt: on


def read_movements(source: Source) -> Dataset:
    return read_dataset("movements", source, COLUMNS, partial(_faults, source.name))


def before_issue(issue: pl.Expr) -> Rule:
    return Rule(col("date") < issue, "date", Message("is before the contract's issue"))


def _faults(name: str, frame: pl.DataFrame) -> Iterator[Fault]:
    movement, date = col("movement"), col("date")
    leaves, issued = movement.is_in(EXITS), pl.when(movement == "issue").then(date)
    frame = frame.with_columns(
        issued=pl.coalesce("issue_date", issued).max().over("policy_id"),
        left=pl.when(leaves).then(date).min().over("policy_id"),
        exits=leaves.sum().over("policy_id"),
    )
    rules = [
        before_issue(col("issued")),
        Rule(date > col("left"), "date", Message("is after the contract's exit")),
        Rule(
            leaves & (col("exits") > 1) & (date == col("left")),
            "movement",
            Message("is one of several exits of the same contract"),
        ),
        Rule(col("birth_date") > col("issued"), "birth_date", Message("is after the issue")),
        Rule(
            (movement == "partial_surrender") & col("amount").is_null(),
            "amount",
            Message("is required for a partial surrender"),
        ),
    ]
    yield from rule_faults(frame, name, rules)


KIND = DatasetKind(
    "movements",
    "Issues, surrenders, deaths and other movements of contracts, by date",
    read_movements,
    partial(has_columns, columns=COLUMNS),
)
