"""`trade`: the company once a list of trades is done, at the valuation date's prices."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import polars as pl

from perenne.company.company import Company
from perenne.company.outside.treaties import ceded_share
from perenne.datasets import ROW, Dataset
from perenne.errors import Fault, Faults, InputError
from perenne.formats.insurer.assets.holding_columns import IS_CASH
from perenne.formats.insurer.proposals.trades import in_full, new_derivatives, new_holdings
from perenne.formats.reading.tables import Rule, rule_faults
from perenne.fund.assets.cash import with_cash
from perenne.fund.assets.targets import with_targets_moved
from perenne.fund.assets.trading import (
    having_booked,
    resized,
    sale_results,
    unwinding_result,
    with_book_of,
    worth,
)
from perenne.fund.euro_fund import EuroFund
from perenne.fund.membership import FUND_OF_ROW, rows_of, rows_of_no_fund
from perenne.messages import Message
from perenne.portfolio.assets.derivatives import derivative_lines
from perenne.portfolio.assets.exposures import holding_lines
from perenne.portfolio.assets.pots import class_names

col = pl.col
EQUITY_PART = " (equity part)"
SECURITY = col("holding_id").str.strip_suffix(EQUITY_PART)
"""The two lines of a convertible bond are traded together, as are the parts of a fund."""
HEDGES = "hedges"
ROUNDING = 1.0
"""In euros: a sale this much over a holding sells it all, and cash may end this far under zero."""

_CENT = 0.01
_IS_NEW = col("size").is_null()
_IS_SALE = (col("amount") * col("size") < 0).fill_null(False)
_IS_ALL = col("amount").abs() > col("size").abs() - _CENT
_SHARES = ("sold", "bought", "booked")
"""Of a line: what is sold, what is bought, and the book value of what is sold."""


def ceded_scales(company: Company, assets: Dataset) -> dict[str, float]:
    """Each fund's holdings over those that `assets` lists: a reinsurer's part trades alike."""
    scales = dict.fromkeys(company.funds, 1.0)
    for name, fund in company.funds.items():
        if ceded_share(company.treaties, name, away=True):
            both = fund.holdings, rows_of(assets.table, name)
            invested = [each.filter(~IS_CASH) for each in both]
            whole, own = (
                float(t["market_value"].sum()) for t in (invested if len(invested[1]) else both)
            )
            scales[name] = whole / own if own else 1.0
    return scales


def trade(
    company: Company, trades: Dataset, scales: Mapping[str, float]
) -> tuple[Company, pl.DataFrame]:
    """Also each trade's `cash`, `realised_gain` and `cost`. `scales` are the `ceded_scales`.

    Each fund settles in its own cash. Weights that the assumptions leave to the holdings become
    those after the trades, as they would in the next morning's files.
    """
    rows = in_full(trades).table.with_columns(euro_fund=FUND_OF_ROW)
    faults, deals = Faults(), []
    faults.extend(rows_of_no_fund(rows, trades.name, list(company.funds)))
    for name, fund in company.funds.items():
        if len(own := rows.filter(euro_fund=name)):
            with faults.gathering():
                fund, done = _traded(fund, own, trades.name, scales[name])
                company = company.with_fund(name, fund)
                deals.append(done)
    faults.raise_any()
    if company.solvency.long_term_equity_from_2027:
        solvency = company.solvency.for_holdings(company.holdings["holding_id"])
        company = replace(company, solvency=solvency)
    return company, pl.concat(deals).sort(ROW).drop(ROW)


def positions_of(fund: EuroFund, scale: float = 1.0) -> pl.DataFrame:
    """What can be named, in the insurer's own euros. `size` is what an amount is a part of."""
    lines = fund.holdings.select(
        SECURITY,
        "market_value",
        "book_value",
        "not_for_sale",
        size="market_value",
        asset_class=pl.Series(class_names(fund.holdings).tolist(), dtype=pl.String),
    )
    if fund.derivatives is not None:
        hedges = fund.derivatives.select(
            "holding_id", "market_value", "book_value", size="notional", asset_class=pl.lit(HEDGES)
        )
        lines = pl.concat([lines, hedges], how="diagonal")
    return lines.group_by("holding_id", maintain_order=True).agg(
        col("market_value", "book_value", "size").sum() / scale,
        col("asset_class").first(),
        is_kept=col("not_for_sale").any(),
        is_twice=(col("asset_class") == HEDGES).n_unique() > 1,
    )


