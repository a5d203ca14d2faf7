"""From the values of one fund's levers to the trades that reach them."""

from collections.abc import Mapping

import numpy as np
import polars as pl
from numpy.typing import NDArray

from perenne.arrays import Floats, Ints, sum_by
from perenne.company.trade import HEDGES, SECURITY
from perenne.fund.model import FundModel
from perenne.market.curve import Curve
from perenne.portfolio.assets.pots import ASSET_CLASSES, classes_of

col = pl.col
Key = tuple[str, str]
"""A lever's table and name."""
Mask = NDArray[np.bool_]

BONDS, EQUITY, CASH = (ASSET_CLASSES.index(name) for name in ("bonds", "equity", "cash"))
STEEPEST_TILT = 2.0
"""Per year of duration. Beyond it, nearly all of a category would be in its longest bond."""
_BUMP = 1e-4
_PASSES = 8
"""Dealing costs come out of what is allocated, which changes them a little."""


def settled(asked: Floats, lower: Floats, upper: Floats, least: float, most: float) -> Floats:
    """Weights that add up to between `least` and `most`: all move by one amount, within bounds."""
    from scipy.optimize import brentq

    asked = asked.clip(lower, upper)
    total = min(max(float(asked.sum()), least), most)
    if total == asked.sum():
        return asked
    if not lower.sum() < total < upper.sum():
        edge = lower if total <= lower.sum() else upper
        return edge * total / (edge.sum() or 1.0)
    shift = brentq(lambda by: (asked + by).clip(lower, upper).sum() - total, -1, 1, xtol=1e-15)
    weights: Floats = (asked + shift).clip(lower, upper)
    return weights


