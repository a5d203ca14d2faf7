"""An insurer's contracts, holdings and assumptions, checked against one another."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from perenne.datasets import Dataset
from perenne.errors import Fault, Faults, InputError
from perenne.formats.settings import suggestion
from perenne.fund.asset_side import require_targets, terms_needed
from perenne.fund.assumptions import FundAssumptions
from perenne.fund.opening import OpeningBooks, opening_books
from perenne.portfolio.book import Book
from perenne.portfolio.exposures import holding_lines
from perenne.portfolio.mortality import MortalityTables


@dataclass(frozen=True, eq=False)
class Insurer:
    date: datetime.date
    assumptions: FundAssumptions
    book: Book
    holdings: pl.DataFrame
    books: OpeningBooks

    @property
    def terms(self) -> int:
        """How many zero-coupon prices its scenarios must carry."""
        return terms_needed(self.holdings, self.assumptions)

    @property
    def warnings(self) -> list[str]:
        return [*self.books.warnings, *self.book.warnings()]


def assemble(
    policies: Dataset,
    assets: Dataset,
    assumptions: FundAssumptions,
    assumptions_name: str,
    mortality: Dataset | None,
    *,
    date: datetime.date,
    years: int,
    steps_per_year: int,
    fold: bool = True,
) -> Insurer:
    """Raise every fault that only shows when the inputs are put together."""
    tables = MortalityTables(None if mortality is None else mortality.table)
    faults = Faults()
    with faults.gathering():
        if unknown := list(_unknown_names(assumptions, tables, assumptions_name)):
            raise InputError(*unknown)
        products, funds = assumptions.products, assumptions.unit_linked_funds
        book = Book(policies, products, funds, tables, date, years, steps_per_year, fold)
    with faults.gathering():
        holdings = holding_lines(assets, date)
    with faults.gathering():
        require_targets(assets.table, assumptions, assumptions_name)
    with faults.gathering():
        is_cash = pl.col("asset_type") == "cash"
        book_values = pl.when(is_cash).then("market_value").otherwise("book_value")
        book_assets = float(assets.table.select(book_values).to_numpy().sum())
        reserves = float(policies.table["euro_reserve"].to_numpy().sum())
        books = opening_books(book_assets, reserves, assumptions, assumptions_name)
    if assumptions.investment.rebalancings_per_year > steps_per_year:
        cause = "needs monthly steps: set scenarios.steps_per_year = 12 in the study"
        faults.add(Fault(assumptions_name, cause, column="investment.rebalancings_per_year"))
    faults.raise_any()
    return Insurer(date, assumptions, book, holdings, books)


def _unknown_names(
    assumptions: FundAssumptions, tables: MortalityTables, source: str
) -> Iterator[Fault]:
    funds = list(assumptions.unit_linked_funds)
    for name, product in assumptions.products.items():
        for table in product.tables:
            if table not in tables.names:
                cause = f"is not a mortality table; {suggestion(table, tables.names)}"
                yield Fault(source, cause, column=f"products.{name}", value=table)
        fund = product.unit_linked_fund
        if fund is not None and fund not in funds:
            cause = f"is not in unit_linked_funds; {suggestion(fund, funds or ['none'])}"
            yield Fault(source, cause, column=f"products.{name}.unit_linked_fund", value=fund)
