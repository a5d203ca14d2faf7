"""The first multiple at which a ratio reaches a level. The ratio may rise, fall and jump."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from perenne.company.stress import stress
from perenne.company.value import value
from perenne.formats.insurer.shock_sets import SIZES
from perenne.orsa.stages import Stage, position_values

TOLERANCE = 1e-4
"""On the ratio: a hundredth of a point."""
NARROWEST = 1e-5
"""Of the range: a bracket this narrow that still misses the level holds a jump."""
MOST_TRIALS = 40


@dataclass(frozen=True)
class Crossing:
    multiple: float
    ratio: float
    jumps: bool
    """The ratio passes the level without taking it; `multiple` is just beyond."""


def after_multiple(stage: Stage, rows: pl.DataFrame, multiple: float) -> dict[str, Any]:
    """The position after so many times a shock, as `position_values` gives it.

    No value falls by more than all of it, and no more than every contract leaves.
    """
    most = pl.when(pl.col("risk") == "mass_lapse").then(SIZES["mass_lapse"][1]).otherwise(np.inf)
    rows = rows.with_columns((pl.col("size") * multiple).clip(-1.0, most))
    before = value(stage.company, stage.market)
    after = stress(stage.company, stage.market, rows, keeps_plan=True, before=before)
    return position_values(value(*after, earlier=before))


def first_crossing(
    ratios: Callable[[Sequence[float]], list[float]], level: float, largest: float, steps: int
) -> Crossing | None:
    """The least multiple from zero to `largest` at which the ratio is down to `level`.

    The range is scanned in equal steps, and the first that crosses is narrowed by the Illinois
    method. A dip that begins and ends within one step is not seen. `ratios` takes two multiples at
    a time during the scan, so that they can be valued side by side.
    """
    grid = np.linspace(0.0, largest, steps + 1).tolist()
    gaps: list[float] = []
    while len(gaps) < len(grid) and all(gap > 0 for gap in gaps):
        gaps += [ratio - level for ratio in ratios(grid[len(gaps) : len(gaps) + 2])]
    first = next((place for place, gap in enumerate(gaps) if gap <= 0), None)
    if first is None:
        return None
    if first == 0:
        return Crossing(0.0, level + gaps[0], False)
    low, high, above, below = grid[first - 1], grid[first], gaps[first - 1], gaps[first]
    beyond, side = below, 0
    for trial in range(MOST_TRIALS):
        if -beyond <= TOLERANCE or high - low <= NARROWEST * largest:
            break
        # Every third trial halves the bracket, which a jump would otherwise keep wide.
        share = 0.5 if trial % 3 == 2 else above / (above - below)
        multiple = low + share * (high - low)
        gap = ratios([multiple])[0] - level
        if abs(gap) <= TOLERANCE:
            return Crossing(multiple, level + gap, False)
        if gap > 0:
            low, above, below, side = multiple, gap, below / (2 if side > 0 else 1), 1
        else:
            high, below, above, side = multiple, gap, above / (2 if side < 0 else 1), -1
            beyond = gap
    return Crossing(high, level + beyond, -beyond > TOLERANCE)
