"""Sector volatilities that follow the carbon and oil prices of a pathway (Francony, 2024)."""

import datetime
from dataclasses import dataclass

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.errors import Fault, InputError
from perenne.market.statistics import estimators
from perenne.messages import Message


@dataclass(frozen=True, eq=False)
class VolatilityResponse:
    """The expected monthly change of each sector's volatility, given the drivers' log returns."""

    slopes: Floats
    """(drivers, sectors)"""
    mean_change: Floats
    """(sectors,)"""
    mean_return: Floats
    """(drivers,)"""

    @classmethod
    def estimate(cls, volatilities: Floats, driver_returns: Floats) -> "VolatilityResponse":
        """From rolling volatilities, and the returns of the months between their rows."""
        changes, drivers = np.diff(volatilities, axis=0), driver_returns.shape[1]
        joint = estimators.covariance(np.hstack([driver_returns, changes]))
        slopes = estimators.regression_slopes(joint[:drivers, :drivers], joint[:drivers, drivers:])
        return cls(slopes, changes.mean(axis=0), driver_returns.mean(axis=0))

    def moves(self, prices: Floats, historical_drift: bool) -> Floats:
        """(months + 1, sectors): the change since the first of these monthly prices."""
        months = np.arange(len(prices))[:, None]
        surprises = np.log(prices / prices[0]) - months * self.mean_return
        moves: Floats = surprises @ self.slopes + historical_drift * months * self.mean_change
        return moves


def monthly_prices(series: pl.DataFrame, source: str, start: datetime.date, end: int) -> Floats:
    """An IAMC series at each month-end from `start` to December of `end`, linear between points.

    A year's figure stands at the end of that year.
    """
    first = series.row(0, named=True)
    label = Message(
        "{variable} in {scenario}", variable=first["variable"], scenario=first["scenario"]
    )
    years, values = series["year"].to_numpy() + 1.0, series["value"].to_numpy()
    times = np.arange(start.year * 12 + start.month, (end + 1) * 12 + 1) / 12
    if times[0] < years[0] or times[-1] > years[-1]:
        cause = Message(
            "{label} runs from the end of {first:.0f} to {last:.0f}, but is needed from {start} "
            "to {end}",
            label=label,
            first=years[0] - 1,
            last=years[-1] - 1,
            start=start,
            end=end,
        )
        raise InputError(Fault(source, cause))
    prices: Floats = np.interp(times, years, values)
    if (prices <= 0).any():
        year = int(times[np.argmax(prices <= 0)] - 1 / 24)
        cause = Message(
            "{label} is not positive in {year}, so it has no return; set pathway.lowest_price",
            label=label,
            year=year,
        )
        raise InputError(Fault(source, cause))
    return prices


def yearly_volatilities(monthly: Floats, years: int) -> Floats:
    """(years, sectors): each year's root mean square. The last month's level goes on."""
    months = monthly[np.minimum(np.arange(1, 12 * years + 1), len(monthly) - 1)]
    yearly: Floats = np.sqrt((months**2).reshape(years, 12, -1).mean(axis=1))
    return yearly
