"""The sectors' expected log returns and covariance, by window and horizon."""

import numpy as np

from perenne.arrays import Floats
from perenne.calibration.allocation.estimates import Estimated
from perenne.calibration.allocation.settings import AllocationSettings
from perenne.calibration.history.quotes import MONTHS
from perenne.calibration.sectors.trend import trended


def spot_rate(settings: AllocationSettings, horizon: int) -> float:
    """Continuously compounded."""
    return float(np.log1p(settings.returns.rates.get(horizon, settings.returns.rate)))


def ratio_rate(settings: AllocationSettings, horizon: int) -> float:
    """What the ratio takes off the expected return, before it divides by the risk."""
    returns = settings.returns
    usual = "excess_return" if returns.premium or returns.premia else "return"
    return 0.0 if (returns.ratio or usual) == "return" else spot_rate(settings, horizon)


def moments(window: Estimated, horizon: int, settings: AllocationSettings) -> tuple[Floats, Floats]:
    """The mean and covariance of the log returns to the horizon, each divided by its years."""
    sectors, returns = window.sectors, settings.returns
    volatilities = np.tile(sectors.volatilities, (horizon, 1))
    if settings.trend:
        volatilities = trended(sectors, horizon, settings.trend)
    systemic = settings.systemic_volatility
    covariance = sectors.literal_covariance(volatilities, systemic, "systemic_volatility").mean(0)
    rate = spot_rate(settings, horizon)
    if returns.premium == "historical":
        assert window.indices is not None
        premia = (
            MONTHS * window.indices.log_returns.mean(axis=0) + sectors.volatilities**2 / 2 - rate
        )
    else:
        premia = np.full(len(sectors.names), returns.premium)
    premia = np.array(
        [returns.premia.get(*each) for each in zip(sectors.names, premia, strict=True)]
    )
    return rate + premia - np.diag(covariance) / 2, covariance
