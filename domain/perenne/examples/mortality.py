"""A fictional country's deaths and summers, simulated from the climate model itself."""

import datetime
from collections.abc import Mapping

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.examples import ExampleOptions

YEARS = np.arange(1995, 2025)
AGES = np.arange(101)
HARVESTING = -0.6
SENSITIVITIES = {0: 0.004, 25: 0.006, 65: 0.015}
"""From each age on: the rise in log mortality for one standard deviation of the index."""

_STUDY = """\
# A FICTIONAL history, simulated for this example. The manual says where to get real files.
kind = "mortality"
sex = "total"                  # or female, male
ages = [0, 100]
years = [1995, 2024]
fit = "poisson"                # or svd
draws = 5000
bootstrap = 200

[inputs]
deaths = "fictional_deaths.txt"
exposures = "fictional_exposures.txt"
temperatures = "fictional_temperatures.csv"   # without it, plain Lee-Carter

[index]
variables = ["days_35"]        # summer days of 35 °C or more
"""


def files(options: ExampleOptions) -> Mapping[str, bytes]:
    """The history is the same whatever the insurer and its date."""
    random = np.random.default_rng(3)
    weather = _summers(random)
    hot = (
        weather.group_by(pl.col("date").dt.year(), maintain_order=True)
        .agg((pl.col("maximum") >= 35).sum())["maximum"]
        .to_numpy()
    )
    index = (hot - hot[1:].mean()) / hot[1:].std(ddof=1)
    sensitivity = np.array([[d for age, d in SENSITIVITIES.items() if age <= x][-1] for x in AGES])
    improvement = np.interp(AGES, [0, 30, 70, 100], [0.025, 0.018, 0.017, 0.003])
    progress = np.cumsum(1 + 0.7 * random.standard_normal(len(YEARS)))
    factors = np.exp(
        np.outer(sensitivity, index[1:] + HARVESTING * index[:-1]) - np.outer(improvement, progress)
    )
    exposures, deaths = [], []
    for level in 0.7, 1.3:
        force = level * (0.005 * np.exp(-2.0 * AGES) + 3e-4 + 1.6e-5 * np.exp(0.103 * AGES))
        living = np.outer(4e5 * np.exp(force / 2 - force.cumsum()), np.ones(len(YEARS))).round(2)
        exposures.append(living)
        deaths.append(random.poisson(living * force[:, None] * factors).astype(float))
    return {
        "mortality.toml": _STUDY.encode(),
        "fictional_deaths.txt": _database_layout("Deaths", *deaths),
        "fictional_exposures.txt": _database_layout("Exposure to risk", *exposures),
        "fictional_temperatures.csv": weather.write_csv().encode(),
    }


def _summers(random: np.random.Generator) -> pl.DataFrame:
    """June to August, from the year before the deaths: slow warming, and spells of heat."""
    summers = []
    for year in range(YEARS[0] - 1, YEARS[-1] + 1):
        days = pl.date_range(datetime.date(year, 6, 1), datetime.date(year, 8, 31), eager=True)
        spells = np.convolve(random.standard_normal(len(days) + 4), np.ones(5) / 5**0.5, "valid")
        maximum = 26.5 + 0.04 * (year - YEARS[0]) + random.standard_normal() + 4 * spells
        columns = {"date": days, "minimum": (0.6 * maximum).round(1), "maximum": maximum.round(1)}
        summers.append(pl.DataFrame({"station": "Fictional"} | columns))
    return pl.concat(summers)


def _database_layout(measure: str, female: Floats, male: Floats) -> bytes:
    """As the Human Mortality Database lays out its 1x1 files."""
    lines = [
        f"Fictional country, {measure} (period 1x1)",
        "",
        "  Year   Age      Female        Male       Total",
    ]
    for column, year in enumerate(YEARS):
        for age, women, men in zip(AGES, female[:, column], male[:, column], strict=True):
            lines.append(f"{year:6}{age:6}{women:12.2f}{men:12.2f}{women + men:12.2f}")
    return "\n".join([*lines, ""]).encode()
