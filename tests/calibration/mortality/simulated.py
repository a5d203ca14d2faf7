"""Histories drawn from the model, with known parameters."""

import numpy as np
import polars as pl

from perenne.calibration.mortality.climate.drivers import Drivers
from perenne.calibration.mortality.history import History

AGES = np.arange(0, 101)
YEARS = np.arange(1990, 2019)
A = np.log(4e-4 + 2e-5 * np.exp(0.1 * AGES))
B = np.linspace(1.5, 0.5, len(AGES)) / len(AGES)
D = np.array([0.004, 0.01, 0.02])


def simulated(seed, d=D, v=-0.6, people=1e6, k_noise=1.0, noise=True, walk=False):
    """A history, its drivers, the index from the year before, and k."""
    random = np.random.default_rng(seed)
    days = random.gamma(1.0, 3.0, len(YEARS) + 1)
    if walk:
        days = 200 + np.cumsum(random.normal(-3, 3, len(days)))
    index = (days - days[1:].mean()) / days[1:].std(ddof=1)
    k = np.cumsum(random.normal(-2, k_noise, len(YEARS)))
    k -= k.mean()
    sensitivity = np.repeat(d, [25, 40, 36])
    log_rates = A[:, None] + np.outer(B, k) + np.outer(sensitivity, index[1:] + v * index[:-1])
    exposures = np.outer(people * np.exp(-np.exp(A).cumsum()), np.ones(len(YEARS)))
    expected = exposures * np.exp(log_rates)
    deaths = random.poisson(expected).astype(float) if noise else expected
    table = pl.DataFrame({"year": np.append(YEARS[0] - 1, YEARS), "days_35": days})
    drivers = Drivers("heat", "weather.csv", table, ("days_35",), ())
    return History(AGES, YEARS, deaths, exposures), drivers, index, k