def _faults(orders: pl.DataFrame, source: str) -> Iterator[Fault]:
    is_hedge, is_holding = col("kind").is_not_null(), col("asset_type").is_not_null()
    lots, book = col("book_value_sold"), col("book_value")
    rules = [
        Rule(
            _IS_NEW & ~is_hedge & (~is_holding | (col("amount") < 0)),
            "holding_id",
            lambda row: Message(
                "is not held by the fund {fund}. To buy something new, describe it with "
                "asset_type or kind",
                fund=row["euro_fund"],
            ),
        ),
        Rule(
            (col("asset_class") == "cash") | IS_CASH,
            "holding_id",
            Message("is cash, in which the other trades settle; leave it out"),
        ),
        Rule(col("is_twice"), "holding_id", Message("names both a holding and a derivative")),
        Rule(col("size") == 0, "holding_id", Message("is worth nothing, so it has no price")),
        Rule(col("is_kept") & _IS_SALE, "holding_id", Message("is not for sale")),
        Rule(
            _IS_SALE & (col("amount").abs() > col("size").abs() + ROUNDING),
            "amount",
            lambda row: Message("is more than the {held:euros} held", held=abs(row["size"])),
        ),
        Rule(
            _IS_NEW & is_hedge & col("premium").is_null(),
            "premium",
            Message("is required for a new derivative"),
        ),
        Rule(
            lots.is_not_null() & (~_IS_SALE | (col("asset_class") == HEDGES)),
            "book_value_sold",
            Message("is only for the sale of a holding"),
        ),
        Rule(
            _IS_SALE
            & pl.when(_IS_ALL).then((lots - book).abs() > ROUNDING).otherwise(lots >= book),
            "book_value_sold",
            lambda row: Message(
                "must be all of the line's book value, {book:euros}, if all is sold, and else less",
                book=row["book_value"],
            ),
        ),
    ]
    yield from rule_faults(orders, source, rules)


def _traded(
    fund: EuroFund, rows: pl.DataFrame, source: str, scale: float
) -> tuple[EuroFund, pl.DataFrame]:
    orders = rows.join(positions_of(fund, scale), "holding_id", how="left", maintain_order="left")
    if faults := list(_faults(orders, source)):
        raise InputError(*faults)
    share = (col("amount") / col("size")).abs()
    lots = pl.when(~_IS_ALL).then(col("book_value_sold") / col("book_value"))
    orders = orders.with_columns(
        sold=pl.when(_IS_SALE).then(pl.when(_IS_ALL).then(1.0).otherwise(share)).otherwise(0.0),
        bought=pl.when(_IS_SALE | _IS_NEW).then(0.0).otherwise(share),
    ).with_columns(booked=lots.fill_null(col("sold")))
    gain = col("sold") * col("market_value") - col("booked") * col("book_value")
    price = pl.when(col("kind").is_null()).then("amount").otherwise("premium")
    paid = (
        pl.when(_IS_NEW).then(price).otherwise((col("bought") - col("sold")) * col("market_value"))
    )
    described = pl.Series(class_names(orders).tolist(), dtype=pl.String)
    deals = orders.select(
        "euro_fund",
        "holding_id",
        col("asset_class").fill_null(
            pl.when(col("kind").is_null()).then(described).otherwise(pl.lit(HEDGES))
        ),
        "amount",
        ROW,
        cash=-paid,
        realised_gain=gain.fill_null(0.0),
        cost=col("amount").abs() * col("dealing_cost").fill_null(0.0),
    )
    costs = float(deals["cost"].sum()) * scale
    received = float(deals["cash"].sum()) * scale - costs
    cash = float(fund.holdings.filter(IS_CASH)["market_value"].sum())
    if cash + received < min(0.0, cash) - max(ROUNDING, _CENT * len(rows)) * scale:
        cause = Message(
            "spends {spent:euros} more than it sells in the fund {fund}, which has {cash:euros} of "
            "cash",
            spent=-received / scale,
            fund=rows["euro_fund"][0],
            cash=cash / scale,
        )
        raise InputError(Fault(source, cause))

    shares = orders.group_by("holding_id").agg(col(_SHARES).sum())
    new = _new_lines(orders.filter(_IS_NEW), fund, source, scale)
    return _dealt(fund, shares, costs, *new), deals


