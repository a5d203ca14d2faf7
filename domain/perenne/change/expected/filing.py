"""A company written as the files from which `assemble` makes it again.

Ages and terms are in years, and every row names its fund. What an aged fund remembers beyond its
files is lost, as it is at a real closing: see `BroughtForward`.
"""

import datetime
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import polars as pl
from msgspec.structs import replace as changed

from perenne.change.files import ABSENT, Files, Key, opening_key
from perenne.company.assumptions import FundRules
from perenne.company.company import Company
from perenne.company.market import Market
from perenne.company.outside.treaties import ceded_share
from perenne.formats.insurer import policies, protection
from perenne.formats.insurer.assets import derivatives, holding_columns, inventories
from perenne.formats.reading.values import with_later_columns
from perenne.formats.settings import encode
from perenne.fund.assets.cash import with_cash
from perenne.fund.assumptions import Opening, YearToDate
from perenne.fund.euro_fund import EuroFund, book_value
from perenne.fund.membership import GENERAL
from perenne.portfolio.contracts import terms
from perenne.portfolio.contracts.lines import SIZES
from perenne.portfolio.contracts.products import ROW_TERMS, Product

col = pl.col
HOLDING = ["euro_fund", "holding_id"]
HOLDING_AMOUNTS = ("market_value", "book_value", "nominal", "collateral", "impairment")
HIGHEST_RATE = 0.2
"""That the assumptions can state. A fund that pays out its PPE may have credited more."""
_SEX = pl.when("female").then(pl.lit("F")).otherwise(pl.lit("M"))


def as_tables(files: Files) -> Files:
    """The same position, in the one form in which two closings can be compared."""
    company, market = files.assembled
    written = filed(company, market, files)
    keys: dict[Key, Any] = {("regime",): market.regime.name, ("sector_map",): {}}
    keys |= {("inputs", role): ABSENT for role in ("look_through", "allocation")}
    fitted = {market.supplied.digest: market.curves.discount} if market.supplied else {}
    return replace(with_distinct_holdings(written).with_keys(keys), fitted=fitted)


def filed(company: Company, market: Market, like: Files) -> Files:
    """`like` gives the settings, and all that no operation changes."""
    contracts, holdings, hedges = [], [], []
    for name, fund in company.funds.items():
        own = _own_holdings(fund, ceded_share(company.treaties, name, away=True))
        contracts.append(_policies(fund).with_columns(euro_fund=pl.lit(name)))
        holdings.append(_assets(own[0], fund.date).with_columns(euro_fund=pl.lit(name)))
        if own[1] is not None:
            hedges.append(derivative_rows(own[1], fund.date).with_columns(euro_fund=pl.lit(name)))
    files = replace(like, net_of_interest=True).with_keys(dict(_keys(company, market, like)))
    return (
        files.with_table("policies", _in_pockets(pl.concat(contracts, how="vertical_relaxed")))
        .with_table("assets", pl.concat(holdings, how="vertical_relaxed"))
        .with_table("derivatives", pl.concat(hedges or [pl.DataFrame()], how="vertical_relaxed"))
        .with_table("protection", _protection(company))
    )


def with_distinct_holdings(files: Files) -> Files:
    """The second line that has an identifier, and those after it, take a number."""
    rank = pl.int_range(1, pl.len() + 1).over(HOLDING)
    name = pl.when(rank > 1).then(pl.format("{} ({})", "holding_id", rank)).otherwise("holding_id")
    return files.with_table("assets", files.table("assets").with_columns(holding_id=name))


