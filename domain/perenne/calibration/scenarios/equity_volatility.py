"""Equity volatilities from options, and property volatility from an index."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.calibration.history.panel import Panel
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.market.options import implied_volatilities, rate_terms
from perenne.market.scenarios.rates.model import RateModel
from perenne.market.statistics import estimators
from perenne.messages import Message
from perenne.results import Result


def bootstrap(
    implied: Mapping[int, float], model: RateModel, correlation: float, steps_per_year: int
) -> tuple[Floats, Result]:
    """Yearly volatilities in excess of cash that reprice at-the-money options of these maturities.

    The volatility is constant between maturities. Each one solves a quadratic, once the variance
    of earlier years and of rates has been taken out.
    """
    maturities = sorted(implied)
    exposures = model.bond_exposures(maturities[-1], steps_per_year)
    cross, rate_variance = rate_terms(exposures)
    volatilities = np.zeros(maturities[-1])
    for start, end in zip([0, *maturities], maturities, strict=False):
        slope = correlation * cross[:, end - 1]
        known = (volatilities**2 + 2 * volatilities * slope).sum() + rate_variance[end - 1]
        remaining = (end * implied[end] ** 2 - known) / (end - start)
        half = slope[start:end].mean()
        if remaining < -(min(half, 0.0) ** 2) - 1e-15:
            least = np.sqrt((known - (end - start) * min(half, 0.0) ** 2) / end)
            cause = Message(
                "implies a negative forward variance from year {start} to year {end}: rates and "
                "earlier years already give a volatility of {least:.2%}",
                start=start,
                end=end,
                least=least,
            )
            key = f"implied_volatilities.{end}"
            raise InputError(Fault("study", cause, None, key, f"{implied[end]:g}"))
        volatilities[start:end] = max(np.sqrt(max(half**2 + remaining, 0.0)) - half, 0.0)
    years = range(1, len(volatilities) + 1)
    table = pl.DataFrame(
        {
            "year": years,
            "quoted": pl.Series([implied.get(year) for year in years], dtype=pl.Float64),
            "implied": implied_volatilities(exposures, volatilities, correlation * volatilities),
            "volatility": volatilities,
        }
    )
    return volatilities, Result(tables={"equity_volatilities": table})


def property_volatility(index: Panel) -> tuple[float, Result]:
    """The annualised standard deviation of an index's log returns."""
    returns = index.log_returns
    interval = estimators.volatility(returns, index.frequency)
    estimate = float(interval.estimate[0])
    if estimate > 1:
        cause = Message(
            "gives a property volatility of {estimate:.0%}; does it hold index levels?",
            estimate=estimate,
        )
        raise InputError(Fault(index.source, cause))
    metrics = {
        "property_volatility": estimate,
        "property_volatility_low": float(interval.low[0]),
        "property_volatility_high": float(interval.high[0]),
    }
    persistence = estimators.correlation(np.hstack([returns[1:], returns[:-1]]))
    warning = Finding(
        "smoothed_property_index",
        "serious",
        "Successive property returns have a correlation of {correlation:.2f}. Such a smoothed "
        "index understates the volatility over a year or more.",
        about="history.property",
        correlation=persistence.estimate[0, 1],
    )
    return estimate, Result(metrics, warnings=[warning] * bool(persistence.low[0, 1] > 0))
