"""Selling and buying at the valuation date, through the books.

What a sale realises waits in the year's accounts. The recurrence then closes them as it does any
year's: the capitalisation reserve (R343-14, A343-3-1), the policyholders' share (A132-11) and tax.
"""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from perenne.formats.insurer.assets.holding_columns import BOND_TYPES
from perenne.fund.euro_fund import EuroFund, book_value
from perenne.portfolio.assets.derivatives import total

col = pl.col
_UNREALISED = col("market_value") - col("book_value")


def worth(holdings: pl.DataFrame, derivatives: pl.DataFrame | None) -> float:
    return total(holdings, "market_value") + total(derivatives, "market_value")


def sale_results(
    holdings: pl.DataFrame, sold: pl.Expr | float, booked: pl.Expr | None = None
) -> dict[str, float]:
    """By item of the accounts, what selling this share of each line realises. The lots sold hold
    the share `booked` of its book value, by default the same."""
    kind, gain = col("asset_type"), sold * _UNREALISED
    if booked is not None:
        gain += (sold - booked) * col("book_value")
    return holdings.select(
        bond_sale_result=gain.filter(kind.is_in(BOND_TYPES)).sum(),
        floating_sale_result=gain.filter(kind == "floating_bond").sum(),
        trading_gains=gain.filter(~kind.is_in(BOND_TYPES)).sum(),
    ).row(0, named=True)


def unwinding_result(derivatives: pl.DataFrame, sold: pl.Expr) -> dict[str, float]:
    return derivatives.select(hedge_income=(sold * _UNREALISED).sum()).row(0, named=True)


def resized(
    lines: pl.DataFrame,
    sold: pl.Expr | float,
    bought: pl.Expr | float = 0.0,
    booked: pl.Expr | None = None,
) -> pl.DataFrame:
    """Holdings or derivatives, after a share of each was sold and then a share bought. What is
    bought enters the books at its price."""
    kept = 1 - sold
    still_booked = kept if booked is None else 1 - booked
    return lines.with_columns(
        col("^(market_value|nominal|notional|collateral)$") * (kept + bought),
        col("^impairment$") * kept,
        book_value=col("book_value") * still_booked + col("market_value") * bought,
    )


def having_booked(
    fund: EuroFund,
    holdings: pl.DataFrame,
    derivatives: pl.DataFrame | None,
    results: Mapping[str, float],
) -> EuroFund:
    """With these assets, and these `results` added to the year's accounts."""
    books = fund.books
    to_date = {name: books.to_date.get(name, 0.0) + result for name, result in results.items()}
    books = replace(
        books, assets=book_value(holdings, derivatives), to_date={**books.to_date, **to_date}
    )
    return replace(fund, holdings=holdings, derivatives=derivatives, books=books)


def with_book_of(fund: EuroFund, other: EuroFund) -> EuroFund:
    """It takes the other's folded contracts if they are the same, which saves folding them."""
    if (
        fund.tables is other.tables
        and fund.laws is other.laws
        and (fund.date, fund.grid) == (other.date, other.grid)
        and fund.assumptions.products == other.assumptions.products
        and (fund.lines is other.lines or fund.lines.equals(other.lines))
    ):
        vars(fund)["book"] = other.book
    return fund
