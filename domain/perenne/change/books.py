"""Double entry on files that `filing` has written: cash, trades and tax. Equity is the balance."""

from collections import defaultdict
from collections.abc import Mapping

import polars as pl

from perenne.change.files import Files, opening_key
from perenne.company.assembly.funds import holder_of
from perenne.company.outside.treaties import PROTECTION, ceded_share
from perenne.formats.insurer.assets.holding_columns import IS_CASH
from perenne.fund.assets.cash import with_cash
from perenne.portfolio.assets.exposures import IS_FOR_SALE
from perenne.solvency.balance_sheet import net_assets, outside_lines

col = pl.col
MOST_SOLD = 0.9
"""Of a fund's holdings, to pay those who leave. Beyond it, the fund borrows."""

Amounts = defaultdict[str, float]
"""By fund, in euros."""


def by_fund(rows: pl.DataFrame, amount: pl.Expr | str) -> Amounts:
    amounts = rows.select("euro_fund", amount=amount).partition_by("euro_fund", as_dict=True)
    return defaultdict(
        float, {str(name): float(part["amount"].sum()) for (name,), part in amounts.items()}
    )


def in_table(files: Files, role: str, amount: pl.Expr | str) -> Amounts:
    return by_fund(files.table(role), amount) if files.has(role) else defaultdict(float)


def retained(files: Files, fund: str) -> float:
    """The share of a fund's provisions whose assets are not with reinsurers."""
    return 1 - ceded_share(files.assumptions.treaties, fund, away=True)


def receiving(files: Files, amounts: Mapping[str, float]) -> Files:
    """Each fund's cash grows by its amount."""
    assets = files.table("assets")
    for fund, amount in amounts.items():
        if amount:
            is_own = (col("euro_fund") == fund) & IS_CASH
            own = assets.filter(is_own).with_columns(plan_weight="market_value", is_new=False)
            own = with_cash(own, amount).with_columns(euro_fund=pl.lit(fund))
            assets = pl.concat([assets.filter(~is_own), own.select(assets.columns)])
    return files if assets is files.table("assets") else files.with_table("assets", assets)


def traded(assets: pl.DataFrame, factor: pl.Expr) -> pl.DataFrame:
    """Each line multiplied, at today's price. Its unrealised gain stays, to be realised later."""
    book = col("book_value") + (factor - 1) * col("market_value")
    least = pl.when(~IS_CASH).then((1 - MOST_SOLD) * factor * col("book_value"))
    return assets.with_columns(
        col("market_value", "nominal", "collateral") * factor,
        book_value=pl.max_horizontal(book, least),
        kept=factor > 0,
    ).filter("kept")[assets.columns]


def funded(files: Files, flows: Mapping[str, float], closing: Files) -> Files:
    """Money from or to policyholders. It stays in cash as far as the `closing` shows that it did.
    The rest buys or sells the same share of all that is for sale."""
    for_sale = ~IS_CASH & IS_FOR_SALE
    now, then = (
        in_table(each, "assets", col("market_value") * IS_CASH) for each in (files, closing)
    )
    held, cash, factors = in_table(files, "assets", col("market_value") * for_sale), {}, {}
    for fund, gross in flows.items():
        flow = gross * retained(files, fund)
        left = flow - min(max(then[fund] - now[fund], min(0.0, flow)), max(0.0, flow))
        invested = max(left, -MOST_SOLD * held[fund]) if held[fund] > 0 else 0.0
        cash[fund], factors[fund] = flow - invested, 1 + invested / (held[fund] or 1.0)
    factor = col("euro_fund").replace_strict(factors, default=1.0, return_dtype=pl.Float64)
    assets = traded(files.table("assets"), pl.when(for_sale).then(factor).otherwise(1.0))
    return receiving(files.with_table("assets", assets), cash)


def _taxed_equity(files: Files) -> Amounts:
    """But for debts. The result of the year to date is not taxed yet."""
    equity, reserves = (
        in_table(files, "assets", "book_value"),
        in_table(files, "policies", "euro_reserve"),
    )
    hedges = in_table(files, "derivatives", "book_value")
    for fund in files.funds:
        given = files[opening_key(fund)]
        to_date = {name: amount or 0.0 for name, amount in given["year_to_date"].items()}
        equity[fund] += hedges[fund] - (
            retained(files, fund) * (reserves[fund] + given["ppe"])
            + (given["liquidity_reserve"] - given["liquidity_deferral"])
            + (to_date["financial_income"] - to_date["expenses"] - to_date["exit_interest"])
        )
    if files.has("protection"):
        kept = 1 - ceded_share(files.assumptions.treaties, PROTECTION)
        equity[files.treasury] -= kept * float(files.table("protection")["reserve"].sum())
    return equity


def taxed(before: Files, after: Files) -> Files:
    """`after`, having paid the tax on what it adds to the statutory result, or saved it."""
    old, new, rate = _taxed_equity(before), _taxed_equity(after), after.assumptions.tax.corporate
    return receiving(after, {fund: -rate * (new[fund] - old[fund]) for fund in after.funds})


def _owed(files: Files) -> Amounts:
    """At book value: debts, and what the assumptions put outside the funds, net."""
    given, treasury = files.assumptions, files.treasury
    provisions = sum(each.statutory_provision for each in given.other_business.values())
    owed = defaultdict(float, {treasury: provisions - net_assets(outside_lines(given.solvency))[1]})
    for debt in given.debts.values():
        owed[holder_of(debt, files.funds, treasury)] += debt.book_value
    return owed


def settled(before: Files, after: Files) -> Files:
    """`after`, having received in cash what it owes more, or paid what it owes less."""
    old, new = _owed(before), _owed(after)
    return receiving(after, {fund: new[fund] - old[fund] for fund in after.funds})
