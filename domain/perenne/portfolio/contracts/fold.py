"""The exact fold of contracts into cohorts, and its reverse.

A contract's flows are its amounts, times what happens to its *life* (deaths, term, reserving: the
same in every scenario), times what happens to its *cohort* (lapses, bonuses: the same for every
life). So the fund needs only each cohort's sum of amounts times life series. A *cell* is the
lines that share both.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from perenne.arrays import Floats, Ints, distinct, numbered
from perenne.compiled.functions import entry_point, summing
from perenne.portfolio.contracts.terms import held

FIRST, SECOND, PREMIUM, POLICIES = AMOUNTS = range(4)
"""The amounts in which a contract is linear: two reserves or rights, its premium and its count."""

NO_ROW = -1
"""For an amount that a cohort does not have."""
NOWHERE = -1


class Series(NamedTuple):
    """What happens to each life. Lives that differ only by their term share a row of `values`."""

    values: Floats
    row: Ints
    length: Ints
    """How many numbers of its row a life takes. Zeros follow them."""
    end: Ints
    """The place among those zeros to which the row's next number goes, or `NOWHERE`."""

    @classmethod
    def of(cls, by_life: Floats) -> "Series":
        """Without the zeros at its end, a life's series is often half as long."""
        values = by_life.reshape(len(by_life), math.prod(by_life.shape[1:]))
        lengths = np.empty(len(values), np.int64)
        _measure(values, lengths)
        return cls(values, np.arange(len(values)), lengths, np.full(len(values), NOWHERE))

    def at(self, place: int) -> Floats:
        """By life, for a place that is no `end`."""
        return np.where(place < self.length, self.values[self.row, place], 0.0)


@entry_point
def _gather(amounts: Floats, shares: Floats, cell: Ints, by_cell: Floats) -> None:
    for line in range(len(cell)):
        share, total = shares[line], by_cell[cell[line]]
        for kind in range(len(amounts)):
            total[kind] += amounts[kind, line] * share


@entry_point
def _measure(series: Floats, lengths: Ints) -> None:
    for life in range(len(series)):
        length = series.shape[1]
        while length > 0 and series[life, length - 1] == 0.0:
            length -= 1
        lengths[life] = length


@entry_point
def _accumulate(
    by_cell: Floats, cohort: Ints, life: Ints, series: Series, rows: Ints, sums: Floats
) -> None:
    for cell in range(len(by_cell)):
        who = life[cell]
        one, length, end = series.values[series.row[who]], series.length[who], series.end[who]
        for kind in range(by_cell.shape[1]):
            amount = by_cell[cell, kind]
            if amount != 0.0:
                total = sums[rows[cohort[cell], kind]]
                for position in range(length):
                    total[position] += amount * one[position]
                if end != NOWHERE:
                    total[end] += amount * one[length]


@summing
def _dot(first: Floats, second: Floats, length: int) -> float:
    total = 0.0
    for position in range(length):
        total += first[position] * second[position]
    return total


@entry_point
def _price(
    costs: Floats, cohort: Ints, life: Ints, series: Series, rows: Ints, prices: Floats
) -> None:
    for cell in range(len(prices)):
        who = life[cell]
        one, length, end = series.values[series.row[who]], series.length[who], series.end[who]
        for kind in range(prices.shape[1]):
            row = rows[cohort[cell], kind]
            if row != NO_ROW:
                at_end = 0.0 if end == NOWHERE else costs[row, end] * one[length]
                prices[cell, kind] = _dot(costs[row], one, length) + at_end


@entry_point
def _value(amounts: Floats, cell: Ints, prices: Floats, values: Floats) -> None:
    for line in range(len(cell)):
        total, price = 0.0, prices[cell[line]]
        for kind in range(POLICIES + 1):
            total += amounts[kind, line] * price[kind]
        values[line] = total


@dataclass(frozen=True, eq=False)
class Fold:
    cohorts: pl.DataFrame
    """Their keys, in sorted order. So are `lives`."""
    lives: pl.DataFrame
    cohort_of_line: Ints
    life_of_line: Ints
    cell_of_line: Ints
    cohort_of_cell: Ints
    life_of_cell: Ints

    @classmethod
    def of(cls, lines: pl.DataFrame, cohort_key: Sequence[str], life_key: Sequence[str]) -> "Fold":
        """A name of either key that is no column of the lines is passed over."""
        cohorts, cohort = numbered(lines, held(lines, cohort_key))
        lives, life = numbered(lines, held(lines, life_key))
        examples, cell_of_line = distinct(cohort, life)
        return cls(cohorts, lives, cohort, life, cell_of_line, cohort[examples], life[examples])

    @property
    def rows(self) -> Ints:
        """(cohorts, AMOUNTS): a row of weights for each."""
        return np.arange(len(self.cohorts) * len(AMOUNTS)).reshape(-1, len(AMOUNTS))

    def add(
        self, amounts: Floats, shares: Floats, series: Series, rows: Ints, weights: Floats
    ) -> None:
        """Add a share of (amounts, lines), times their lives' series, to the `weights`, in the
        `rows` that (cohorts, amounts) have there."""
        if weights.size and shares.any():
            by_cell = np.zeros((len(self.cohort_of_cell), len(amounts)))
            _gather(np.ascontiguousarray(amounts), shares, self.cell_of_line, by_cell)
            flat = weights.reshape(len(weights), -1)
            _accumulate(by_cell, self.cohort_of_cell, self.life_of_cell, series, rows, flat)

    def values(self, amounts: Floats, series: Series, rows: Ints, costs: Floats) -> Floats:
        """Each line's value, given the cost of one unit of each weight."""
        prices = np.zeros((len(self.cohort_of_cell), len(AMOUNTS)))
        values = np.zeros(len(self.cell_of_line))
        if costs.size:
            flat = costs.reshape(len(costs), -1)
            _price(flat, self.cohort_of_cell, self.life_of_cell, series, rows, prices)
            _value(np.ascontiguousarray(amounts), self.cell_of_line, prices, values)
        return values
