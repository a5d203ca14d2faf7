"""The derivatives table: one row for each contract that a fund holds."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import polars as pl

from perenne.datasets import Dataset, DatasetKind, Source
from perenne.errors import Fault
from perenne.formats.caveats import with_caveats
from perenne.formats.insurer.assets.templates.derivative_lists import (
    examine_derivative_list,
    is_derivative_list,
)
from perenne.formats.insurer.codes import CURRENCIES, NOT_A_RATING, credit_steps
from perenne.formats.insurer.totals import with_totals
from perenne.formats.reading.columns import Column, amount
from perenne.formats.reading.tables import (
    Rule,
    checked,
    examine_table,
    repeat_faults,
    resembles,
    rule_faults,
)
from perenne.messages import Message

CAPS = ("cap", "floor")
SWAPTIONS = ("payer_swaption", "receiver_swaption")
SWAPS = ("payer_swap", "receiver_swap")
ON_RATES = (*CAPS, *SWAPTIONS, *SWAPS)
ON_EQUITIES = ("equity_put", "equity_call")
FORWARD = "currency_forward"
OPTIONS = (*CAPS, *SWAPTIONS, *ON_EQUITIES)
RATE_STRIKES, EQUITY_STRIKES = (-0.05, 0.25), (0.1, 2.5)


def _signed(name: str, description: str, *aliases: str) -> Column:
    return amount(name, description, *aliases, required=True, minimum=-1e13)


# fmt: off
COLUMNS = (
    Column("holding_id", "text", "The contract's identifier", required=True),
    Column("kind", "text", "A currency forward sells the currency for euros", required=True,
           choices=(*ON_RATES, *ON_EQUITIES, FORWARD), aliases=("nature",)),
    _signed("notional", "In euros; for equities or a currency, the value covered today. Negative "
            "for an option sold or a currency bought", "notionnel"),
    Column("strike", "rate", "A rate, or a share of today's index. Not read for a currency forward",
           aliases=("prix d'exercice",)),
    Column("maturity_date", "date", "The last payment of a cap, a floor or a swap; else the expiry",
           required=True, aliases=("date d'echeance", "echeance")),
    Column("start_date", "date", "Of a cap, a floor or a swap that has not yet started",
           aliases=("date de depart",)),
    Column("term", "integer", "In years, of a swaption's swap, or of the swap rate that a cap or a "
           "floor follows: by default 1, the short rate", minimum=0, maximum=50),
    _signed("market_value", "In euros; negative for a liability", "valeur de marche"),
    _signed("book_value", "The premium that is not yet amortised", "valeur nette comptable", "vnc"),
    Column("currency", "text", "The one that a forward sells. Other kinds must be in euros",
           default="EUR", aliases=("devise",)),
    Column("dividend_yield", "rate", "Of an equity option's index; by default 2%",
           minimum=0, maximum=0.25),
    Column("counterparty", "text", "Its group, whose contracts are netted; by default the contract "
           "itself", aliases=("contrepartie",)),
    Column("rating", "text", "The counterparty's, written as for a holding", aliases=("notation",)),
    amount("collateral", "Risk-adjusted collateral received"),
    Column("clearing", "text", "As for a counterparty of the assumptions; by default other",
           choices=("cleared", "cleared_unprotected", "bilateral", "other")),
    Column("rolled", "boolean", "Replaced at expiry under a written policy (Art. 209(3))"),
    Column("qualifies", "boolean", "False if it fails Art. 209 or 210, as by its basis risk"),
    Column("euro_fund", "text", "The fund that holds it; blank for the general fund"),
)
# fmt: on


def read_derivatives(source: Source) -> Dataset:
    """From a plain table or from S.08.01, with `credit_step` read from `rating`."""
    if is_derivative_list(source):
        read = examine_derivative_list(source, COLUMNS, _faults)
    else:
        read = examine_table(source, COLUMNS, partial(_faults, source.name))
    steps = credit_steps(read.frame["rating"])
    table = read.frame.with_columns(
        pl.col("currency").str.to_uppercase(),
        pl.Series("credit_step", map(steps.get, read.frame["rating"]), pl.Int64),
    )
    dataset = with_caveats(checked("derivatives", source.name, replace(read, frame=table)))
    return with_totals(dataset, source, pl.col("kind"), ("notional", "market_value", "book_value"))


def _faults(name: str, rows: pl.DataFrame) -> Iterator[Fault]:
    kind, strike, notional = pl.col("kind"), pl.col("strike"), pl.col("notional")
    currency, is_forward = pl.col("currency").str.to_uppercase(), kind == FORWARD
    rules = [
        Rule(~is_forward & strike.is_null(), "strike", Message("is required for this kind")),
        Rule(
            kind.is_in(ON_RATES) & ~strike.is_between(*RATE_STRIKES),
            "strike",
            Message("is not a rate from -0.05 to 0.25; write 0.03 or 3% for three per cent"),
        ),
        Rule(
            kind.is_in(ON_EQUITIES) & ~strike.is_between(*EQUITY_STRIKES),
            "strike",
            Message("is not a share of today's index from 0.1 to 2.5; write 0.8 for a fall of 20%"),
        ),
        Rule(
            kind.is_in(SWAPTIONS) & (pl.col("term").fill_null(0) == 0),
            "term",
            Message("is required for this kind"),
        ),
        Rule(notional == 0, "notional", Message("is zero; remove a contract that has ended")),
        *(
            Rule(
                kind.is_in(OPTIONS) & (pl.col(column) * notional < 0),
                column,
                Message("must have the sign of the notional, which is negative for an option sold"),
            )
            for column in ("market_value", "book_value")
        ),
        Rule(
            pl.col("market_value").abs() > 2 * notional.abs(),
            "market_value",
            Message("is over twice the notional; check that both are in euros"),
        ),
        Rule(
            pl.col("start_date") >= pl.col("maturity_date"),
            "start_date",
            Message("is not before maturity_date"),
        ),
        Rule(
            is_forward & ((currency == "EUR") | ~currency.is_in(CURRENCIES)),
            "currency",
            Message("must be the ISO 4217 code of the foreign currency that the forward sells"),
        ),
        Rule(
            ~is_forward & (currency != "EUR"),
            "currency",
            Message(
                "is not the euro, and Perenne has no foreign curve or index: list this contract "
                "in assumptions.solvency.counterparties instead"
            ),
        ),
        Rule(
            ~pl.col("rating").is_in(list(credit_steps(rows["rating"]))),
            "rating",
            NOT_A_RATING,
        ),
    ]
    yield from repeat_faults(rows, name, ["holding_id"])
    yield from rule_faults(rows, name, rules)


KIND = DatasetKind(
    "derivatives",
    "The funds' derivatives: a row for each, or the S.08.01 list of open derivatives",
    read_derivatives,
    lambda source: resembles(source, COLUMNS) or is_derivative_list(source),
)
