"""A list of trades: sales and purchases at the valuation date's prices."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import polars as pl

from perenne.datasets import ROW, Dataset, DatasetKind, Source
from perenne.errors import Fault, InputError
from perenne.formats.insurer.assets import derivatives, holding_columns, holdings, inventories
from perenne.formats.reading.columns import Column, amount
from perenne.formats.reading.tables import (
    Rule,
    has_columns,
    read_dataset,
    repeat_faults,
    rule_faults,
)
from perenne.formats.reading.values import with_later_columns
from perenne.messages import Message

col = pl.col

# fmt: off
OWN_COLUMNS = (
    Column("holding_id", "text", "As in the assets or the derivatives, or a new one", required=True,
           aliases=("isin", "code isin")),
    amount("amount", "Market value in euros, or a derivative's notional. Negative to sell",
           "montant", required=True, minimum=-1e13),
    Column("side", "text", "In place of the amount's sign", choices=("buy", "sell"),
           aliases=("sens", "direction", "buy/sell", "achat/vente"),
           synonyms=(("achat", "buy"), ("vente", "sell"), ("purchase", "buy"), ("sale", "sell")),
           hint=r"\b(sens|side|operation|ordre|order|transaction|action)\b"),
    Column("dealing_cost", "rate", "Fees, taxes and half the bid-offer spread, over the amount",
           minimum=0, maximum=0.2, aliases=("taux de frais",), hint=r"\b(costs?|fees?|frais)\b"),
    Column("euro_fund", "text", "Blank for the general fund; shareholders for their own assets",
           aliases=("canton",)),
    amount("premium", "Paid for a new derivative; negative if received", minimum=-1e13),
    amount("book_value_sold", "Of the lots that a sale takes; by default, the line's average",
           "valeur comptable cedee"),
)
# fmt: on
_NOT_DESCRIBING = (
    "holding_id",
    "market_value",
    "book_value",
    "notional",
    "impairment",
    "euro_fund",
)
_OF_HOLDINGS, _OF_DERIVATIVES = (
    [
        replace(column, required=False, default=None, aliases=aliases, fallbacks=(), hint="")
        for column in columns
        if column.name not in _NOT_DESCRIBING and column not in inventories.COLUMNS
        for aliases in [() if column.name == "kind" else column.aliases]
    ]
    for columns in (holding_columns.COLUMNS, derivatives.COLUMNS)
)
COLUMNS = (*OWN_COLUMNS, *{c.name: c for c in (*_OF_DERIVATIVES, *_OF_HOLDINGS)}.values())
"""What is not yet held is described as in the assets table or in the derivatives table."""

_SIGNED = pl.when(col("side") == "sell").then(-col("amount")).otherwise("amount")


def read_trades(source: Source) -> Dataset:
    """Amounts come out signed, with no `side`. Columns that describe nothing are left out."""
    dataset = read_dataset(KIND.name, source, COLUMNS, partial(_faults, source.name))
    table = dataset.table.with_columns(amount=_SIGNED).drop("side")
    blank = [c.name for c in COLUMNS[len(OWN_COLUMNS) :] if table[c.name].is_null().all()]
    return replace(dataset, table=table.drop(blank))


def in_full(trades: Dataset) -> Dataset:
    """With every column, blank if it was left out."""
    return replace(trades, table=with_later_columns(trades.table, COLUMNS))


def _faults(name: str, rows: pl.DataFrame) -> Iterator[Fault]:
    side = col("side")
    rules = [
        Rule(col("amount") == 0, "amount", Message("is zero; remove the row")),
        Rule(
            side.is_not_null() & (col("amount") < 0),
            "amount",
            Message("is negative beside a side; give the sign or the side"),
        ),
        Rule(
            side.is_null() & side.is_not_null().any(),
            "side",
            Message("is blank, but other rows give theirs"),
        ),
        Rule(
            col("kind").is_not_null() & col("asset_type").is_not_null(),
            "kind",
            Message("is for a derivative, which has no asset_type"),
        ),
    ]
    yield from rule_faults(rows, name, rules)
    keyed = rows.with_columns(col("euro_fund").fill_null("general"), side=_SIGNED > 0)
    yield from repeat_faults(keyed.drop_nulls("side"), name, ["holding_id", "euro_fund", "side"])


def trade_list(name: str, rows: pl.DataFrame) -> Dataset:
    """Calculated trades as a dataset. They pass the checks of a file."""
    return replace(read_trades(Source(name, rows.write_csv().encode())), notes=())


def as_trades(contracts: pl.DataFrame) -> pl.DataFrame:
    """The purchase of each row of a derivatives table."""
    terms = (column.name for column in _OF_DERIVATIVES)
    return contracts.select(
        "holding_id", "euro_fund", *terms, amount="notional", premium="market_value"
    )


def new_holdings(name: str, rows: pl.DataFrame) -> Dataset:
    """Purchases of what is not yet held, as an assets table."""
    values = rows.with_columns(market_value="amount", book_value="amount")
    return _read_as(holdings.read_holdings, name, values, _OF_HOLDINGS)


def new_derivatives(name: str, rows: pl.DataFrame) -> Dataset:
    values = rows.with_columns(notional="amount", market_value="premium", book_value="premium")
    return _read_as(derivatives.read_derivatives, name, values, _OF_DERIVATIVES, "notional")


def _read_as(
    read: Callable[[Source], Dataset],
    name: str,
    rows: pl.DataFrame,
    columns: Sequence[Column],
    *others: str,
) -> Dataset:
    """By that table's own reader and rules. Faults name the rows and columns of the trades."""
    given = [column.name for column in columns if rows[column.name].is_not_null().any()]
    table = rows.select("holding_id", "market_value", "book_value", *others, *given)
    numbers = dict(enumerate(rows[ROW], 2))
    price = "premium" if others else "amount"
    own = {"notional": "amount", "market_value": price, "book_value": price}
    try:
        dataset = read(Source(name, table.write_csv(float_scientific=False).encode()))
    except InputError as error:
        faults = (
            replace(f, row=numbers.get(f.row or 0), column=own.get(f.column or "", f.column))
            for f in error.faults
        )
        raise InputError(*dict.fromkeys(faults)) from error
    return replace(dataset, table=dataset.table.with_columns(col(ROW).replace_strict(numbers)))


def with_amounts_traded(assets: Dataset, trades: Dataset) -> Dataset:
    """Enough to tell what each sector will weigh: market values move, and nothing is booked."""
    key = [col("holding_id"), col("^euro_fund$").fill_null("general")]
    held, listed = (each.table.with_columns(key) for each in (assets, in_full(trades)))
    on = [name for name in ("holding_id", "euro_fund") if name in held.columns]
    net = listed.group_by(on).agg(traded=col("amount").sum())
    value = col("market_value")
    growth = (col("traded") / value.sum().over(on)).fill_null(0.0).fill_nan(0.0)
    kept = held.join(net, on, how="left", maintain_order="left").with_columns(
        (value * (1 + growth)).clip(0.0).round(2)
    )
    new = listed.join(held, on, how="anti").filter(col("asset_type").is_not_null())
    new = new.select(*on, "asset_type", "category", "sector", market_value="amount")
    return replace(assets, table=pl.concat([kept.drop("traded"), new], how="diagonal_relaxed"))


KIND = DatasetKind(
    "trades",
    "Proposed sales and purchases of holdings and hedges",
    read_trades,
    lambda source: has_columns(source, OWN_COLUMNS[:2]) and not holdings.KIND.fits(source),
)