def sold_in_part(company: Company, name: str, shares: pl.DataFrame) -> Company:
    """With the share `sold` of each `holding_id` of one fund turned into cash, at no cost."""
    shares = shares.with_columns(bought=0.0, booked="sold")
    fund = _dealt(company.funds[name], shares, 0.0, [], [])
    return company.with_fund(name, fund)


def _dealt(
    fund: EuroFund,
    shares: pl.DataFrame,
    costs: float,
    new_lines: list[pl.DataFrame],
    hedges: list[pl.DataFrame],
) -> EuroFund:
    """Dealing costs are a financial charge of the year. Cash takes whatever the rest changes by."""
    lines = _with_shares(fund.holdings, shares)
    results = sale_results(lines, col("sold"), col("booked"))
    results["trading_gains"] -= costs
    lines = lines.with_columns(col("plan_weight") * (1 - col("sold") + col("bought")))
    holdings = pl.concat([_after(lines), *new_lines], how="diagonal_relaxed")
    if fund.derivatives is not None:
        lines = _with_shares(fund.derivatives, shares)
        results |= unwinding_result(lines, col("sold"))
        hedges = [each for each in (_after(lines), *hedges) if len(each)]
    derivatives = pl.concat(hedges, how="diagonal_relaxed") if hedges else None
    received = worth(fund.holdings, fund.derivatives) - worth(holdings, derivatives) - costs
    after = having_booked(fund, with_cash(holdings, received), derivatives, results)
    return with_book_of(with_targets_moved(after, fund), fund)


def _with_shares(lines: pl.DataFrame, shares: pl.DataFrame) -> pl.DataFrame:
    return lines.with_columns(
        SECURITY.replace_strict(shares["holding_id"], shares[name], default=0.0).alias(name)
        for name in _SHARES
    )


def _after(lines: pl.DataFrame) -> pl.DataFrame:
    left = lines.filter((col("sold") < 1) | (col("bought") > 0))
    return resized(left, col("sold"), col("bought"), col("booked")).drop(_SHARES)


def _new_lines(
    orders: pl.DataFrame, fund: EuroFund, source: str, scale: float
) -> tuple[list[pl.DataFrame], list[pl.DataFrame]]:
    """Holdings, then derivatives."""
    found: tuple[list[pl.DataFrame], list[pl.DataFrame]] = [], []
    amounts = col("^(market_value|book_value|nominal|notional|collateral|plan_weight)$") * scale
    faults = Faults()
    if len(rows := orders.filter(col("kind").is_null())):
        with faults.gathering():
            found[0].append(
                holding_lines(new_holdings(source, rows), fund.date).with_columns(amounts)
            )
    if len(rows := orders.filter(col("kind").is_not_null())):
        with faults.gathering():
            lines = derivative_lines(new_derivatives(source, rows), fund.date)
            found[1].append(lines.with_columns(amounts))
    faults.raise_any()
    return found
