"""The scale on which a figure is judged, to tell another processor's rounding from a change."""

import math
import sys
from collections.abc import Collection
from dataclasses import dataclass

import polars as pl
import polars.selectors as cs

from perenne.results import Result

TOLERANCE = 1e-9
"""The gap, as a share of the figure's scale, that counts as rounding."""

SEARCH_TOLERANCE = 1e-5
"""Likewise for the outcome of an iterative search, which stops elsewhere on another processor."""

_RESIDUE = 32 * sys.float_info.epsilon
"""What is left when sums of a run's largest amounts should cancel, as a share of the largest."""
_SURELY_AN_AMOUNT = 100.0
_CELL_IN_ITS_COLUMN = 1e4
"""How far above a cell's own size its column's largest value may raise its scale."""


@dataclass(frozen=True)
class Scales:
    """A gap is the difference over the figure's scale. `largest` is the run's largest amount.

    `ratios` are metrics known not to be amounts. The figures whose names begin with one of
    `searched` come from a search.
    """

    largest: float = 0.0
    ratios: Collection[str] = ()
    searched: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, result: Result, ratios: Collection[str] = (), searched: tuple[str, ...] = ()
    ) -> "Scales":
        sizes = [abs(value) for value in result.metrics.values()]
        for table in result.tables.values():
            sizes += [_largest(column) for column in table.select(cs.float())]
        return cls(max(filter(math.isfinite, sizes), default=0.0), ratios, searched)

    @property
    def residue(self) -> float:
        return _RESIDUE * self.largest

    def is_rounding(self, what: str, gap: float | None) -> bool:
        allowed = SEARCH_TOLERANCE if what.startswith(self.searched) else TOLERANCE
        return gap is not None and gap <= allowed

    def gap(self, name: str, old: float, new: float) -> float:
        """On the figure's own size, or on 1 if it is smaller.

        The exception is a residue, or an amount that has moved by no more than one.
        """
        size, moved = max(abs(old), abs(new)), abs(new - old)
        residual = size <= self.residue or (moved <= self.residue and size > _SURELY_AN_AMOUNT)
        if residual and name not in self.ratios:
            return moved / max(self.largest, 1.0)
        return moved / max(abs(old), 1.0)

    def gaps(self, old: pl.Series, new: pl.Series) -> pl.Series:
        """On the column's size, since a small cell may be the difference of large figures.

        That has a bound, so that a ratio among amounts, or a small contract, is still watched.
        """
        moved = (new - old).abs()
        if max(_largest(old), _largest(new)) <= self.residue:
            scale: pl.Series | float = max(self.largest, 1.0)
        else:
            own = _CELL_IN_ITS_COLUMN * old.abs().clip(lower_bound=1.0)
            scale = own.clip(upper_bound=max(_largest(old), 1.0))
        return (moved / scale).set(old.eq_missing(new), 0.0)


def _largest(column: pl.Series) -> float:
    largest = column.filter(column.is_finite()).abs().max()
    return largest if isinstance(largest, float) else 0.0
