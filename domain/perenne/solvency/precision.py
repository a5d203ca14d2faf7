"""How much of the SCR, own funds and their ratio is sampling noise.

They are not means, so their errors come from a jackknife: the standard formula is aggregated again
with each group of scenarios left out in turn. That takes no further projection.
"""

from collections.abc import Mapping

import numpy as np

from perenne.arrays import Floats
from perenne.market.scenarios.sampling import ReplicateError
from perenne.solvency.capital import solvency_figures
from perenne.solvency.stressed import Stressed

LeftOut = Mapping[str, Floats]
"""Each metric, without each group in turn."""

MOST_GROUPS = 20
"""With this many, a standard error is itself known to about a sixth."""


def subsets_of(stressed: Stressed, replicates: ReplicateError) -> list[Stressed]:
    """Without each group in turn. A group is made of whole replicates."""
    count = replicates.degrees_of_freedom + 1
    groups = min(count, MOST_GROUPS)
    group = replicates.replicate * groups // count
    return [stressed.on(group != each) for each in range(groups)] if groups > 1 else [stressed]


def left_out_figures(stressed: Stressed, replicates: ReplicateError) -> LeftOut:
    metrics = [solvency_figures(subset).metrics() for subset in subsets_of(stressed, replicates)]
    return {name: np.array([each[name] for each in metrics]) for name in metrics[0]}


def jackknife_error(left_out: Floats) -> float:
    """Also of a difference between two positions that were valued on the same draws."""
    return float(np.sqrt((len(left_out) - 1) * left_out.var()))


def standard_errors(left_out: LeftOut) -> dict[str, float]:
    names = ("own_funds", "scr", "solvency_ratio")
    return {f"{name}_se": jackknife_error(left_out[name]) for name in names}
