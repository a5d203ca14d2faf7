"""What the chance of a disorderly transition adds to an equity shock, after EIOPA (2022).

The year's return is normal, and with a small probability takes a jump besides.
"""

from statistics import NormalDist

from perenne.climate.sectors import published_table
from perenne.market.statistics.value_at_risk import TAIL, normal_shock

MEAN, VOLATILITY = 0.0743, 0.1816
"""Of the yearly returns of MSCI World, 1973 to 2009, from which CEIOPS (2010) took 39%."""


def mixture_shock(probability: float, jump: float, volatility: float = VOLATILITY) -> float:
    """The loss that one year in two hundred exceeds."""
    from scipy.optimize import brentq

    law = NormalDist(MEAN, volatility)

    def excess(level: float) -> float:
        return (1 - probability) * law.cdf(level) + probability * law.cdf(level - jump) - TAIL

    centre, reach = law.inv_cdf(TAIL), abs(jump) + volatility
    return -float(brentq(excess, centre - reach, centre + reach, xtol=1e-13))


def mixture_add_on(probability: float, jump: float, volatility: float = VOLATILITY) -> float:
    """The mean moves both shocks alike, so it has no part in their difference."""
    ordinary = normal_shock(MEAN, volatility)
    return round(mixture_shock(probability, jump, volatility) - ordinary, 10) + 0.0


def published_add_ons() -> dict[float, float]:
    """By jump, as they were read off EIOPA's chart."""
    rows = published_table("equity_transition_results")[
        "transition_jump_pct", "var_addon_pct"
    ].rows()
    return {jump / 100: add_on / 100 for jump, add_on in rows}
