"""The example scenarios study, with fictional quotes, histories and pathways."""

import datetime

import numpy as np
import polars as pl

from perenne.examples import ExampleOptions
from perenne.examples.insurers.standard import SECTORS
from perenne.examples.markets import labelled_csv, last_months
from perenne.examples.valuation import curve_reference, valuation_date

PROFILES = {
    "OTHER": ("neutral", 0.25, 0.03),
    "C10-C18+C20-C22+C25-C33": ("green", 0.21, -0.05),
    "G45-G46-G47": ("neutral", 0.24, 0.01),
    "F41-F42-F43": ("green", 0.22, 0.02),
    "D35.1": ("brown", 0.17, 0.1),
    "C19.2": ("brown", 0.24, 0.06),
    "L68": ("green", 0.23, 0.08),
    "B06.1": ("brown", 0.26, 0.05),
    "D35.2-D35.3": ("brown", 0.18, 0.07),
    "C23": ("brown", 0.24, -0.06),
    "C24": ("brown", 0.28, -0.04),
    "H49": ("neutral", 0.22, -0.03),
    "H51": ("brown", 0.29, -0.09),
}
"""A fictional class, volatility and correlation with carbon for the example insurer's sectors."""

HISTORY_YEARS = 21
CRISIS = slice(72, 90)
COMMON_CORRELATION = 0.46

_STUDY = """\
# Calibrates the generator, draws a scenario set and validates it. Every quote, history and
# pathway here is fictional. A valuation uses the stored set through `inputs.scenarios`.
kind = "scenarios"
valuation_date = {date}
volatility_adjustment = false   # as in the valuations that will use the set

[inputs]
curve = "{curve}"
swaptions = "swaptions.csv"
sectors = "sectors.csv"
history = "market_history.csv"
ngfs = "carbon_pathways.csv"
# scenarios = "my_scenarios.parquet"   # validate your own set instead of drawing one

[scenarios]
count = 1000
years = 50
seed = 1
model = "hull_white"   # or "g2" or "libor"

[scenarios.equity.dividends]
initial = 0.03

[implied_volatilities]   # at the money, by maturity in years
1 = 0.180
2 = 0.185
3 = 0.190
5 = 0.197
7 = 0.202
10 = 0.208
20 = 0.222

[history]   # the names of series in market_history.csv
cash_rate = "cash_rate"
carbon = "carbon"
oil = "oil"
property = "property"

[sectors]
method = 3

# The two-factor carbon model takes the place of the method.
# [carbon]
# form = "loadings"
# calibration = "yearly"

[pathway]
scenario = "Delayed transition"
reference = "Current policies"
drivers = ["carbon", "oil"]
zero_insignificant = true  # leave out the slopes that cannot be told from zero
feed_generator = false

[real_world]
horizons = [1, 2, 3, 5, 10]
windows = {{ crisis = [{crisis_start}, {crisis_end}] }}
"""


def files(options: ExampleOptions) -> dict[str, bytes]:
    date = valuation_date(options)
    history = _history(date)
    study = _STUDY.format(
        date=date,
        curve=curve_reference(options),
        crisis_start=history["date"][CRISIS.start],
        crisis_end=history["date"][CRISIS.stop],
    )
    sectors = pl.DataFrame(
        [(name, PROFILES[name][0], weight) for name, weight in SECTORS.items()],
        schema=["sector", "climate_class", "weight"],
        orient="row",
    )
    return {
        "scenarios.toml": study.encode(),
        "swaptions.csv": labelled_csv(_swaptions(), 6),
        "sectors.csv": labelled_csv(sectors, 6),
        "market_history.csv": labelled_csv(history, 4),
        "carbon_pathways.csv": _pathways(date.year).write_csv(float_precision=2).encode(),
    }


def _swaptions() -> pl.DataFrame:
    """Normal volatilities with a hump in the expiry, falling with the tenor."""
    periods = np.array([1, 2, 3, 5, 7, 10, 15, 20])
    level = 0.0050 + (0.0019 + 0.00042 * periods) * np.exp(-0.12 * periods)
    columns = {f"{tenor}Y": level * (1.04 - 0.007 * tenor) for tenor in periods}
    return pl.DataFrame({"expiry": [f"{expiry}Y" for expiry in periods], **columns})


def _history(date: datetime.date) -> pl.DataFrame:
    """Month-end prices with one crisis, and a quarterly property index."""
    random, months = np.random.default_rng(2024), 12 * HISTORY_YEARS
    volatilities, with_carbon = np.array([PROFILES[name][1:] for name in SECTORS]).T
    market, carbon, oil, estate = random.standard_normal((4, months, 1))
    own = np.sqrt(1 - COMMON_CORRELATION - with_carbon**2)
    shocks = np.sqrt(COMMON_CORRELATION) * market + with_carbon * carbon
    shocks = shocks + own * random.standard_normal((months, len(SECTORS)))
    shocks[CRISIS] = 1.7 * shocks[CRISIS] - 0.4
    shocks *= volatilities / shocks.std(axis=0, ddof=1)
    shocks = np.hstack([shocks, 0.45 * carbon, 0.33 * oil, 0.09 * estate])
    rates = 0.018 + 0.022 * np.cos(np.arange(months + 1) / 40)
    returns = shocks / np.sqrt(12) + np.log1p(rates[:-1, None]) / 12 + 0.002
    levels = 100 * np.exp(np.pad(np.cumsum(returns, axis=0), ((1, 0), (0, 0))))
    dates = last_months(date, months + 1)
    names = [*SECTORS, "carbon", "oil", "property"]
    table = pl.DataFrame(
        {"date": dates, **dict(zip(names, levels.T, strict=True)), "cash_rate": rates}
    )
    return table.with_columns(pl.when(pl.col("date").dt.month() % 3 == 0).then("property"))


def _pathways(year: int) -> pl.DataFrame:
    years = np.arange(min(2015, year // 5 * 5 - 5), 2101, 5)
    since = np.maximum(years - 2030, 0)
    series = (
        ("Current policies", "Price|Carbon", "EUR/t CO2", 60 + 0.5 * since),
        ("Delayed transition", "Price|Carbon", "EUR/t CO2", 60 + 24.0 * since),
        ("Current policies", "Price|Primary Energy|Oil", "EUR/GJ", 12 + 0.1 * since),
        ("Delayed transition", "Price|Primary Energy|Oil", "EUR/GJ", 12 - 0.1 * since),
    )
    return pl.DataFrame(
        [
            ("Fictional", name, "Europe", variable, unit, *path)
            for name, variable, unit, path in series
        ],
        schema=["Model", "Scenario", "Region", "Variable", "Unit", *map(str, years)],
        orient="row",
    )
