"""A euro fund: its contracts with their units, its holdings and its assumptions."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass, field

import polars as pl
from msgspec.structs import replace

from perenne.arrays import Floats
from perenne.caching import computed_once
from perenne.datasets import Dataset
from perenne.errors import Fault, Faults, InputError
from perenne.findings import Finding
from perenne.formats.mortality.mortality_tables import DEFAULT_NAME
from perenne.formats.settings import suggestion
from perenne.fund.assumptions import FundAssumptions
from perenne.fund.brought_forward import BroughtForward
from perenne.fund.debts import Funding
from perenne.fund.departures import departures
from perenne.fund.opening_books import OpeningBooks, opening_books
from perenne.fund.preparation.assets import terms_needed
from perenne.fund.preparation.investment_plan import corridor_findings, plan_faults
from perenne.messages import Message
from perenne.portfolio.assets import derivatives as hedges
from perenne.portfolio.assets.exposures import BOOK_VALUE, holding_lines
from perenne.portfolio.contracts.book import Book, Grid
from perenne.portfolio.contracts.lapse_laws import NO_TABLE, LapseLaws, unknown_products
from perenne.portfolio.contracts.lines import SIZES, policy_lines
from perenne.portfolio.contracts.mortality import MortalityTables


@dataclass(frozen=True, eq=False)
class EuroFund:
    date: datetime.date
    assumptions: FundAssumptions
    lines: pl.DataFrame
    """As from `portfolio.contracts.lines.policy_lines`."""
    holdings: pl.DataFrame
    books: OpeningBooks
    tables: MortalityTables
    grid: Grid
    brought_forward: BroughtForward | None = None
    """Set once the fund has aged."""
    laws: LapseLaws = NO_TABLE
    funding: Funding = field(default_factory=Funding)
    derivatives: pl.DataFrame | None = None
    """As from `portfolio.assets.derivatives.derivative_lines`. Never empty."""
    planned_on: Floats | None = None
    """Until it ages: the values by class that give its opening weights, if not its holdings'."""

    @computed_once
    def has_contracts(self) -> bool:
        """A fund with none keeps one empty line."""
        if (self.lines["euro_reserve"].to_numpy() > 0).any():
            return True
        return bool(self.lines.select(pl.any_horizontal(pl.col(SIZES) > 0).any()).item())

    @property
    def accrued_interest(self) -> float:
        """Per euro of savings: this year's interest that their holders already have."""
        return self.assumptions.opening.year_to_date.accrued_rate * self.books.elapsed

    @computed_once
    def book(self) -> Book:
        return Book(
            self.lines, self.assumptions.products, self.tables, self.date, self.grid, self.laws
        )

    def lines_for(self, policies: Dataset, date: datetime.date) -> pl.DataFrame:
        """Those that these new contracts would add on that date."""
        products, funds = self.assumptions.products, self.assumptions.unit_linked_funds
        lines = policy_lines(policies, products, funds, self.tables, date)
        if faults := self.laws.faults(lines, policies.name):
            raise InputError(*faults)
        return lines

    def __getstate__(self) -> dict[str, object]:
        """Sent to another process, it folds its book again."""
        return {name: value for name, value in vars(self).items() if name != "book"}

    @computed_once
    def terms(self) -> int:
        """How many zero-coupon prices its scenarios must carry."""
        own = terms_needed(self.holdings, self.assumptions)
        return max(own, hedges.terms_needed(self.derivatives))

    @property
    def findings(self) -> list[Finding]:
        used = {name for product in self.assumptions.products.values() for name in product.tables}
        found = [*departures(self.assumptions), *self.books.findings, *self.book.findings()]
        found += corridor_findings(self.assumptions.investment)
        if self.tables.own and not used & set(self.tables.own):
            unused = Finding(
                "mortality_table_unused",
                "serious",
                "No product uses the mortality supplied ({tables}): name it in a product's "
                "mortality_table.",
                about="inputs.mortality",
                tables=list(self.tables.own),
            )
            found.append(unused)
        return found


