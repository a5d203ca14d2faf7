"""Callable bonds through a real-world year."""

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.fund.roll_forward.year import RealWorldYear
from perenne.market.scenarios.scenario_set import USUAL_HULL_WHITE
from perenne.portfolio.assets.callables import IS_CALLABLE, Callables

col = pl.col
_IS_DATED = IS_CALLABLE & (col("asset_type") != "perpetual_bond")
_AN_INSTANT = 1e-6


def _closing_parts(
    bonds: pl.DataFrame, year: RealWorldYear
) -> tuple[Floats, Floats, Floats, Floats]:
    """Each bond's opening price over that with no call. Then, at the close: its value, that if
    never called, and that if called. A call within the year is decided then."""
    opening = Callables(bonds, USUAL_HULL_WHITE)
    spreads = opening.spreads(year.opening_curve, bonds["market_value"].to_numpy())
    price, straight, _ = opening.parts(year.opening_curve, spreads)
    call = (col("call_years") - 1).clip(_AN_INSTANT)
    later = bonds.with_columns(years=(col("years") - 1).clip(2 * _AN_INSTANT), call_years=call)
    spreads = spreads + bonds.select(year.spread_change(col("sector")))[:, 0].to_numpy()
    closing = Callables(later, USUAL_HULL_WHITE).parts(year.closing_curve, spreads)
    return price / straight, closing[0], closing[1], closing[2]


def with_calls_decided(holdings: pl.DataFrame, year: RealWorldYear) -> pl.DataFrame:
    """Before the year is run: a bond that is called in it matures at its end."""
    due = holdings.select(_IS_DATED & (col("call_years") <= 1 + 1e-9))[:, 0].to_numpy()
    if not due.any():
        return holdings
    _, _, straight, called = _closing_parts(holdings.filter(due), year)
    years = holdings["years"].to_numpy().copy()
    years[np.flatnonzero(due)[called < straight]] = 1.0
    return holdings.with_columns(years=pl.Series(years, nan_to_null=True))


def left_by_calls(bonds: pl.DataFrame, year: RealWorldYear) -> Floats:
    """(2, bonds): each price over that with no call, at the opening and at the close."""
    left = np.ones((2, len(bonds)))
    has_call = bonds.select(_IS_DATED & (col("years") > 1))[:, 0].to_numpy()
    if has_call.any():
        opening, value, straight, _ = _closing_parts(bonds.filter(has_call), year)
        left[:, has_call] = opening, value / straight
    return left
