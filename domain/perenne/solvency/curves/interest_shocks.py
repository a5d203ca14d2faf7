"""The interest-rate shocks (Regulation 2015/35, Art. 166 and 167)."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from perenne.arrays import Floats
from perenne.market.curve import Curve
from perenne.solvency.curves.basis import Basis
from perenne.solvency.rules.regime import Regime, data_table

Direction = Literal["up", "down"]


def shocked_rate(
    rate: ArrayLike, maturity: ArrayLike, direction: Direction, regime: Regime
) -> Floats:
    """A basic spot rate after a shock. Under the 2027 rules this holds for liquid maturities."""
    rates = np.asarray(rate, dtype=np.float64)
    if direction not in ("up", "down"):
        raise ValueError(f'a shock goes "up" or "down", not {direction!r}')
    if regime.rules("interest_shocks") == "2027":
        moved = _moved(rates, maturity, direction)
        return moved if direction == "up" else np.maximum(moved, _floor(maturity))
    factor = _factor("2026", direction, maturity)
    if direction == "up":
        return rates + np.maximum(factor * np.abs(rates), regime.value("interest_up_minimum"))
    return rates - factor * np.maximum(rates, 0.0)


def shocked_curves(
    basis: Basis, adjustment: float, direction: Direction, regime: Regime
) -> tuple[Curve, Curve]:
    """The basic curve and the curve with the volatility adjustment, after a shock."""
    basic, liquid = basis.basic, basis.liquid
    if regime.rules("interest_shocks") == "2026":
        spot = shocked_rate(basic.spot, basic.maturities, direction, regime)
        return Curve(spot), Curve(spot + (basis.adjusted(adjustment).spot - basic.spot))
    floor_last = direction == "down" and regime.value("interest_floor_last") >= 0.5
    if floor_last:
        shocked = Curve(_moved(liquid.spot, liquid.maturities, direction))
    else:
        shocked = Curve(shocked_rate(liquid.spot, liquid.maturities, direction, regime))
    shift = regime.value("interest_ufr_shift") * (1 if direction == "up" else -1)
    floor = _floor(basic.maturities) if floor_last else -np.inf
    without, adjusted = (
        Curve(np.maximum(basis.moved(shocked, size, shift).spot, floor))
        for size in (0.0, adjustment)
    )
    return without, adjusted


def floor_binds(basis: Basis, regime: Regime) -> bool:
    """Whether the down shock of the 2027 rules takes some market rate below its floor."""
    if regime.rules("interest_shocks") == "2026":
        return False
    rates, maturities = basis.liquid.spot, basis.liquid.maturities
    return bool(np.any(_moved(rates, maturities, "down") < _floor(maturities)))


def _moved(rates: Floats, maturity: ArrayLike, direction: Direction) -> Floats:
    relative = _factor("2027", f"s_{direction}", maturity)
    move = relative * rates + _factor("2027", f"b_{direction}", maturity)
    return rates + move if direction == "up" else rates - move


def _floor(maturity: ArrayLike) -> Floats:
    return _factor("2027", "floor_down", maturity)


def _factor(rules: str, column: str, maturity: ArrayLike) -> Floats:
    """Linear between the table's rows, and flat outside them."""
    table = data_table(f"interest_shocks_{rules}")
    years = np.asarray(maturity, dtype=np.float64)
    return np.asarray(np.interp(years, table["maturity"].to_numpy(), table[column].to_numpy()))
