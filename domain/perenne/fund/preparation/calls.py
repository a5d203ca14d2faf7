"""A callable bond as a plain one in its ladder, less an option that the issuer holds."""

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.market.curve import Curve
from perenne.market.scenarios.scenario_set import ScenarioSet
from perenne.portfolio.assets.callables import CALL_PRICE, IS_CALLABLE, Callables

col = pl.col


class CallableBonds:
    """Each stands in its ladder to the likelier of its call and its maturity, which leaves the
    smaller option. That choice is made on the unshocked holdings."""

    def __init__(self, bonds: pl.DataFrame, scenarios: ScenarioSet) -> None:
        self._rows = np.flatnonzero(bonds.select(IS_CALLABLE)[:, 0].to_numpy())
        own, curve = bonds[self._rows], scenarios.curve
        self._model = Callables(own, scenarios.hull_white)
        _, straight, called = self._parts(own["market_value"].to_numpy(), curve)
        self._to_call = called < straight
        to_call = np.zeros(len(bonds), bool)
        to_call[self._rows] = self._to_call
        changes = {
            "years": col("call_years"),
            "nominal": col("nominal") * CALL_PRICE,
            "coupon_rate": col("coupon_rate") / CALL_PRICE,
        }
        self.bonds = bonds.with_columns(
            pl.when(pl.Series(to_call)).then(value).otherwise(name).alias(name)
            for name, value in changes.items()
        )
        year = col("call_years").round().clip(1, (col("years").round() - 1).clip(1))
        term = (col("years").round() - year).clip(1)
        self._options = own.select(
            call_year=year.cast(pl.Int64),
            term=term.cast(pl.Int64),
            nominal=changes["nominal"],
            strike=changes["coupon_rate"] + (1 / CALL_PRICE - 1) / term,
            side=pl.Series(np.where(self._to_call, 1.0, -1.0)),
        )

    def _parts(self, values: Floats, curve: Curve) -> tuple[Floats, Floats, Floats]:
        spreads = self._model.spreads(curve, np.maximum(values, 1e-9))
        price, straight, called = self._model.parts(curve, spreads)
        return spreads, straight * values / price, called * values / price

    def split(self, values: Floats, curve: Curve) -> tuple[Floats, pl.DataFrame]:
        """From the market value of every bond: that of the plain ones, and the options."""
        spreads, straight, called = self._parts(values[self._rows], curve)
        plain = values.copy()
        plain[self._rows] = np.where(self._to_call, called, straight)
        return plain, self._options.with_columns(
            strike=col("strike") - pl.Series(np.expm1(spreads)),
            market_value=(values - plain)[self._rows],
        )
