"""The exact fold of contracts into cohorts, and its reverse.

A contract's flows are its amounts, times what happens to its *life* (deaths, term, reserving: the
same in every scenario), times what happens to its *cohort* (lapses, bonuses: the same for every
life). So the fund needs only each cohort's sum of amounts times life series. A *cell* is the
lines that share both.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from perenne.compiled.functions import entry_point, summing
from perenne.market.curve import Floats
from perenne.portfolio.contracts.mortality import Ints
from perenne.portfolio.contracts.terms import held

FIRST, SECOND, PREMIUM, POLICIES = AMOUNTS = range(4)
"""The amounts in which a contract is linear: two reserves or rights, its premium and its count."""

NO_ROW = -1
"""For an amount that a cohort does not have."""


@entry_point
def _gather(amounts: Floats, shares: Floats, cell: Ints, by_cell: Floats) -> None:
    for line in range(len(cell)):
        share = shares[line]
        if share != 0.0:
            total = by_cell[cell[line]]
            for kind in range(len(amounts)):
                total[kind] += amounts[kind, line] * share


@entry_point
def _measure(series: Floats, lengths: Ints) -> None:
    """Without the zeros at its end, a life's series is often half as long."""
    for life in range(len(series)):
        length = series.shape[1]
        while length > 0 and series[life, length - 1] == 0.0:
            length -= 1
        lengths[life] = length


@entry_point
def _accumulate(
    by_cell: Floats,
    cohort: Ints,
    life: Ints,
    series: Floats,
    lengths: Ints,
    rows: Ints,
    sums: Floats,
) -> None:
    for cell in range(len(by_cell)):
        one, length = series[life[cell]], lengths[life[cell]]
        for kind in range(by_cell.shape[1]):
            amount = by_cell[cell, kind]
            if amount != 0.0:
                total = sums[rows[cohort[cell], kind]]
                for position in range(length):
                    total[position] += amount * one[position]


@summing
def _dot(first: Floats, second: Floats, length: int) -> float:
    total = 0.0
    for position in range(length):
        total += first[position] * second[position]
    return total


@entry_point
def _price(
    costs: Floats,
    cohort: Ints,
    life: Ints,
    series: Floats,
    lengths: Ints,
    rows: Ints,
    prices: Floats,
) -> None:
    for cell in range(len(prices)):
        one, length = series[life[cell]], lengths[life[cell]]
        for kind in range(prices.shape[1]):
            row = rows[cohort[cell], kind]
            if row != NO_ROW:
                prices[cell, kind] = _dot(costs[row], one, length)


@entry_point
def _value(amounts: Floats, cell: Ints, prices: Floats, values: Floats) -> None:
    for line in range(len(cell)):
        for kind in range(len(amounts)):
            values[line] += amounts[kind, line] * prices[cell[line], kind]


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

    def _with(self, series: Floats) -> tuple[Ints, Ints, Floats, Ints]:
        flat, lengths = series.reshape(len(series), -1), np.empty(len(series), np.int64)
        _measure(flat, lengths)
        return self.cohort_of_cell, self.life_of_cell, flat, lengths

    def add(
        self, amounts: Floats, shares: Floats, series: Floats, rows: Ints, weights: Floats
    ) -> None:
        """Add a share of (amounts, lines), times (lives, ...), to the `weights`, in the `rows`
        that (cohorts, amounts) have there."""
        by_cell = np.zeros((len(self.cohort_of_cell), len(amounts)))
        if weights.size and shares.any():
            _gather(np.ascontiguousarray(amounts), shares, self.cell_of_line, by_cell)
            _accumulate(by_cell, *self._with(series), rows, weights.reshape(len(weights), -1))

    def values(self, amounts: Floats, series: Floats, rows: Ints, costs: Floats) -> Floats:
        """Each line's value, given the cost of one unit of each weight."""
        prices = np.zeros((len(self.cohort_of_cell), len(AMOUNTS)))
        values = np.zeros(len(self.cell_of_line))
        if costs.size:
            _price(costs.reshape(len(costs), -1), *self._with(series), rows, prices)
            _value(np.ascontiguousarray(amounts[: len(AMOUNTS)]), self.cell_of_line, prices, values)
        return values


def sum_by(positions: Ints, amounts: Floats, count: int) -> Floats:
    """The total of the amounts at each of `count` positions, added in order."""
    return np.bincount(positions, amounts, count).astype(np.float64, copy=False)


def numbered(rows: pl.DataFrame, key: Sequence[str]) -> tuple[pl.DataFrame, Ints]:
    """The distinct keys in sorted order, and the position of each row's key among them. None may
    be null."""
    columns = [rows.get_column(name) for name in key]
    examples, positions = distinct(*(column.to_numpy() for column in columns))
    return rows_at(pl.DataFrame(columns), examples), positions


def rows_at(rows: pl.DataFrame, positions: Ints) -> pl.DataFrame:
    """Given its own type of index, Polars checks no signs."""
    return rows[pl.Series(positions.astype(np.uint32))]


def distinct(*columns: NDArray[Any]) -> tuple[Ints, Ints]:
    """A row for each distinct key, in sorted order, and the position of each row's key among them.

    Each row becomes one number, with a digit for each column of the key.
    """
    numbers, count = np.zeros(len(columns[0]), np.int64), 1
    if not len(numbers):
        return numbers, numbers
    for column in columns:
        digits, base = _digits(column)
        if base > 1:
            if count * base > _widest(numbers):
                numbers, count = _ranks(numbers, count)
            numbers, count = numbers * base + digits, count * base
    positions, count = _ranks(numbers, count)
    examples = np.empty(count, np.int64)
    examples[positions] = np.arange(len(positions))
    return examples, positions


def _widest(numbers: Ints) -> int:
    """Up to this range, ticking numbers off is quicker than sorting them."""
    return 32 * len(numbers) + 1024


def _ranks(numbers: Ints, count: int) -> tuple[Ints, int]:
    """Of whole numbers below `count`: each one's place among the distinct, and how many are."""
    if count > _widest(numbers):
        found, places = np.unique(numbers, return_inverse=True)
        return places, len(found)
    seen, places = np.zeros(count, np.bool_), np.empty(count, np.int64)
    seen[numbers] = True
    found = np.flatnonzero(seen)
    places[found] = np.arange(len(found))
    return places[numbers], len(found)


def _digits(values: NDArray[Any]) -> tuple[Ints, int]:
    """Whole numbers in the same order as the values, and one that they all lie below."""
    if values.dtype.kind in "biuf":
        low, high = values.min().item(), values.max().item()
        if low == high:
            return np.zeros(0, np.int64), 1
        if values.dtype.kind != "f" and high - low < _widest(values):
            return np.subtract(values, int(low), dtype=np.int64), int(high - low + 1)
    found = np.unique(values)
    return np.searchsorted(found, values), len(found)
