"""Bonds that their issuer may redeem at one date: the straight bond less that call.

The call is priced by Jamshidian's formula under Hull-White, at the constant spread that gives the
bond its market value.
"""

import numpy as np
import polars as pl

from perenne.arrays import Floats, sum_by
from perenne.market.curve import Curve
from perenne.market.scenarios.rates.gaussian import GaussianModel
from perenne.market.scenarios.scenario_settings import HullWhiteSettings
from perenne.portfolio.assets.bonds import ragged

col = pl.col
LAST_MONTHS = 0.5
"""Years before maturity in which a call changes too little to count."""
IS_CALLABLE = (
    col("asset_type").is_in(["fixed_bond", "zero_coupon_bond", "perpetual_bond"])
    & (col("nominal") > 0)
    & (col("call_years") > 0)
    & (col("years") - col("call_years") > LAST_MONTHS)
).fill_null(False)
CALL_PRICE = col("call_price").fill_null(1.0)
WIDENING = 0.01
"""The rise in spreads over which the duration is measured. It is large, so as to allow for the
call being given up (EIOPA's guidelines on market risk, 2)."""
_MOST_STEPS = 30


class Callables:
    """`bonds` have `years`, `call_years`, `call_price`, `nominal` and `coupon_rate`."""

    def __init__(self, bonds: pl.DataFrame, model: HullWhiteSettings) -> None:
        years, self._call, nominal, coupon = (
            bonds[name].to_numpy() for name in ("years", "call_years", "nominal", "coupon_rate")
        )
        self._count = len(bonds)
        self._line, before_last = ragged(np.ceil(years - 1e-9).astype(np.int64))
        self._times: Floats = years[self._line] - before_last
        self._flows: Floats = nominal[self._line] * (coupon[self._line] + (before_last == 0))
        beyond = self._times - self._call[self._line]
        self._is_later = beyond > 1e-9
        accrued = np.ceil(years - self._call - 1e-9) - (years - self._call)
        self._strike = nominal * (bonds["call_price"].fill_null(1.0).to_numpy() + coupon * accrued)
        rates = GaussianModel.hull_white(Curve.flat(0.0), model)
        deviation = np.sqrt(np.maximum(rates.factor_covariance(self._call)[:, 0, 0], 1e-16))
        self._loadings = (rates.durations(beyond)[:, 0] * deviation[self._line])[self._is_later]

    def parts(self, curve: Curve, spreads: Floats) -> tuple[Floats, Floats, Floats]:
        """Each bond's value: as it is, if never called, and if called for certain."""
        from scipy.special import ndtr

        values = self._flows * curve.discount(self._times)
        values *= np.exp(-spreads[self._line] * self._times)
        strike = self._strike * curve.discount(self._call) * np.exp(-spreads * self._call)
        line, later, loadings = self._line[self._is_later], values[self._is_later], self._loadings
        shock = np.zeros(self._count)
        for _ in range(_MOST_STEPS):
            given = later * np.exp(-loadings * (shock[line] + loadings / 2))
            worth = sum_by(line, given, self._count)
            gap = np.log(worth / strike)
            # Beyond ten deviations, the call is certain or worthless.
            move = gap * worth / sum_by(line, given * loadings, self._count)
            shock, before = (shock + move).clip(-10.0, 10.0), shock
            if np.abs(shock - before).max(initial=0.0) < 1e-4:
                break
        call = sum_by(line, later * ndtr(shock[line] + loadings), self._count)
        straight = sum_by(self._line, values, self._count)
        called = straight - sum_by(line, later, self._count) + strike
        return straight - call + strike * ndtr(shock), straight, called

    def prices(self, curve: Curve, spreads: Floats) -> Floats:
        return self.parts(curve, spreads)[0]

    def spreads(self, curve: Curve, prices: Floats) -> Floats:
        """Continuously compounded, by the secant method on the logarithm of the price."""
        earlier, spreads = np.zeros(self._count), np.full(self._count, 0.01)
        earlier_gap = np.log(self.prices(curve, earlier) / prices)
        for _ in range(_MOST_STEPS):
            gap = np.log(self.prices(curve, spreads) / prices)
            is_open = (np.abs(gap) > 1e-10) & (gap != earlier_gap)
            if not is_open.any():
                break
            step = np.zeros(self._count)
            np.divide(gap * (spreads - earlier), earlier_gap - gap, out=step, where=is_open)
            earlier, earlier_gap, spreads = spreads, gap, (spreads + step).clip(-2.0, 4.0)
        return spreads

    def durations(self, curve: Curve, spreads: Floats) -> Floats:
        """The share of its value that a bond loses as its spread widens, for each unit of it."""
        wider = spreads + np.log1p(WIDENING * np.exp(-spreads) / (1 + curve.spot[0]))
        durations: Floats = (1 - self.prices(curve, wider) / self.prices(curve, spreads)) / WIDENING
        return durations
