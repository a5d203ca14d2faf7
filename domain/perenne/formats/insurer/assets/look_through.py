"""The holdings, with each fund split into the parts that its Tripartite Template gives."""

import datetime
from dataclasses import replace

import polars as pl

from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.formats.reading.tables import row_faults
from perenne.messages import Message

col = pl.col
OLDEST_DAYS = 366
_SHARES = {name: f"{name}_share" for name in ("equity", "property", "bond", "cash")}


def looked_through(assets: Dataset, funds: Dataset, date: datetime.date) -> Dataset:
    """The holdings, with each fund that `funds` describes split into its parts, under its name."""
    holdings, parts = assets.table, funds.table.rename({"fund": "holding_id"})
    described = col("holding_id").is_in(parts["holding_id"].implode())
    parts = parts.join(holdings.filter(asset_type="fund"), on="holding_id", how="semi")
    faults = row_faults(
        holdings,
        assets.name,
        described & ((col("asset_type") != "fund") | col("equity_share").is_not_null()),
        "holding_id",
        Message(
            "is described by {file}, so it must be a fund whose four shares are blank",
            file=funds.name,
        ),
    )
    faults += row_faults(
        holdings,
        assets.name,
        described & (col("asset_type") == "fund") & ~col("category").is_in(["type1", "type2"]),
        "category",
        Message(
            "would be lost, since {file} gives the fund's categories; leave it blank",
            file=funds.name,
        ),
    )
    if holdings.filter(described).is_empty():
        cause = Message(
            "describes no fund of {file}: field 1 must equal a holding_id", file=assets.name
        )
        faults.append(Fault(funds.name, cause))
    for fund, dated in parts.select("holding_id", "date").unique(maintain_order=True).iter_rows():
        if abs((date - dated).days) > OLDEST_DAYS:
            cause = Message(
                "is dated {dated}, over a year from the valuation date, {date}",
                dated=dated,
                date=date,
            )
            faults.append(Fault(funds.name, cause, value=fund))
    if faults:
        raise InputError(*faults)
    own = ("category", "credit_step", "currency", "duration")
    split = (
        holdings.drop(own)
        .join(parts, on="holding_id", maintain_order="left_right")
        .with_columns(
            col("^(market_value|book_value|impairment)$") * col("weight"),
            *((1.0 * (col("asset_class") == name)).alias(share) for name, share in _SHARES.items()),
            rating=col("credit_step").cast(pl.String),
        )
    )
    table = pl.concat([holdings.filter(~described), split.select(holdings.columns)])
    return replace(assets, table=table)
