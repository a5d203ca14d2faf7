"""What perpetual bonds earn in the projection.

They follow a ladder of equal yearly coupons, rolled at each year-end. Like a dated bond's, their
coupon is net of the defaults that their spread pays for: it is the risk-free par yield on their
market value. So it stays put when rates move, and never eats into the capital.
"""

from typing import NamedTuple

import numpy as np

from perenne.arrays import Floats
from perenne.market.scenarios.scenario_set import ScenarioSet
from perenne.portfolio.assets.bonds import PERPETUITY

PERPETUAL_TERMS = 30
"""Later coupons are brought back to this term, at today's forward rates."""


class PerpetualReturns(NamedTuple):
    """(steps, scenarios)"""

    growth: Floats
    """The total return factor."""
    income_yield: Floats
    """The yearly coupon, over the value as the step opens."""


def perpetual_returns(scenarios: ScenarioSet) -> PerpetualReturns:
    prices, per_year = scenarios.zero_coupon, scenarios.steps_per_year
    years = np.arange(scenarios.steps)[:, None] // per_year
    later = scenarios.curve.discount(years + np.arange(PERPETUAL_TERMS, PERPETUITY + 1))
    tail, redemption = later.sum(axis=1, keepdims=True) / later[:, :1], later[:, -1:] / later[:, :1]
    near, last = prices[:, :, : PERPETUAL_TERMS - 1].sum(axis=2), prices[:, :, PERPETUAL_TERMS - 1]
    opening, closing = near[:-1] + tail * last[:-1], near[1:] + tail * last[1:]
    # At a year-end one coupon is paid, and every other comes a year closer.
    steps, ends = slice(per_year - 1, None, per_year), slice(per_year, None, per_year)
    closing[steps] = 1 + near[ends] + (tail[steps] - 1) * prices[ends, :, PERPETUAL_TERMS - 2]
    return PerpetualReturns(
        closing / opening, np.maximum(0.0, 1 - redemption * last[:-1]) / opening
    )
