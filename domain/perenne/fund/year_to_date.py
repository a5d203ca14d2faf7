"""A closing inside the financial year, when most of the income so far is owed to policyholders.

The first projected account then runs from 1 January to the anniversary of the valuation date: it
adds the year to date, and its rate is credited for the whole of that time.
"""

import datetime
from dataclasses import replace

import numpy as np
import polars as pl

from perenne.findings import Finding
from perenne.formats.insurer.assets.holding_columns import BOND_TYPES
from perenne.fund.euro_fund import EuroFund
from perenne.market.curve import Curve
from perenne.portfolio.assets.bonds import BondPrices
from perenne.portfolio.assets.pots import gather_pots
from perenne.portfolio.contracts.products import by_product
from perenne.portfolio.dates import years_between

col = pl.col


def elapsed_share(date: datetime.date) -> float:
    """Of the financial year, which is the calendar year. Zero on its last day."""
    last = pl.lit(datetime.date(date.year - 1, 12, 31))
    return round(float(pl.select(years_between(last, pl.lit(date))).item()), 12) % 1.0


def with_year_to_date(fund: EuroFund, curve: Curve, break_even: Curve, key: str) -> EuroFund:
    """The year's result so far leaves equity, to be shared. `key` is that of its figures."""
    elapsed, given = elapsed_share(fund.date), fund.assumptions.opening.year_to_date
    if not elapsed:
        return fund
    held = fund.lines["euro_reserve"].to_numpy()
    is_annuity, rate = fund.lines["is_annuity"].to_numpy(), fund.lines["guaranteed_rate"].to_numpy()
    reserves = np.where(is_annuity, held, held / (1 + given.accrued_rate * elapsed))
    fund = replace(fund, lines=fund.lines.with_columns(euro_reserve=reserves))
    fees, expenses = _yearly_fees_and_expenses(fund)
    income = given.financial_income
    to_date = {
        "income_to_date": _income(fund, elapsed, curve, break_even) if income is None else income,
        "fees_to_date": fees * elapsed if given.fees is None else given.fees,
        "expenses_to_date": expenses * elapsed if given.expenses is None else given.expenses,
        "exit_interest_to_date": given.exit_interest,
    }
    books = replace(
        fund.books,
        reserves=float(reserves.sum()),
        to_date=to_date,
        elapsed=elapsed,
        accrued_on_annuities=elapsed * float(held @ (is_annuity * rate / (1 + rate))),
    )
    equity = books.equity + float((held - reserves).sum()) - books.result_to_date
    missing = [
        name for name in ("financial_income", "fees", "expenses") if getattr(given, name) is None
    ]
    estimated = Finding(
        "year_to_date_estimated",
        "serious" if income is None else "note",
        "{date} is inside the financial year, whose income so far is shared with policyholders. It "
        "is taken as {income:euros}, with fees of {fees:euros} and expenses of {expenses:euros}. "
        "Give the actual {missing:and} under {key}.",
        about=key,
        date=fund.date,
        income=to_date["income_to_date"],
        fees=to_date["fees_to_date"],
        expenses=to_date["expenses_to_date"],
        missing=missing,
        key=key,
    )
    findings = books.findings + (estimated,) * bool(missing and reserves.any())
    return replace(fund, books=replace(books, equity=equity, findings=findings))


def _income(fund: EuroFund, elapsed: float, curve: Curve, break_even: Curve) -> float:
    """What today's holdings would have earned since 1 January, with no gain realised."""
    holdings, kind = fund.holdings, col("asset_type")
    bonds = holdings.filter(kind.is_in(BOND_TYPES), col("book_value") > 0)
    yields = BondPrices(bonds.with_columns(market_value="book_value"), curve, break_even).yields
    income = float(bonds["book_value"].to_numpy() @ -np.expm1(-yields * elapsed))
    cash = float(holdings.filter(kind == "cash")["market_value"].sum())
    income += cash * (1 - (1 + curve.spot[0]) ** -elapsed)
    perpetuals = holdings.filter(kind == "perpetual_bond")
    income += elapsed * float((perpetuals["nominal"] * perpetuals["coupon_rate"]).sum())
    others = holdings.filter(~kind.str.ends_with("_bond"), kind != "cash")
    pots, _ = gather_pots(others, fund.assumptions.investment.income_yield, (), (), ())
    income += elapsed * float((pots["size"] * pots["income_yield"]).sum())
    return float(income - elapsed * fund.assumptions.expenses.investment * fund.books.assets)


def _yearly_fees_and_expenses(fund: EuroFund) -> tuple[float, float]:
    lines, expenses = fund.lines, fund.assumptions.expenses
    fee, on_reserves, commission, per_policy = (
        by_product(fund.assumptions.products, name, lines)
        for name in ("fee", "reserve_expense", "reserve_commission", "expense_per_policy")
    )
    reserves, count = lines["euro_reserve"].to_numpy(), lines["policy_count"].to_numpy()
    in_euros = count * (1 - lines["unit_linked_share"].to_numpy())
    fixed = expenses.fixed * in_euros.sum() / count.sum() if count.any() else 0.0
    costs = reserves @ (on_reserves + commission) + in_euros @ per_policy + fixed
    return float(reserves @ fee), float(costs)
