"""The loss that one year in two hundred exceeds (Directive 2009/138/EC, Art. 101)."""

from statistics import NormalDist

import numpy as np

from perenne.arrays import Floats

TAIL = 0.005
Z = -NormalDist().inv_cdf(TAIL)


def normal_shock(mean: float, deviation: float) -> float:
    """For a normal return."""
    return Z * deviation - mean


def lognormal_shock(variance: Floats) -> Floats:
    """For a lognormal martingale whose logarithm has this variance."""
    shock: Floats = -np.expm1(-Z * np.sqrt(variance) - variance / 2)
    return shock
