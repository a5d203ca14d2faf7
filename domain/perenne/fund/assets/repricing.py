"""The same fund at other market values."""

from dataclasses import replace

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.fund.euro_fund import EuroFund
from perenne.portfolio.assets.exposures import BOOK_VALUE, Exposures

col = pl.col
_REMNANT = (1e-9 * col("market_value")).clip(0.0, 0.01).replace(0.0, None)


def at_values(fund: EuroFund, exposures: Exposures, values: Floats) -> EuroFund:
    """`values` has one for each exposure. A fund keeps its mix, as it does in the projection.

    Book values stay, but for cash, whose loss comes out of equity. What is wiped out keeps a
    billionth of its value, and at most a cent, so that it still has a yield and a weight.
    """
    count, books = len(fund.holdings), fund.books
    before, after = (exposures.by_line(each) for each in (exposures.values, values))
    holdings = fund.holdings.with_columns(
        market_value=pl.max_horizontal(pl.Series(after[:count]), _REMNANT)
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
