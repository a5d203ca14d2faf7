"""New contracts: a file of sales checked against the company, and written at the valuation date.

A plan writes them through a year instead: see `fund/roll_forward/new_business.py`.
"""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl
from msgspec.structs import replace as changed

from perenne.company.company import Company
from perenne.datasets import Dataset
from perenne.errors import Fault, Faults
from perenne.fund.assets.cash import cash_lines
from perenne.fund.assets.trading import resized
from perenne.fund.euro_fund import EuroFund
from perenne.fund.membership import SHAREHOLDERS, rows_of, rows_of_no_fund
from perenne.portfolio.assets.exposures import IS_FOR_SALE

col = pl.col


def misplaced_sales(company: Company, sales: Dataset) -> list[Fault]:
    """The rows of a fund that the company lacks, or that takes no contract."""
    names = [name for name in company.funds if name != SHAREHOLDERS]
    return rows_of_no_fund(sales.table, sales.name, names)


def as_issued(sales: Dataset) -> Dataset:
    """Whatever past the file gives them, new contracts have none."""
    past = {"seniority": pl.lit(0, pl.Int64), "issue_date": pl.lit(None, pl.Date)}
    return replace(sales, table=sales.table.with_columns(**past))


def new_lines(company: Company, sales: Dataset) -> dict[str, pl.DataFrame]:
    """By fund, the contracts as if they were issued today."""
    fresh = as_issued(sales).table.with_columns(policy_id="(new) " + col("policy_id"))
    faults, lines = Faults(), {}
    faults.extend(misplaced_sales(company, sales))
    for name, fund in company.funds.items():
        if name != SHAREHOLDERS and len(rows := rows_of(fresh, name)):
            with faults.gathering():
                lines[name] = fund.lines_for(replace(sales, table=rows), company.date)
    faults.raise_any()
    return lines


def having_written(company: Company, lines: Mapping[str, pl.DataFrame]) -> Company:
    """With these `new_lines`, and the assets that their reserves buy."""
    for name, new in lines.items():
        company = company.with_fund(name, _with_contracts(company.funds[name], new))
    return company


def _with_contracts(fund: EuroFund, new: pl.DataFrame) -> EuroFund:
    """The euros received buy more of each holding that is for sale, at today's prices."""
    received, holdings = float(new["euro_reserve"].sum()), fund.holdings
    for_sale = (col("market_value") > 0) & IS_FOR_SALE
    held = float(holdings.filter(for_sale)["market_value"].sum())
    if held > 0:
        more = for_sale * (received / held)
        holdings = resized(holdings.with_columns(col("plan_weight") * (1 + more)), 0.0, more)
    else:
        holdings = pl.concat([holdings, cash_lines(holdings.clear(), received)])
    lines = pl.concat([fund.lines, new], how="diagonal_relaxed")
    counts = (float(each["policy_count"].sum()) for each in (fund.lines, lines))
    expenses = fund.assumptions.expenses.for_book(*counts)
    books = replace(
        fund.books, assets=fund.books.assets + received, reserves=fund.books.reserves + received
    )
    assumptions = changed(fund.assumptions, expenses=expenses)
    return replace(fund, lines=lines, holdings=holdings, books=books, assumptions=assumptions)
