"""Arrays of numbers, and the numbering of rows by their keys."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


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
