"""The same fund at other market values."""

from dataclasses import replace

import numpy as np
import polars as pl
from msgspec.structs import replace as changed

from perenne.fund.euro_fund import EuroFund
from perenne.market.curve import Floats
from perenne.portfolio.assets.exposures import BOOK_VALUE, Exposures
from perenne.portfolio.assets.pots import ASSET_CLASSES, AssetClass, classes_of
from perenne.portfolio.contracts.fold import sum_by

col = pl.col


def at_values(fund: EuroFund, exposures: Exposures, values: Floats) -> EuroFund:
    """`values` has one for each exposure. A fund keeps its mix, as it does in the projection.

    Book values stay, but for cash, whose loss comes out of equity. What is wiped out keeps a cent.
    """
    count, books = len(fund.holdings), fund.books
    before, after = (exposures.by_line(each) for each in (exposures.values, values))
    holdings = fund.holdings.with_columns(
        market_value=pl.max_horizontal(
            pl.Series(after[:count]), col("market_value").clip(0.0, 0.01).replace(0.0, None)
        )
    ).with_columns(book_value=BOOK_VALUE)
    gain = float((holdings["book_value"] - fund.holdings["book_value"]).sum())
    prices = np.divide(after, before, out=np.ones(len(before)), where=before > 0)[count:]
    by_line = np.append(prices, 1.0)[fund.lines["fund_code"].to_numpy()]
    return replace(
        fund,
        lines=fund.lines.with_columns(col("unit_linked_reserve") * pl.Series(by_line)),
        holdings=holdings,
        books=replace(books, assets=books.assets + gain, equity=books.equity + gain),
    )


def _class_values(holdings: pl.DataFrame) -> Floats:
    held = holdings.filter(~col("not_for_sale").fill_null(False))
    return sum_by(classes_of(held), held["market_value"].to_numpy(), len(ASSET_CLASSES))


def class_weights(holdings: pl.DataFrame) -> dict[AssetClass, float]:
    """Of what is for sale, an overdraft apart. Empty if there is nothing."""
    values = _class_values(holdings).clip(0.0)
    if not values.any():
        return {}
    return dict(zip(ASSET_CLASSES, (values / values.sum()).tolist(), strict=True))


def with_investment(fund: EuroFund, **changes: object) -> EuroFund:
    investment = changed(fund.assumptions.investment, **changes)
    return replace(fund, assumptions=changed(fund.assumptions, investment=investment))


def keeping_its_targets(fund: EuroFund) -> EuroFund:
    """Weights that the assumptions leave to the holdings stay today's, whatever then moves.

    They are its targets if none is stated, or else those from which it converges.
    """
    if fund.planned_on is not None or fund.brought_forward:
        return fund
    return replace(fund, planned_on=_class_values(fund.holdings))


def with_targets_moved(fund: EuroFund, before: EuroFund) -> EuroFund:
    """Those weights follow what has changed in its holdings, even if they were being kept."""
    if fund.planned_on is None:
        return fund
    moves = _class_values(fund.holdings) - _class_values(before.holdings)
    return replace(fund, planned_on=np.maximum(0.0, fund.planned_on + moves))


def having_received(fund: EuroFund, cash: float) -> EuroFund:
    """Its assets grow and its targets stay. The caller books what the cash stands for."""
    books = replace(fund.books, assets=fund.books.assets + cash)
    return replace(keeping_its_targets(fund), holdings=with_cash(fund.holdings, cash), books=books)


def with_cash(holdings: pl.DataFrame, received: float) -> pl.DataFrame:
    is_cash = col("asset_type") == "cash"
    held = float(holdings.filter(is_cash)["market_value"].sum())
    return pl.concat([holdings.filter(~is_cash), cash_lines(holdings, held + received)])


def cash_lines(holdings: pl.DataFrame, cash: float) -> pl.DataFrame:
    """This much cash, at the same banks. An overdraft, or cash at none, bears no default charge."""
    accounts = holdings.filter(col("asset_type") == "cash")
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
