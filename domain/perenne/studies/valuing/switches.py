"""A share of a fund moved from one class of assets to another, at today's prices."""

import polars as pl

from perenne.company.company import Company
from perenne.company.trade import SECURITY, trade
from perenne.errors import Fault, InputError
from perenne.formats.insurer.proposals.trades import trade_list
from perenne.formats.settings import Settings
from perenne.fund.assets.targets import with_target
from perenne.fund.euro_fund import EuroFund
from perenne.fund.membership import unknown_fund
from perenne.messages import Message
from perenne.portfolio.assets.exposures import IS_FOR_SALE
from perenne.portfolio.assets.pots import AssetClass, class_names

col = pl.col


class Switch(Settings, frozen=True, kw_only=True):
    """`share` is of the market value of what the fund may sell, as its target weights are."""

    euro_fund: str
    sold: AssetClass
    bought: AssetClass
    share: float


def switched(company: Company, switch: Switch) -> Company:
    """Each line is sold or bought in proportion, through the books and at no cost."""
    if switch.euro_fund not in company.funds:
        raise InputError(Fault("", unknown_fund(company.funds), value=switch.euro_fund))
    if switch.sold == switch.bought:
        raise InputError(Fault("", Message("Sell one class of assets and buy another")))
    holdings = company.funds[switch.euro_fund].holdings
    lines = holdings.with_columns(asset_class=pl.Series(class_names(holdings).tolist())).filter(
        IS_FOR_SALE, col("market_value") > 0
    )
    whole = float(lines["market_value"].sum())
    # A convertible bond is of two classes, and stays.
    lines = lines.filter((col("holding_id") == SECURITY).all().over(SECURITY))
    sold, bought = (lines.filter(asset_class=each) for each in (switch.sold, switch.bought))
    held, amount = float(sold["market_value"].sum()), switch.share * whole
    if amount > held or not held:
        cause = Message(
            "Only {share:.2%} of the fund can be sold in this class", share=held / (whole or 1)
        )
        raise InputError(Fault("", cause))
    if bought.is_empty() and switch.bought != "cash":
        raise InputError(Fault("", Message("The fund holds nothing in the class to be bought")))
    weight = col("market_value") / col("market_value").sum()
    rows = (
        pl.concat(
            [
                sold.with_columns(amount=-amount * weight),
                bought.with_columns(amount=amount * weight),
            ]
        )
        .filter(col("asset_class") != "cash")
        .group_by("holding_id", maintain_order=True)
        .agg(col("amount").sum(), euro_fund=pl.lit(switch.euro_fund))
    )
    after, _ = trade(company, trade_list("what-if", rows), dict.fromkeys(company.funds, 1.0))
    return after.with_fund(switch.euro_fund, _lasting(after.funds[switch.euro_fund], switch))


def _lasting(fund: EuroFund, switch: Switch) -> EuroFund:
    """A stated target and its corridor move too, or the projection would undo the switch."""
    plan = fund.assumptions.investment
    if not plan.target:
        return fund
    moved = min(switch.share, plan.target.get(switch.sold, 0.0))
    shifts = {switch.sold: -moved, switch.bought: moved}
    target = plan.target | {name: plan.target.get(name, 0.0) + by for name, by in shifts.items()}
    return with_target(fund, target)
