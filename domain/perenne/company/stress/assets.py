"""A fund's holdings after an event: at other prices, or sold to pay those who leave."""

from dataclasses import replace

import polars as pl

from perenne.formats.insurer.assets.holding_columns import IS_CASH
from perenne.fund.assets.cash import cash_lines
from perenne.fund.assets.repricing import at_values
from perenne.fund.assets.targets import keeping_its_targets, with_targets_moved
from perenne.fund.assets.trading import having_booked, resized, sale_results
from perenne.fund.euro_fund import EuroFund
from perenne.fund.model import FundModel
from perenne.fund.stress import Stress
from perenne.portfolio.assets.exposures import IS_FOR_SALE
from perenne.portfolio.contracts.lines import unit_linked_share

col = pl.col


def repriced(model: FundModel, effects: Stress, keeps_plan: bool) -> EuroFund:
    """An aged fund always keeps its plan, which no longer comes from its holdings."""
    fund = keeping_its_targets(model.fund) if keeps_plan else model.fund
    if effects.exposure_values is None:
        return fund
    fund = replace(fund, derivatives=effects.derivatives)
    if keeps_plan or fund.brought_forward:
        return at_values(fund, model.exposures, effects.exposure_values)
    fund = with_targets_moved(at_values(fund, model.exposures, effects.exposure_values), fund)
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
    others = fund.holdings.filter(~IS_CASH, IS_FOR_SALE)
    cash = float(fund.holdings.filter(IS_CASH)["market_value"].sum()) - amount
    invested = float(others["market_value"].sum())
    sold = min(1.0, max(0.0, -cash) / invested) if invested > 0 else 0.0
    results, others = sale_results(others, sold), resized(others, sold)
    left = 0.0 if 0 < sold < 1 else cash + sold * invested
    holdings = pl.concat(
        [others, fund.holdings.filter(~IS_FOR_SALE), cash_lines(fund.holdings, left)]
    )
    return having_booked(fund, holdings, fund.derivatives, results)
