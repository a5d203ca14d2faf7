"""Student's quantile without SciPy, which is slow to import and has no other use in a valuation."""

import math
from functools import cache

import numpy as np


@cache
def student_bound(freedom: int, outside: float) -> float:
    """The t that Student's law exceeds, on either side, with the probability `outside`.

    For whole degrees of freedom, the probability within ±t is a finite sum in the angle
    arctan(t / sqrt(freedom)). Bisection inverts it.
    """
    odd = freedom % 2
    powers = np.arange(odd, freedom - 1, 2)
    coefficients = np.cumprod(np.append(1.0, (powers[1:] - 1) / powers[1:]))[: len(powers)]

    def within(angle: float) -> float:
        total = math.sin(angle) * float((coefficients * math.cos(angle) ** powers).sum())
        return (angle + total) * 2 / math.pi if odd else total

    low, high = 0.0, math.pi / 2
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if within(middle) < 1 - outside else (low, middle)
    return math.sqrt(freedom) * math.tan(high)
