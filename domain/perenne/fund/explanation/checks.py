"""Identities that every path of a projection must satisfy."""

import numpy as np

from perenne.arrays import Floats
from perenne.fund.projection import AccountsByItem
from perenne.fund.steps.accounts import INCOME


def book_imbalance(accounts: AccountsByItem) -> float:
    """The largest gap between book assets and book liabilities, over the largest item that day."""
    items = ("reserves", "ppe", "liquidity_reserve", "capitalisation_reserve", "debts", "equity")
    gap = accounts["book_assets"] - sum(accounts[name] for name in items)
    size = sum(np.abs(accounts[name]) for name in (*items, "opening_reserves", "premiums"))
    return float((np.abs(gap) / np.maximum(np.maximum.accumulate(size, axis=0), 1.0)).max())


def asset_return_leaks(
    accounts: AccountsByItem, market_assets: float, book_assets: float
) -> Floats:
    """By scenario: what is lost when the general fund's payments are deflated at its own return.

    That return is income, realised results and the change in unrealised gains, over opening
    assets. A year that opens or would close with almost none, or nearly doubles them, is deflated
    at the return on cash, and the rest of its income counts as a receipt. `book_assets` leave out
    the result to date.
    """
    closing = accounts["market_assets"]
    opening = np.vstack([np.full(closing.shape[1], market_assets), closing[:-1]])
    gains = np.diff(closing - accounts["book_assets"], axis=0, prepend=market_assets - book_assets)
    results = (*INCOME, "realised_gains", "shareholders_gains")
    earned = gains - accounts["realised_losses"] + sum(accounts[name] for name in results)
    scale = max(market_assets, float(np.abs(closing[0]).max()), 1.0)
    measurable = (np.abs(opening) > 1e-6 * scale) & (np.abs(earned) < 0.9 * np.abs(opening))
    on_cash = -np.diff(accounts["deflator"], axis=0, prepend=1.0) / accounts["deflator"]
    rate = np.divide(earned, opening, out=on_cash, where=measurable)
    deflator = np.cumprod(1 / (1 + rate), axis=0)
    paid = accounts["net_cash_paid"] - np.where(measurable, 0.0, earned - rate * opening)
    leaks: Floats = (
        market_assets - (paid * deflator).sum(axis=0) - closing[-1] * deflator[-1]
    ) / scale
    return leaks
