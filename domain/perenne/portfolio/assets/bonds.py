"""Each bond's own flows, on their exact dates: its spread, its duration and its shocked price."""

import numpy as np
import polars as pl

from perenne.arrays import Floats, Ints, sum_by
from perenne.market.curve import Curve

PERPETUITY = 150.0
"""Years after which a perpetual bond is taken as redeemed."""
NEWTON_STEPS = 20
WIDEST_EXPONENT = 300.0


def solve_yields(line: Ints, times: Floats, flows: Floats, prices: Floats) -> Floats:
    """For each line, the continuously compounded rate at which its flows are worth its price.

    The logarithm of the price is nearly linear in that rate, so Newton's method needs few steps.
    Negative coupons can defeat it, and bisection then takes over.
    """

    def worth(rates: Floats) -> tuple[Floats, Floats]:
        discounted = flows * np.exp(-rates[line] * times)
        return sum_by(line, discounted, len(prices)), sum_by(line, discounted * times, len(prices))

    rates = np.zeros(len(prices))
    with np.errstate(all="ignore"):
        for _ in range(NEWTON_STEPS):
            value, slope = worth(rates)
            gaps = np.log(value / prices)
            rates += gaps * value / slope
            solved = np.abs(gaps) < 1e-12
            if solved.all():
                return rates
    last = np.zeros(len(prices))
    np.maximum.at(last, line, times)
    low, high = -WIDEST_EXPONENT / last, WIDEST_EXPONENT / np.minimum(last, 1.0)
    for _ in range(80):
        middle = (low + high) / 2
        dear = worth(middle)[0] > prices
        low, high = np.where(dear, middle, low), np.where(dear, high, middle)
    return np.where(solved, rates, low)


def ragged(counts: Ints) -> tuple[Ints, Ints]:
    """For lines with these many flows: each flow's line, and its rank there from zero."""
    line = np.repeat(np.arange(len(counts)), counts)
    return line, np.arange(len(line)) - (np.cumsum(counts) - counts)[line]


class BondPrices:
    """Bonds at the constant spread over the basic curve that gives their market value.

    `bonds` has `asset_type`, `years` to maturity, `nominal`, `coupon_rate` and `market_value`.
    """

    def __init__(self, bonds: pl.DataFrame, curve: Curve, break_even: Curve) -> None:
        years = bonds["years"].to_numpy()
        self._line, before_last = ragged(np.maximum(1, np.ceil(years - 1e-9)).astype(np.int64))
        self._times: Floats = years[self._line] - before_last
        kind = bonds["asset_type"].gather(self._line)
        indexed = (kind == "linked_bond").to_numpy()
        nominal = bonds["nominal"].to_numpy()[self._line]
        nominal = np.where(indexed, nominal / break_even.discount(self._times), nominal)
        self._fixed: Floats = nominal * (
            bonds["coupon_rate"].to_numpy()[self._line] + (before_last == 0)
        )
        self._floating: Floats = nominal * (kind == "floating_bond").to_numpy()
        self._prices: Floats = bonds["market_value"].to_numpy()

        flows = self._flows(curve)
        deflated = flows * curve.discount(self._times)
        self.spreads = solve_yields(self._line, self._times, deflated, self._prices)
        self.riskless_values = sum_by(self._line, deflated, len(self._prices))
        """What each bond's promised flows are worth on the basic curve."""
        self.yields = yields = solve_yields(self._line, self._times, flows, self._prices)
        timed = flows * self._times * np.exp(-yields[self._line] * (self._times + 1))
        self.modified_duration: Floats = np.clip(self._per_euro(timed), 0.0, np.ceil(years))
        """A floating bond's is that of a fixed one that pays the forward rates. The bound is for a
        bond about to mature, whose yield means little."""

    def _flows(self, curve: Curve) -> Floats:
        fixing = np.maximum(self._times - 1, 0.0)
        forward = curve.discount(fixing) / curve.discount(self._times) - 1
        return self._fixed + self._floating * forward

    def _per_euro(self, values: Floats) -> Floats:
        return sum_by(self._line, values, len(self._prices)) / self._prices

    def values_at(self, spreads: Floats, curve: Curve) -> Floats:
        """What each bond is worth at another spread."""
        spread = np.exp(-spreads[self._line] * self._times)
        flows = self._flows(curve) * curve.discount(self._times) * spread
        return sum_by(self._line, flows, len(self._prices))

    def price_ratios(self, curve: Curve) -> Floats:
        """Each price on another curve, over the opening one. Spreads and inflation stay."""
        return self.values_at(self.spreads, curve) / self._prices
