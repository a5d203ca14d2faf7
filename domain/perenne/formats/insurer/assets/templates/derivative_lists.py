"""Derivatives from the S.08.01 list of open derivatives: its positions and their descriptions.

The template has no book value, and does not tell a cap from another option. As for S.06.02, any
column of the derivatives may be added, and then takes the place of what the template gives.
"""

from collections.abc import Iterator, Sequence

import polars as pl

from perenne.datasets import ROW, Source
from perenne.errors import Fault
from perenne.formats.insurer.assets.templates import cic
from perenne.formats.insurer.assets.templates.template_tables import (
    ID,
    NamedRules,
    add_column,
    advised,
    has_part,
    joined,
    read_parts,
    with_added,
    without_unit_linked,
)
from perenne.formats.reading.columns import Column
from perenne.formats.reading.files import refusal
from perenne.formats.reading.tables import Rule, Table, rule_faults
from perenne.formats.reading.values import BLANK
from perenne.messages import Message

col = pl.col
_VALUE, _CIC, _MATURITY = "C0240", "C0380", "C0430"

# fmt: off
TEMPLATE = (
    Column(ID, "text", "Derivative ID code", required=True, aliases=("holding_id",)),
    Column("C0080", "text", "Derivatives held in unit-linked and index-linked contracts"),
    Column("C0130", "number", "Notional amount", minimum=0, in_euros=True),
    Column("C0131", "number", "Notional amount, since taxonomy 2.8", minimum=0, in_euros=True),
    Column("C0140", "text", "Buyer or seller"),
    Column(_VALUE, "number", "Solvency II value", in_euros=True),
    Column("C0260", "text", "Counterparty name"),
    Column("C0290", "text", "External rating"),
    Column("C0310", "text", "Credit quality step"),
    Column("C0330", "text", "Counterparty group"),
    Column("C0370", "text", "Currency"),
    Column(_CIC, "text", "CIC"),
    Column("C0390", "text", "Trigger value"),
    Column(_MATURITY, "date", "Maturity date"),
)
# fmt: on

_AMOUNTS = ("C0130", "C0131", _VALUE, "notional", "market_value", "book_value", "collateral")
_KINDS = {
    "B1": "equity_call",
    "C1": "equity_put",
    "B6": "payer_swaption",
    "C6": "receiver_swaption",
    "E2": "currency_forward",
}
_SIDE = col("C0140").str.to_lowercase()
_BUYS, _SELLS = _SIDE.str.contains(r"^1\b|^buyer"), _SIDE.str.contains(r"^2\b|^seller")
_PAYS_FIXED = _SIDE.str.contains(r"^3\b|^fx.fl")
_PAYS_FLOATING = _SIDE.str.contains(r"^5\b|^fl.fx")


def is_derivative_list(source: Source) -> bool:
    """By the columns that S.06.02 does not have. It never raises."""
    return has_part(source, _MATURITY, "C0131")


def examine_derivative_list(source: Source, columns: Sequence[Column], rules: NamedRules) -> Table:
    """The derivatives' `columns`, one row for each contract."""
    every = with_added(TEMPLATE, columns)
    parts, notes = read_parts(source, every)
    valued, described = ([p for p in parts if mark in p.frame.columns] for mark in (_VALUE, _CIC))
    if len(valued) != 1 or len(described) != 1:
        cause = Message(
            "is an S.08.01 list of derivatives, which needs one table of positions (C0240) and one "
            "of information on derivatives (C0380), in one workbook or in one zip"
        )
        raise refusal(source.name, cause)
    positions, left_out = without_unit_linked(valued[0], "C0080")
    others = [part for part in parts if part is not valued[0]]
    rows = _translated(joined(positions, others, _AMOUNTS, every))
    faults = list(_template_faults(positions.name, rows))
    identifiers = dict(rows.select(ROW, "holding_id").iter_rows())
    known = rows.filter(col("kind").is_not_null())
    faults += (advised(fault, identifiers) for fault in rules(positions.name, known))
    first = Message("The S.08.01 list of open derivatives")
    table = rows.select(*(column.name for column in columns), ROW)
    return Table(table, (first, *notes, *left_out), tuple(faults))


def _translated(frame: pl.DataFrame) -> pl.DataFrame:
    is_swap = cic.SUB_CATEGORY == "D1"
    kind = (
        pl.when(is_swap & _PAYS_FIXED)
        .then(pl.lit("payer_swap"))
        .when(is_swap & _PAYS_FLOATING)
        .then(pl.lit("receiver_swap"))
        .otherwise(cic.SUB_CATEGORY.replace_strict(_KINDS, default=None))
    )
    frame = frame.with_columns(cic=col(_CIC).str.to_uppercase()).with_columns(
        col("kind").fill_null(kind)
    )
    # Perenne's forward sells its currency, so the template's seller has the positive notional.
    direction = pl.when(col("kind") == "currency_forward").then(-1.0).otherwise(1.0)
    sign = (
        pl.when(col("kind").str.ends_with("_swap"))
        .then(1.0)
        .when(_BUYS)
        .then(direction)
        .when(_SELLS)
        .then(-direction)
    )
    # An equity option's trigger is a level of its index, of which the template has not today's.
    trigger = (
        col("C0390").str.replace(",", ".").str.strip_chars(" %").cast(pl.Float64, strict=False)
    )
    in_per_cent = col("C0390").str.contains("%")
    rate = pl.when(in_per_cent).then(trigger / 100).otherwise(trigger)
    from_template = {
        "notional": sign * pl.coalesce("C0131", "C0130"),
        "strike": pl.when(~col("kind").str.starts_with("equity")).then(rate),
        "maturity_date": col(_MATURITY),
        "market_value": col(_VALUE),
        "currency": col("C0370").str.replace(".*:", "").fill_null("EUR"),
        "counterparty": pl.coalesce("C0330", "C0260"),
        "rating": pl.coalesce(cic.step_text("C0310"), "C0290"),
    }
    frame = frame.with_columns(holding_id=col(ID))
    return frame.with_columns(col(name).fill_null(value) for name, value in from_template.items())


def _template_faults(name: str, rows: pl.DataFrame) -> Iterator[Fault]:
    known = col("kind").is_not_null()
    unpriced = Message(
        "is not a derivative that Perenne can price from its CIC code. For a cap or a floor, "
        "{advice}; move any other to assumptions.solvency.counterparties",
        advice=add_column("kind"),
    )
    no_notional = Message(
        "needs a notional amount (C0131), and 1 for a buyer or 2 for a seller (C0140)"
    )
    no_book = Message(
        "has no book value, which S.08.01 does not hold; {advice}", advice=add_column("book_value")
    )
    rules = [
        Rule(~known, ID, unpriced),
        Rule(known & col("notional").is_null(), ID, no_notional),
        Rule(known & col("book_value").is_null(), ID, no_book),
        Rule(known & col("market_value").is_null(), _VALUE, BLANK),
        Rule(known & col("maturity_date").is_null(), _MATURITY, BLANK),
    ]
    yield from rule_faults(rows, name, rules)