class Orders:
    """A fund's lines for sale, in the insurer's own euros. Within a class or a sector, they keep
    their proportions. A convertible bond, which is of two classes, is left as it is."""

    def __init__(
        self,
        model: FundModel,
        scale: float,
        sector_of: Mapping[str, str],
        hedges: pl.DataFrame,
        bounds: Mapping[Key, tuple[float, float]],
        costs: Mapping[str, float],
    ) -> None:
        """`sector_of` gives the lever of each label that has one. `hedges` are purchases of the
        contracts that have a `lever`, whether or not each `is_held`."""
        exposures, holdings = model.exposures, model.fund.holdings
        down, up = (
            exposures.by_line(exposures.values_on(Curve(model.basic.spot + move)))[: len(holdings)]
            for move in (-_BUMP, _BUMP)
        )
        is_convertible = (col("holding_id") != SECURITY).any().over(SECURITY)
        lines = holdings.select(
            SECURITY,
            "not_for_sale",
            value=col("market_value") / scale,
            duration=(pl.Series(down - up) / (2 * _BUMP * col("market_value"))).fill_nan(0.0),
            asset_class=pl.Series(classes_of(holdings)),
            category=col("category").fill_null("").rank("dense") - 1,
            lever=col("sector")
            .replace_strict(sector_of, default="", return_dtype=pl.String)
            .fill_null(""),
            moves=~is_convertible & (col("market_value") > 0),
        ).filter(~col("not_for_sale"))
        self._ids, self._hedges, self._bounds = lines["holding_id"], hedges, bounds
        self.values: Floats = lines["value"].to_numpy()
        self._durations: Floats = lines["duration"].to_numpy()
        self._class: Ints = lines["asset_class"].to_numpy()
        self._category: Ints = lines["category"].cast(pl.Int64).to_numpy()
        self._sector, self._moves = lines["lever"].to_numpy(), lines["moves"].to_numpy()
        self._rates = np.array([costs.get(name, 0.0) for name in ASSET_CLASSES])[self._class]
        self._hedge_rate = costs.get(HEDGES, 0.0)
        self._classes = [ASSET_CLASSES.index(name) for name in self._names("allocation")]
        self.movable = self._by_class(self.values * self._moves)
        others = (self.movable > 0) & ~np.isin(np.arange(len(ASSET_CLASSES)), self._classes)
        self.takes_the_rest: Mask = np.arange(len(others)) == BONDS if others[BONDS] else others
        self.untouched = float(
            self._by_class(self.values)[~self.takes_the_rest].sum()
            - self._by_class(self.values)[self._classes].sum()
            + self._by_class(self.values * ~self._moves)[self.takes_the_rest].sum()
        )

    def _names(self, table: str) -> list[str]:
        return [name for own, name in self._bounds if own == table]

    def _by_class(self, values: Floats) -> Floats:
        return sum_by(self._class, values, len(ASSET_CLASSES))

    def _of(self, table: str, asked: Mapping[Key, float]) -> Floats:
        """(3, levers): the values asked, then the bounds."""
        keys = [(table, name) for name in self._names(table)]
        return np.array([(asked[key], *self._bounds[key]) for key in keys]).reshape(-1, 3).T

    def levels(self, values: Floats) -> dict[Key, float]:
        """Where the levers on holdings stand when the lines have these values."""
        shares = self._by_class(values) / (values.sum() or 1.0)
        found: dict[Key, float] = {
            ("allocation", ASSET_CLASSES[each]): shares[each] for each in self._classes
        }
        equities = values * self._moves * (self._class == EQUITY)
        for name in self._names("sectors"):
            found["sectors", name] = equities[self._sector == name].sum() / (equities.sum() or 1.0)
        found |= {("duration", name): self._duration(values) for name in self._names("duration")}
        return {key: float(level) for key, level in found.items()}

    def _duration(self, values: Floats) -> float:
        bonds = values * (self._class == BONDS)
        return float(bonds @ self._durations / (bonds.sum() or 1.0))

    def durations_in_reach(self) -> tuple[float, float]:
        least, most = (
            self._duration(self._tilted(self.values, side * STEEPEST_TILT)) for side in (-1, 1)
        )
        return least, most

    def _tilted(self, values: Floats, slope: float) -> Floats:
        """Each bond times exp(slope x duration), at an unchanged total for each category."""
        bonds, count = self._moves & (self._class == BONDS), int(self._category.max()) + 1
        tilted = values * bonds * np.exp(slope * self._durations * bonds)
        before, after = (sum_by(self._category, each, count) for each in (values * bonds, tilted))
        return np.where(
            bonds, tilted * (before / np.where(after > 0, after, 1.0))[self._category], values
        )

    def _at_duration(self, values: Floats, wanted: float) -> Floats:
        from scipy.optimize import brentq

        def gap(slope: float) -> float:
            return self._duration(self._tilted(values, slope)) - wanted

        if gap(-STEEPEST_TILT) * gap(STEEPEST_TILT) >= 0:
            return self._tilted(values, STEEPEST_TILT * np.sign(-gap(0.0)))
        return self._tilted(values, brentq(gap, -STEEPEST_TILT, STEEPEST_TILT, xtol=1e-14))

    def _allocated(self, asked: Mapping[Key, float], total: float) -> Floats:
        weights, lower, upper = self._of("allocation", asked)
        fixed, rest = self._by_class(self.values * ~self._moves)[self._classes], self.takes_the_rest
        room = 1 - self.untouched / total
        lower = np.maximum(lower, fixed / total)
        weights = settled(weights, lower, np.maximum(lower, upper), room * (not rest.any()), room)
        wanted = self.movable.copy()
        wanted[self._classes] = (weights * total - fixed).clip(0.0)
        wanted[rest] *= max(0.0, room - weights.sum()) * total / (wanted[rest].sum() or 1.0)
        growth = wanted / np.where(self.movable > 0, self.movable, 1.0)
        return np.where(self._moves, self.values * growth[self._class], self.values)

    def _by_sector(self, values: Floats, asked: Mapping[Key, float]) -> Floats:
        equities, names = self._moves & (self._class == EQUITY), self._names("sectors")
        rest, whole = equities & (self._sector == ""), values[equities].sum()
        weights, lower, upper = self._of("sectors", asked)
        weights = settled(weights, lower, upper, 1.0 * (not rest.any()), 1.0)
        values = values.copy()
        groups = [*(equities & (self._sector == name) for name in names), rest]
        for own, weight in zip(groups, [*weights, max(0.0, 1 - weights.sum())], strict=True):
            values[own] = weight * whole * self.values[own] / (self.values[own].sum() or 1.0)
        return values

    def reaching(self, asked: Mapping[Key, float]) -> tuple[pl.DataFrame, dict[Key, float]]:
        """The rows of a list of trades, and where they leave the levers."""
        multiple = pl.Series(
            [asked["hedges", name] for name in self._hedges["lever"]], dtype=pl.Float64
        )
        more = pl.lit(multiple) - col("is_held")
        hedges = self._hedges.with_columns(
            (col("amount", "premium") * more).round(2), dealing_cost=pl.lit(self._hedge_rate)
        ).filter(col("amount") != 0)
        spent = float((hedges["premium"] + hedges["amount"].abs() * self._hedge_rate).sum())
        values, costs = self.values, 0.0
        for _ in range(_PASSES if self._rates.any() else 1):
            values = self._allocated(asked, max(1.0, self.values.sum() - spent - costs))
            if self._names("sectors"):
                values = self._by_sector(values, asked)
            if self._names("duration"):
                values = self._at_duration(values, asked["duration", ""])
            costs = float(np.abs(values - self.values) @ self._rates)
        lines = (
            pl.DataFrame(
                {
                    "holding_id": self._ids,
                    "amount": values - self.values,
                    "dealing_cost": self._rates,
                }
            )
            .filter(self._class != CASH)
            .group_by("holding_id", maintain_order=True)
            .agg(col("amount").sum().round(2), col("dealing_cost").first())
            .filter(col("amount") != 0)
        )
        held = hedges.filter("is_held").select(lines.columns)
        offered = hedges.filter(~col("is_held")).drop("lever", "is_held")
        rows = pl.concat([lines, held, offered], how="diagonal_relaxed")
        return rows, {**asked, **self.levels(values)}
