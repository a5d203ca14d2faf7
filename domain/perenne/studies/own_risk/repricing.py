"""The same insurer at other market values, after a shock or a change in spreads."""

from dataclasses import replace

import numpy as np
import polars as pl

from perenne.formats.insurer.holdings import BOND_TYPES
from perenne.fund.insurer import Insurer
from perenne.fund.passing_year import PassingYear
from perenne.market.curve import Curve, Floats
from perenne.portfolio.exposures import BOOK_VALUE, Exposures, unit_linked_values

col = pl.col


def at_values(insurer: Insurer, exposures: Exposures, values: Floats) -> Insurer:
    """`values` has one for each exposure. A fund keeps its mix, as it does in the projection.

    Book values stay, but for cash, whose loss comes out of equity. What is wiped out keeps a cent.
    """
    count, books = len(insurer.holdings), insurer.books
    before, after = (exposures.by_line(each) for each in (exposures.values, values))
    holdings = insurer.holdings.with_columns(
        market_value=pl.max_horizontal(
            pl.Series(after[:count]), col("market_value").clip(0.0, 0.01).replace(0.0, None)
        )
    ).with_columns(book_value=BOOK_VALUE)
    gain = float((holdings["book_value"] - insurer.holdings["book_value"]).sum())
    prices = np.divide(after, before, out=np.ones(len(before)), where=before > 0)[count:]
    by_line = np.append(prices, 1.0)[insurer.lines["fund_code"].to_numpy()]
    return replace(
        insurer,
        lines=insurer.lines.with_columns(col("unit_linked_reserve") * pl.Series(by_line)),
        holdings=holdings,
        books=replace(books, assets=books.assets + gain, equity=books.equity + gain),
    )


def with_spreads(insurer: Insurer, year: PassingYear) -> Insurer:
    """The year's change in spreads on the bonds that ageing does not reprice one by one:
    perpetuals, and those inside funds, unit-linked ones included. Each moves by its duration."""
    if not any(year.spread_changes.values()):
        return insurer
    funds, lines = insurer.assumptions.unit_linked_funds, insurer.lines
    unit_values = unit_linked_values(lines, funds)
    break_even = Curve.flat(year.break_even)
    exposures = Exposures(insurer.holdings, funds, unit_values, year.closing_curve, break_even)
    change = year.spread_change(pl.when(~col("looked_through")).then("sector"))
    is_left = (col("asset_class") == "bond") & ~col("asset_type").is_in(BOND_TYPES)
    kept = pl.when(is_left).then((-change * col("duration")).exp()).otherwise(1.0)
    values = exposures.values * exposures.table.select(kept).to_series().to_numpy()
    repriced = at_values(insurer, exposures, values)
    # The year's new contracts come last, and buy their units at the closing prices.
    older = len(lines) - (0 if year.new_business is None else len(year.new_business))
    return replace(repriced, lines=pl.concat([repriced.lines[:older], lines[older:]]))
