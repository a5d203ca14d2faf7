"""The policies table: one row for each contract, or for each pocket of a contract."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import polars as pl

from perenne.datasets import ROW, Dataset, DatasetKind, Source
from perenne.errors import Fault
from perenne.formats.reading.columns import SEXES, Column, amount
from perenne.formats.reading.tables import (
    checked,
    examine_table,
    repeat_faults,
    resembles,
    row_faults,
)

# fmt: off
COLUMNS = (
    Column("policy_id", "text", "The contract's identifier", required=True,
           aliases=("numero de contrat", "n° de contrat", "n° contrat", "contrat", "police",
                    "numero de police", "n° de police", "num contrat", "num police",
                    "id contrat")),
    Column("pocket", "text", "Tells apart the rows of a contract with several guarantees or funds",
           default="", aliases=("poche", "compartiment")),
    Column("product", "text", "A product of the assumptions", required=True,
           aliases=("produit", "code produit")),
    Column("sex", "text", "M or F", required=True, choices=("M", "F"),
           aliases=("sexe", "sexe de l'assure", "sexe assure"), synonyms=SEXES),
    Column("age", "integer", "Age at the nearest birthday; or give birth_date",
           minimum=0, maximum=130),
    Column("birth_date", "date", "Gives the generation, and the age where it is blank",
           aliases=("date de naissance",)),
    Column("seniority", "integer", "Whole years since issue; or give issue_date",
           minimum=0, maximum=130, aliases=("anciennete",)),
    Column("issue_date", "date", "Used where seniority is blank",
           aliases=("date d'effet", "date de souscription", "date d'adhesion")),
    Column("policy_count", "number", "The number of contracts that the row stands for",
           default=1.0, minimum=0, maximum=1e9, aliases=("nombre de contrats", "nb contrats")),
    amount("euro_reserve", "Mathematical reserve in the general fund",
           "pm", "pm euro", "pm euros", "pm eur", "provision mathematique", "encours euro",
           "encours euros", required=True),
    amount("unit_linked_reserve", "Value of the units held",
           "pm uc", "provision mathematique uc", "encours uc", default=0.0),
    Column("unit_linked_fund", "text", "A fund of the assumptions; by default the product's",
           aliases=("support uc",)),
    Column("guaranteed_rate", "rate",
           "Guaranteed rate, or an annuity's technical rate; by default the product's",
           minimum=0, maximum=0.1,
           aliases=("tmg", "taux minimum garanti", "taux garanti", "taux technique")),
    Column("term", "integer", "Years to maturity of a savings contract; blank for whole life",
           minimum=1, maximum=130, aliases=("duree restante",)),
    amount("premium", "Scheduled gross premiums a year", "prime", "prime annuelle", default=0.0),
    amount("additional_premium",
           "Yearly premiums that buy deferred annuity at the technical rate of the day",
           "versement libre", default=0.0),
    amount("annuity", "Yearly annuity acquired; by default what the reserve buys",
           "rente", "rente annuelle"),
    Column("retirement_age", "integer", "Age at which the annuity starts; by default the product's",
           minimum=0, maximum=100, aliases=("age de depart",)),
    Column("reversion", "rate", "Share of the annuity that passes to the spouse", default=0.0,
           minimum=0, maximum=1, aliases=("taux de reversion",)),
    Column("spouse_age", "integer", "Required with a reversion", minimum=0, maximum=130,
           aliases=("age du conjoint",)),
    Column("spouse_sex", "text", "By default the other sex", choices=("M", "F"),
           aliases=("sexe du conjoint",), synonyms=SEXES),
    Column("fee", "rate", "On the euro reserve; by default the product's, as are the next four",
           minimum=0, maximum=0.2, aliases=("frais de gestion", "chargement sur encours")),
    Column("unit_linked_fee", "rate", "On the units", minimum=0, maximum=0.2,
           aliases=("frais de gestion uc",)),
    Column("reserve_commission", "rate", "Paid on the euro reserve", minimum=0, maximum=0.2,
           aliases=("commission sur encours",)),
    Column("unit_linked_commission", "rate", "Paid on the units", minimum=0, maximum=0.2,
           aliases=("commission sur encours uc",)),
    Column("profit_share", "rate", "Contractual share of the fund's yield", minimum=0, maximum=1,
           aliases=("clause de pb", "taux de pb contractuel")),
    Column("guarantee_end_date", "date", "From the nearest year-end, the guaranteed rate is zero",
           aliases=("date de fin de garantie", "fin du tmg")),
    amount("death_floor", "The least that the row's units pay on death",
           "garantie plancher", "capital plancher"),
    amount("maturity_floor", "The least that they pay at the term", "plancher au terme"),
    amount("withdrawal", "Withdrawn each year until the reserves are spent",
           "rachat programme", "rachats programmes"),
    Column("certain_years", "integer", "Years of payment still to come that a death does not stop",
           minimum=0, maximum=60, aliases=("annuites garanties",)),
    Column("annuity_years", "integer", "Years of payment still to come; blank for life",
           minimum=1, maximum=130, aliases=("duree de la rente",)),
    Column("annuity_growth", "rate", "Contractual rise after each year of payment",
           minimum=-0.2, maximum=0.2, aliases=("taux de progression",)),
    Column("annuity_step", "rate", "Relative change in the annuity, once, after step_years",
           minimum=-0.99, maximum=3, aliases=("palier",)),
    Column("step_years", "integer", "Years of payment still to come before that step",
           minimum=1, maximum=60, aliases=("duree du palier",)),
    Column("euro_fund", "text", "One of the assumptions' euro_funds; blank for the general fund",
           aliases=("canton",)),
)
# fmt: on


def read_policies(source: Source) -> Dataset:
    """What depends on the product or on the valuation date is checked by the study."""
    columns = [replace(c, default=None) if c.name == "policy_count" else c for c in COLUMNS]
    table = examine_table(source, columns, partial(_faults, source.name))
    caveats, notes = _counted_twice(table.frame)
    table = replace(table, frame=_counted(table.frame), notes=(*table.notes, *notes))
    dataset = checked("policies", source.name, table, vital=("issue_date", "retirement_age"))
    return replace(dataset, document={"caveats": caveats}) if caveats else dataset


def _counted(policies: pl.DataFrame) -> pl.DataFrame:
    """A contract bears its expenses once: pockets with no count share what is left of one."""
    count = pl.col("policy_count")
    if (policies["pocket"] == "").all():
        return policies.with_columns(count.fill_null(1.0))
    blank = count.is_null()
    reserve = pl.sum_horizontal("euro_reserve", "unit_linked_reserve") * blank
    weight = pl.when(reserve.sum().over("policy_id") > 0).then(reserve).otherwise(1.0 * blank)
    policies = policies.with_columns(weight=weight)
    share = pl.col("weight") / pl.col("weight").sum().over("policy_id")
    left = (1 - count.sum().over("policy_id")).clip(0)
    return policies.with_columns(count.fill_null(left * share)).drop("weight")


def _counted_twice(policies: pl.DataFrame) -> tuple[list[str], list[str]]:
    """A caveat and a note. Both are sealed and can never be erased, so neither names a contract."""
    if (policies["pocket"] == "").all():
        return [], []
    twice = policies.filter(policy_count=1).filter(pl.col("policy_id").is_duplicated())
    if twice.is_empty():
        return [], []
    caveat = (
        f"{twice['policy_id'].n_unique():,} contracts have a policy_count of 1 on several pockets, "
        "and bear their expenses on each; leave it blank to count each contract once"
    )
    return [caveat], [f"The first contract that is counted twice is at row {twice[ROW][0]}"]


def _faults(name: str, policies: pl.DataFrame) -> Iterator[Fault]:
    broken = partial(row_faults, policies, name)
    yield from repeat_faults(policies, name, ["policy_id", "pocket"])
    yield from broken(
        pl.col("age").is_null() & pl.col("birth_date").is_null(),
        "age",
        "is blank, and so is birth_date; give one of them",
    )
    yield from broken(
        pl.col("issue_date") < pl.col("birth_date"), "issue_date", "is before birth_date"
    )
    yield from broken(
        (pl.col("reversion") > 0) & pl.col("spouse_age").is_null(),
        "spouse_age",
        "is required with a reversion",
    )


KIND = DatasetKind(
    "policies",
    "Contracts, one row for each contract or pocket",
    read_policies,
    partial(resembles, columns=COLUMNS),
)
