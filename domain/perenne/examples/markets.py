"""A fictional market of companies that the `shocks` and `allocation` examples share."""

import datetime
from dataclasses import dataclass

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.calibration.history.quotes import month_end
from perenne.market.statistics.estimators import Dates

MONTHS = 144


@dataclass(frozen=True)
class Sector:
    climate_class: str
    market_beta: float
    carbon_beta: float
    premium: float


SECTORS = {
    "OTHER": Sector("green", 1.05, -0.35, 0.050),
    "C10-C18+C20-C22+C25-C33": Sector("green", 0.95, -0.2, 0.048),
    "G45-G46-G47": Sector("neutral", 0.9, -0.1, 0.044),
    "F41-F42-F43": Sector("neutral", 1.15, 0.15, 0.056),
    "D35.1": Sector("neutral", 0.65, 0.3, 0.036),
    "C19.2": Sector("brown", 0.9, 0.9, 0.060),
    "L68": Sector("green", 0.9, -0.15, 0.042),
    "B06.1": Sector("brown", 1.0, 1.1, 0.068),
    "D35.2-D35.3": Sector("brown", 0.6, 0.55, 0.042),
    "C23": Sector("brown", 1.1, 0.6, 0.060),
    "C24": Sector("brown", 1.25, 0.7, 0.068),
    "H49": Sector("neutral", 0.9, 0.25, 0.046),
    "H51": Sector("brown", 1.35, 0.45, 0.066),
}
"""The sectors that the standard example insurer holds."""


def last_months(date: datetime.date, count: int) -> Dates:
    """The last month-ends on or before a date."""
    last = (np.datetime64(date) + 1).astype("datetime64[M]") - 1
    return month_end(last - np.arange(count)[::-1])


def factor_returns(count: int = MONTHS) -> Floats:
    """(months, 2): the market, then brown minus green."""
    draws = np.random.default_rng(11).standard_normal((count, 2))
    returns: Floats = (draws - draws.mean(axis=0)) * [0.046, 0.03] + [0.006, -0.001]
    return returns


def labelled_csv(table: pl.DataFrame, decimals: int) -> bytes:
    """Under a first line that says what the figures are."""
    return f"# Fictional data\n{table.write_csv(float_precision=decimals)}".encode()
