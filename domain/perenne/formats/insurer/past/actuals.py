"""What the accounts say of the period between two closings, one row for each item."""

from collections.abc import Iterator
from functools import partial

import polars as pl

from perenne.datasets import Dataset, DatasetKind, Source
from perenne.errors import Fault
from perenne.formats.reading.columns import Column
from perenne.formats.reading.headers import find_header
from perenne.formats.reading.tables import Rule, has_columns, read_dataset, rule_faults
from perenne.formats.reading.units import POWERS
from perenne.messages import Message

col = pl.col
RETURNS = ("equity_return", "property_return")
_NEVER_NEGATIVE = (
    *("dividends", "expenses", "commissions", "deaths"),
    *("premiums", "benefits", "surrenders", "credited"),
)
_SIGNED = ("capital_raised", "acquisition_costs", "financial_income", "tax", "net_result")
_HIGHEST_RETURN = 1.5

# fmt: off
COLUMNS = (
    Column("item", "text", "What the row gives", required=True,
           choices=(*_NEVER_NEGATIVE, *_SIGNED, *RETURNS), aliases=("poste",),
           synonyms=(("dividendes", "dividends"), ("frais generaux", "expenses"),
                     ("deces", "deaths"), ("primes", "premiums"), ("prestations", "benefits"),
                     ("rachats", "surrenders"), ("interets credites", "credited"),
                     ("augmentation de capital", "capital_raised"),
                     ("frais d'acquisition", "acquisition_costs"),
                     ("produits financiers", "financial_income"), ("impot", "tax"),
                     ("resultat net", "net_result"), ("rendement des actions", "equity_return"),
                     ("rendement de l'immobilier", "property_return"))),
    Column("start", "date", "The date of the earlier closing, or the day after", required=True,
           aliases=("debut", "date de debut")),
    Column("end", "date", "The date of the later closing", required=True,
           aliases=("fin", "date de fin")),
    Column("amount", "number", "In euros; a number of deaths; or a total return, such as 0.08",
           required=True, minimum=-1e13, maximum=1e13, in_euros=True,
           aliases=("montant", "valeur", "value")),
)
# fmt: on


def read_actuals(source: Source) -> Dataset:
    is_scaled = find_header(source, COLUMNS).units.get("amount") in POWERS
    return read_dataset("actuals", source, COLUMNS, partial(_faults, source.name, is_scaled))


def _faults(name: str, is_scaled: bool, frame: pl.DataFrame) -> Iterator[Fault]:
    item, amount = col("item"), col("amount")
    earlier_end = col("end").cum_max().shift().over("item", order_by="start")
    rules = [
        Rule(col("end") <= col("start"), "end", Message("is not after start")),
        Rule(col("start") < earlier_end, "start", Message("is inside another row of this item")),
        Rule(
            item.is_in(_NEVER_NEGATIVE) & (amount < 0),
            "amount",
            Message("is negative; write what was paid as a positive amount"),
        ),
        Rule(
            item.is_in([*RETURNS, "deaths"]) & is_scaled,
            "item",
            Message("is no amount, but would take the column's unit; give the amounts in euros"),
        ),
        Rule(
            item.is_in(RETURNS) & ~amount.is_between(-1, _HIGHEST_RETURN, closed="right"),
            "amount",
            Message("is not a return; write 0.08 for eight per cent"),
        ),
    ]
    yield from rule_faults(frame, name, rules)


KIND = DatasetKind(
    "actuals",
    "Dividends, expenses, deaths and other actual figures of the period since the last closing",
    read_actuals,
    partial(has_columns, columns=COLUMNS),
)
