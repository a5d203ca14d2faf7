"""A fund's holdings after an event: at other prices, or sold to pay those who leave."""

from dataclasses import replace

import polars as pl

from perenne.formats.insurer.holding_columns import BOND_TYPES
from perenne.fund.euro_fund import EuroFund, book_value
from perenne.fund.model import FundModel
from perenne.fund.repricing import at_values, cash_lines, keeping_its_targets
from perenne.fund.stress import Stress
from perenne.portfolio.contracts.lines import unit_linked_share

col = pl.col
_IS_CASH = col("asset_type") == "cash"


def repriced(model: FundModel, effects: Stress, keeps_plan: bool) -> EuroFund:
    """An aged fund always keeps its plan, which no longer comes from its holdings."""
    fund = model.fund
    if effects.exposure_values is None:
        return fund
    fund = replace(fund, derivatives=effects.derivatives)
    if keeps_plan or fund.brought_forward:
        return at_values(keeping_its_targets(fund), model.exposures, effects.exposure_values)
    fund = at_values(fund, model.exposures, effects.exposure_values)
    share = unit_linked_share(col("unit_linked_share"))
    return replace(
        fund,
        holdings=fund.holdings.with_columns(plan_weight="market_value"),
        lines=fund.lines.with_columns(unit_linked_share=share),
    )


def having_paid(fund: EuroFund, amount: float) -> EuroFund:
    """From cash, then by selling the same share of all that is for sale, then by borrowing.

    The results of those sales wait in the year's accounts, to be shared and taxed with the rest.
    """
    is_kept = col("not_for_sale").fill_null(False)
    others = fund.holdings.filter(~_IS_CASH, ~is_kept)
    cash = float(fund.holdings.filter(_IS_CASH)["market_value"].sum()) - amount
    invested = float(others["market_value"].sum())
    sold = min(1.0, max(0.0, -cash) / invested) if invested > 0 else 0.0
    kind, gain = col("asset_type"), sold * (col("market_value") - col("book_value"))
    results = others.select(
        bond_sale_result=gain.filter(kind.is_in(BOND_TYPES)).sum(),
        floating_sale_result=gain.filter(kind == "floating_bond").sum(),
        trading_gains=gain.filter(~kind.is_in(BOND_TYPES)).sum(),
    ).row(0, named=True)
    others = others.with_columns(
        col("market_value", "book_value", "nominal", "collateral", "impairment") * (1 - sold)
    )
    left = 0.0 if 0 < sold < 1 else cash + sold * invested
    holdings = pl.concat([others, fund.holdings.filter(is_kept), cash_lines(fund.holdings, left)])
    books = fund.books
    to_date = {name: books.to_date.get(name, 0.0) + result for name, result in results.items()}
    books = replace(
        books, assets=book_value(holdings, fund.derivatives), to_date={**books.to_date, **to_date}
    )
    return replace(fund, holdings=holdings, books=books)
