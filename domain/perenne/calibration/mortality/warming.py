"""The trend of the index's variables, and what it adds to death rates year after year.

A pathway's change in mortality is valued as lasting, so it must hold no single summer.
"""

import numpy as np

from perenne.arrays import Floats
from perenne.calibration.mortality.history import Integers
from perenne.calibration.mortality.model import ClimateTerm
from perenne.market.statistics.regression import least_squares, with_intercept

HALF_WINDOW = 15
"""A trend is fitted on this many years either side: about the thirty of a climate normal."""


def _line_at(years: Integers, values: Floats, wanted: Integers) -> Floats:
    """(wanted, variables): the least-squares line, which no variable takes below zero."""
    if len(years) < 3:
        return np.tile(values.mean(axis=0), (len(wanted), 1))
    line = least_squares(with_intercept(1.0 * (years - years[0])), values).coefficients
    return np.asarray(np.maximum(with_intercept(1.0 * (wanted - years[0])) @ line, 0))


def trend(
    term: ClimateTerm, history: Integers, horizon: int, projected: tuple[Integers, Floats] | None
) -> Floats:
    """(1 + horizon, variables), from the history's last year, which is today's climate.

    Without `projected` summers the history's line goes on. With them, it joins their local line,
    which stays level after their last year.
    """
    wanted = history[-1] + np.arange(horizon + 1)
    own = _line_at(history, term.values[1:], wanted)
    if projected is None:
        return own
    years, values = projected
    near = np.abs(years[:, None] - years) <= HALF_WINDOW
    local = [_line_at(years[at], values[at], years[[n]]) for n, at in enumerate(near)]
    known, levels = np.append(wanted[0], years), np.vstack([own[:1], *local])
    return np.column_stack([np.interp(wanted, known, column) for column in levels.T])


def lasting_effect(term: ClimateTerm, variables: Floats) -> Floats:
    """(horizon,): the rise in the index since the first row, net of harvesting.

    Harvesting takes back at most all of it.
    """
    index = term.index.of(variables)
    return np.asarray(max(0.0, term.response.u + term.response.v) * (index[1:] - index[0]))
