"""Compiled lanes against NumPy, which does the same to each scenario."""

import math

import numba
import numpy as np
import pytest
from numba.core.errors import TypingError

from perenne.compiled.lanes import WIDTH, across, anywhere, in_every_lane, ratio, summed, where

LANE_NUMBERS = np.arange(WIDTH, dtype=np.float64)
RESULTS = 12


@numba.njit(error_model="numpy")
def spread_out(value, output):
    for lane in range(WIDTH):
        output[lane] = summed(where(across(LANE_NUMBERS, 0) == 1.0 * lane, value, 0.0))


@numba.njit(error_model="numpy")
def every_operation(left, right, first, output):
    a, b = across(left, first), across(right, first)
    running = in_every_lane(1.0)
    running += a
    running *= b
    running -= 2.0
    running /= 4.0
    results = (
        a + b - 2.0 * a,
        a / b,
        -a,
        running,
        max(a, b) + min(0.0, a),
        math.sqrt(abs(a)),
        math.floor(a / 2.0),
        ratio(a, b),
        where((a < b) & (a >= 0.0), a, b),
        where((a > b) | (b <= -1.0), 1.0, 0.0),
        where(a != b, 1.0, 0.0),
        in_every_lane(summed(a) + 100.0 * anywhere(a > 2.0)),
    )
    for number in range(RESULTS):
        spread_out(results[number], output[number])


def in_numpy(a, b):
    return [
        a + b - 2 * a,
        a / b,
        -a,
        ((1 + a) * b - 2) / 4,
        np.maximum(a, b) + np.minimum(0, a),
        np.sqrt(np.abs(a)),
        np.floor(a / 2),
        np.where(b > 0, a / b, 0),
        np.where((a < b) & (a >= 0), a, b),
        (a > b) | (b <= -1),
        a != b,
        np.full(WIDTH, a.sum() + 100 * (a > 2).any()),
    ]


@pytest.mark.parametrize("count", [1, WIDTH - 1, WIDTH, WIDTH + 1, 5 * WIDTH + 3])
def test_each_lane_gets_what_numpy_gives_and_those_past_the_end_repeat_the_last(count):
    # Small whole numbers, so that ties and zeros are frequent and every sum is exact.
    left, right = np.random.default_rng(count).integers(-3, 4, (2, count)).astype(np.float64)
    output = np.empty((RESULTS, WIDTH))
    for first in range(count):
        every_operation(left, right, first, output)
        chosen = np.minimum(first + np.arange(WIDTH), count - 1)
        with np.errstate(all="ignore"):
            np.testing.assert_array_equal(output, in_numpy(left[chosen], right[chosen]))


def test_a_branch_on_which_scenarios_could_disagree_does_not_compile():
    @numba.njit
    def branching(values):
        if across(values, 0) > 0.0:
            return 1.0
        return 0.0

    with pytest.raises(TypingError, match="Mask"):
        branching(LANE_NUMBERS)


def test_scenarios_that_are_not_side_by_side_in_memory_do_not_compile():
    with pytest.raises(Exception, match="across"):
        numba.njit(lambda values: summed(across(values, 0)))(np.arange(4.0 * WIDTH)[::2])