def date_after(date: datetime.date, years: pl.Expr) -> pl.Expr:
    """The inverse of `years_between`, to the nearest day."""
    days = pl.select(pl.lit(date).dt.month_end().dt.day()).item()
    months = date.year * 12 + date.month - 1 + date.day / days + 12 * years
    whole = (months - 1e-6).floor().cast(pl.Int64)
    first = pl.date(whole // 12, whole % 12 + 1, 1)
    day = ((months - whole) * first.dt.month_end().dt.day()).round().cast(pl.Int64)
    return first + pl.duration(days=day - 1)


def of_product(products: Mapping[str, Product], setting: str) -> pl.Expr:
    values = {name: getattr(product, setting) for name, product in products.items()}
    known = {name: float(value) for name, value in values.items() if value is not None}
    return col("product").replace_strict(known, default=None, return_dtype=pl.Float64)


def _policies(fund: EuroFund) -> pl.DataFrame:
    """A term that is the product's is left blank, so that it follows the assumptions."""
    lines, products = fund.lines, fund.assumptions.products

    def unless(name: str, usual: pl.Expr | float) -> pl.Expr:
        return pl.when(col(name) != usual).then(name)

    own = [unless(n, of_product(products, n)) for n in terms.held(lines, ROW_TERMS)]
    optional = terms.held(lines, [*terms.AMOUNT_TERMS, *terms.ANNUITY_TERMS])
    own += [unless(name, terms.ABSENT[name]) for name in optional]
    if "guarantee_years" in lines.columns:
        end = date_after(fund.date, unless("guarantee_years", terms.NO_TERM))
        own.append(end.alias("guarantee_end_date"))
    usual_deferral = (of_product(products, "retirement_age") - col("age")).fill_null(0).clip(0)
    has_spouse, units = col("reversion") > 0, dict(enumerate(fund.assumptions.unit_linked_funds))
    rows = lines.select(
        *("policy_id", "product", "age", "seniority", "policy_count", "euro_reserve"),
        *("unit_linked_reserve", "premium", "additional_premium", "annuity", "reversion"),
        unless("guaranteed_rate", of_product(products, "guaranteed_rate")),
        unless("term", terms.NO_TERM),
        *own,
        annuitant="is_annuity",
        sex=_SEX,
        birth_year="generation",
        unit_linked_fund=col("fund_code").replace_strict(
            units, default=None, return_dtype=pl.String
        ),
        retirement_age=pl.when(col("deferral") != usual_deferral).then(
            (col("age") + col("deferral")).clip(upper_bound=100)
        ),
        spouse_age=pl.when(has_spouse).then("spouse_age"),
        spouse_sex=pl.when(has_spouse).then(col("spouse_female").replace_strict({1: "F", 0: "M"})),
    )
    rows = with_later_columns(rows, policies.COLUMNS)
    rows = rows.with_columns(
        pl.when(col("unit_linked_reserve") > 0).then(col("death_floor", "maturity_floor")),
        pl.when(col("annuity_step").is_not_null()).then("step_years"),
    )
    return rows.select(*(column.name for column in policies.COLUMNS), "annuitant")


def _in_pockets(rows: pl.DataFrame) -> pl.DataFrame:
    """Without the empty line of a fund that has no contract, unless there is no other."""
    in_force = rows.filter(pl.any_horizontal(col(SIZES) > 0))
    rows = in_force if len(in_force) else rows.head(1)
    if not rows["policy_id"].is_duplicated().any():
        return rows
    return rows.with_columns(pocket=pl.int_range(1, pl.len() + 1).over("policy_id").cast(pl.String))


def _own_holdings(fund: EuroFund, away: float) -> tuple[pl.DataFrame, pl.DataFrame | None]:
    """Its holdings and derivatives, less the share `away` that reinsurers hold."""
    holdings, hedges, books = fund.holdings, fund.derivatives, fund.books
    if not away:
        return holdings, hedges
    if books.elapsed:
        holdings = with_cash(holdings, -away * books.provisions_result_to_date)
    savings = float(fund.lines.filter(~col("is_annuity"))["euro_reserve"].sum())
    ceded = away * (books.reserves + savings * fund.accrued_interest + float(books.ppe.sum()))
    kept = 1 - ceded / book_value(holdings, hedges)
    amounts = col("market_value", "book_value", "notional", "collateral")
    return (
        holdings.with_columns(col(HOLDING_AMOUNTS) * kept),
        None if hedges is None else hedges.with_columns(amounts * kept),
    )


def _assets(holdings: pl.DataFrame, date: datetime.date) -> pl.DataFrame:
    is_dated = col("asset_type").is_in(holding_columns.BOND_TYPES)
    rows = with_later_columns(holdings, holding_columns.COLUMNS).with_columns(
        maturity_date=pl.lit(None, pl.Date),
        residual_maturity=pl.when(is_dated).then("years"),
        call_date=date_after(date, col("call_years")),
    )
    names = [c.name for c in holding_columns.COLUMNS if c not in inventories.COLUMNS]
    return rows.select(*names, "credit_step")


def derivative_rows(lines: pl.DataFrame, date: datetime.date) -> pl.DataFrame:
    rows = with_later_columns(lines, derivatives.COLUMNS).with_columns(
        maturity_date=date_after(date, col("years")),
        start_date=date_after(date, pl.when(col("start") > 0).then("start")),
    )
    return rows.select(*(column.name for column in derivatives.COLUMNS), "credit_step")


def _protection(company: Company) -> pl.DataFrame:
    if company.protection is None:
        return pl.DataFrame()
    middle = pl.date(col("generation"), 7, 1)  # only its year counts, beside an age
    rows = company.protection.lines.with_columns(sex=_SEX, birth_date=middle)
    return rows.select(column.name for column in protection.COLUMNS)


def _keys(company: Company, market: Market, like: Files) -> Iterator[tuple[Key, Any]]:
    """The date, and what ageing and stresses change in the assumptions."""
    main, funds = company.main_fund.assumptions, company.funds
    expenses = changed(
        main.expenses,
        fixed=sum(fund.assumptions.expenses.fixed for fund in funds.values()),
        one_off=sum(fund.assumptions.expenses.one_off for fund in funds.values()),
    )
    covers = company.protection.products if company.protection else {}
    supplied = {
        name: changed(
            each.terms, best_estimate=float(each.deflated_flows(market.curves.basic).sum())
        )
        for name, each in company.supplied.items()
    }
    debts = {name: debt for name, (_, debt) in company.debts.items()}
    yield ("valuation_date",), company.date.isoformat()
    yield ("assumptions", "expenses"), encode(expenses)
    yield ("assumptions", "expected_rate"), encode(main.expected_rate)
    yield ("assumptions", "solvency"), encode(company.solvency)
    tables: dict[str, Mapping[str, Any]] = {"protection": covers, "other_business": supplied}
    for table, entries in (tables | {"debts": debts, "treaties": company.treaties}).items():
        yield ("assumptions", table), {name: encode(each) for name, each in entries.items()}
    for name, product in main.products.items():
        for cost in ("expense_per_policy", "expense_per_claim"):
            yield ("assumptions", "products", name, cost), getattr(product, cost)
    for name, fund in funds.items():
        table_of_fund = opening_key(name)[:-1]
        if like[table_of_fund] is ABSENT:
            yield table_of_fund, encode(FundRules())
        yield opening_key(name), encode(_opening(fund))
        has_own_rules = like[(*table_of_fund, "profit_sharing")] not in (None, ABSENT)
        if fund.has_contracts or name == GENERAL:
            key = (*(table_of_fund if has_own_rules else ("assumptions",)), "profit_sharing")
            yield (*key, "budget"), list(fund.assumptions.profit_sharing.budget)


def _opening(fund: EuroFund) -> Opening:
    books, given, to_date = fund.books, fund.assumptions.opening, YearToDate()
    vintages = books.ppe[1 : fund.assumptions.profit_sharing.ppe_years + 1].clip(0.0)
    if books.elapsed:
        to_date = changed(
            given.year_to_date,
            financial_income=books.earned_on_assets + books.to_date["income_to_date"],
            fees=books.to_date["fees_to_date"],
            expenses=books.to_date["expenses_to_date"],
            exit_interest=books.to_date["exit_interest_to_date"],
        )
    deferral = max(0.0, books.liquidity_deferral)
    return Opening(
        capitalisation_reserve=max(0.0, books.capitalisation_reserve),
        liquidity_reserve=max(0.0, books.liquidity_reserve) + deferral,
        liquidity_deferral=deferral,
        ppe=float(vintages.sum()),
        ppe_vintages=tuple(vintages.tolist()),
        last_credited_rate=min(given.last_credited_rate, HIGHEST_RATE) * fund.has_contracts,
        year_to_date=to_date,
    )