def assemble_fund(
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
    lapse_table: Dataset | None = None,
    derivatives: Dataset | None = None,
    funding: Funding | None = None,
    outside_assets: float = 0.0,
    prefix: str = "",
) -> EuroFund:
    """Raise every fault that only shows when the inputs are put together.

    The last three arguments are those of `opening_books`.
    """
    funding = funding or Funding()
    tables = MortalityTables(None if mortality is None else mortality.table)
    if DEFAULT_NAME in tables.own:
        assumptions = on_own_table(assumptions)
    faults = Faults()
    faults.extend(unknown_names(assumptions, tables, assumptions_name))
    laws = LapseLaws.of(lapse_table, assumptions.products)
    if not faults.found:
        with faults.gathering():
            products, funds = assumptions.products, assumptions.unit_linked_funds
            lines = policy_lines(policies, products, funds, tables, date)
            faults.extend(laws.faults(lines, policies.name))
    if lapse_table is not None:
        faults.extend(unknown_products(lapse_table, assumptions.products))
    with faults.gathering():
        holdings = holding_lines(assets, date)
    faults.extend(plan_faults(assets.table, assumptions, assumptions_name, prefix))
    with faults.gathering():
        reserves = float(policies.table["euro_reserve"].to_numpy().sum())
        books = opening_books(
            book_value(assets.table, derivatives.table if derivatives else None),
            reserves,
            assumptions,
            assumptions_name,
            funding,
            outside_assets,
            prefix,
        )
    contracts = None
    if derivatives is not None and len(derivatives.table):
        with faults.gathering():
            contracts = hedges.derivative_lines(derivatives, date)
    if assumptions.investment.rebalancings_per_year > steps_per_year:
        cause = Message("needs monthly steps: set scenarios.steps_per_year = 12 in the study")
        faults.add(Fault(assumptions_name, cause, column="investment.rebalancings_per_year"))
    faults.raise_any()
    grid = Grid(years, steps_per_year, fold)
    fund = EuroFund(
        date, assumptions, lines, holdings, books, tables, grid, None, laws, funding, contracts
    )
    faults.extend(fund.book.faults(policies.name))
    faults.raise_any()
    return fund


def book_value(holdings: pl.DataFrame, derivatives: pl.DataFrame | None = None) -> float:
    own = float(holdings.select(BOOK_VALUE).to_numpy().sum())
    return own + hedges.total(derivatives, "book_value")


def on_own_table(assumptions: FundAssumptions) -> FundAssumptions:
    """A table supplied without a name is the experience of every product that names none."""
    products = {
        name: replace(product, mortality_table=product.mortality_table or DEFAULT_NAME)
        for name, product in assumptions.products.items()
    }
    return replace(assumptions, products=products)


def unknown_names(
    assumptions: FundAssumptions, tables: MortalityTables, source: str
) -> Iterator[Fault]:
    funds = list(assumptions.unit_linked_funds)
    for name, product in assumptions.products.items():
        for table in product.tables:
            if table not in tables.names:
                cause = Message(
                    "is not a mortality table; {hint}", hint=suggestion(table, tables.names)
                )
                yield Fault(source, cause, column=f"products.{name}", value=table)
        for key in ("lapse_law", "partial_surrender_law"):
            if (law := getattr(product, key)) is not None and law not in assumptions.dynamic_laws:
                cause = Message("is not in dynamic_laws")
                yield Fault(source, cause, column=f"products.{name}.{key}", value=law)
        fund = product.unit_linked_fund
        if fund is not None and fund not in funds:
            cause = Message(
                "is not in unit_linked_funds; {hint}", hint=suggestion(fund, funds or ["none"])
            )
            yield Fault(source, cause, column=f"products.{name}.unit_linked_fund", value=fund)
