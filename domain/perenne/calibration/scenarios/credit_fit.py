"""The credit factor, from a history of one index of spreads."""

import numpy as np
from msgspec.structs import replace

from perenne.calibration.history.quotes import MONTHS, Quotes
from perenne.findings import Finding
from perenne.market.scenarios.credit import affine_terms
from perenne.market.scenarios.scenario_settings import CreditClass, CreditSettings
from perenne.messages import Message
from perenne.results import Result

FEWEST_YEARS = 5
SPEEDS = (0.05, 2.0)
"""A few decades of history cannot tell a slower mean reversion from none."""
HIGHEST_LEVEL = 0.1


def fit_credit(
    spreads: Quotes, start: CreditSettings, credit_class: CreditClass, term: int
) -> tuple[CreditSettings, Result]:
    """`spreads` are monthly, and those of this class and term. The loadings stay.

    The mean reversion is that of successive months, and the level gives their mean. The volatility
    gives the standard deviation of their change over a year.
    """
    values, loading = spreads.values, getattr(start.loadings, credit_class)
    if len(values) <= FEWEST_YEARS * MONTHS:
        raise spreads.fault(Message("needs over {years} years of spreads", years=FEWEST_YEARS))
    mean, change = float(values.mean()), float((values[MONTHS:] - values[:-MONTHS]).std(ddof=1))
    if not (change > 1e-6 and 0 < mean <= HIGHEST_LEVEL * loading):
        cause = Message(
            "must vary around a positive mean, of at most a tenth of {key}",
            key=f"scenarios.credit.loadings.{credit_class}",
        )
        raise spreads.fault(cause)
    persistence = float(np.corrcoef(values[1:], values[:-1])[0, 1])
    speed = float(np.clip(-MONTHS * np.log(max(persistence, 0.01)), *SPEEDS))
    fitted = replace(start, mean_reversion=speed, level=mean / loading, volatility=0.01)
    # The yearly change in X has the long-run variance volatility² level (1 - decay) / speed.
    deviation = np.sqrt(fitted.level * -np.expm1(-speed) / speed)
    for _ in range(30):
        slope = float(affine_terms(fitted, np.array([loading]), term)[1][0, term]) / term
        fitted = replace(fitted, volatility=min(1.0, float(change / (slope * deviation))))
    today = float(np.clip(fitted.level + (values[-1] - mean) / slope, 0.0, 2 * HIGHEST_LEVEL))
    bounded = Finding(
        "parameter_at_bound",
        "serious",
        "The calibration took scenarios.{model}.{name} to its bound, {value:.3g}.",
        about="scenarios.credit",
        model="credit",
        name="mean_reversion" if speed in SPEEDS else "volatility",
        value=speed if speed in SPEEDS else fitted.volatility,
    )
    metrics = {"mean_spread": mean, "yearly_spread_deviation": change}
    is_bounded = speed in SPEEDS or fitted.volatility == 1
    return replace(fitted, initial=today), Result(metrics, warnings=[bounded] * is_bounded)
