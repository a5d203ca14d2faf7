"""Cash that a fund receives or pays."""

from dataclasses import replace

import polars as pl

from perenne.formats.insurer.assets.holding_columns import IS_CASH
from perenne.fund.assets.targets import (
    keeping_its_targets,
)
from perenne.fund.euro_fund import EuroFund

col = pl.col


def having_received(fund: EuroFund, cash: float) -> EuroFund:
    """Its assets grow and its targets stay. The caller books what the cash stands for."""
    books = replace(fund.books, assets=fund.books.assets + cash)
    return replace(keeping_its_targets(fund), holdings=with_cash(fund.holdings, cash), books=books)


def with_cash(holdings: pl.DataFrame, received: float) -> pl.DataFrame:
    held = float(holdings.filter(IS_CASH)["market_value"].sum())
    return pl.concat([holdings.filter(~IS_CASH), cash_lines(holdings, held + received)])


def cash_lines(holdings: pl.DataFrame, cash: float) -> pl.DataFrame:
    """This much cash, at the same banks. An overdraft, or cash at none, bears no default charge."""
    accounts = holdings.filter(IS_CASH)
    banks = accounts.filter(col("plan_weight") > 0)
    share = col("plan_weight") / col("plan_weight").sum()
    spread = banks.with_columns(market_value=max(0.0, cash) * share)
    rest = cash if banks.is_empty() else min(0.0, cash)
    line = {"holding_id": "Cash", "asset_type": "cash", "category": "state_guaranteed"}
    line |= {"issuer": "Cash", "currency": "EUR"}
    other = pl.DataFrame(
        [line | {"market_value": rest, "plan_weight": 0.0, "is_new": False}] if rest else [],
        schema=holdings.schema,
    )
    return pl.concat([spread, other]).with_columns(book_value="market_value")
