"""Histories whose quotes skip days, or change frequency on the way."""

import datetime

import numpy as np
import polars as pl
import pytest

from tests.calibration.running import run

DAYS = np.arange("1995-12-29", "2026-01-01", dtype="datetime64[D]")
YEARS = np.arange(len(DAYS)) / 365.25
VOLATILITY = 0.18
DATE = pl.col("date")
WEEKDAY, FRIDAY = DATE.dt.weekday() <= 5, DATE.dt.weekday() == 5
MONTH_END = DATE.dt.month_end() == DATE


def since(year):
    return WEEKDAY & (datetime.date(year, 1, 1) <= DATE)


@pytest.mark.parametrize(
    "quoted",
    [
        pl.lit(True),
        WEEKDAY,
        DATE.dt.weekday().is_in([1, 3, 5]),
        FRIDAY | since(2015),
        FRIDAY | since(2022),
    ],
    ids=["every day", "weekdays", "three days a week", "mostly daily", "mostly weekly"],
)
def test_the_volatility_is_recovered_whatever_the_days_quoted(quoted):
    logs = np.random.default_rng(1).normal(0, VOLATILITY / np.sqrt(365.25), len(DAYS))
    levels = pl.DataFrame({"date": DAYS, "World": 100 * np.exp(logs.cumsum())}).filter(quoted)
    tables = run("shocks", {"indices": levels}, draws=5000).tables
    # Three standard errors of thirty years of weekly returns.
    expected = pytest.approx(VOLATILITY, abs=0.01)
    assert tables["index_parameters"]["volatility"].item() == expected
    assert tables["yearly_volatilities"]["volatility"].mean() == expected


def test_a_crisis_in_the_monthly_part_of_a_daily_history_sets_the_widening():
    crisis = (YEARS > 12.5) & (YEARS < 13.5)
    spreads = pl.DataFrame({"date": DAYS, "Bonds": 0.01 + 0.02 * crisis})
    result = run("shocks", {"spreads": spreads.filter(MONTH_END | since(2015))})
    assert result.metrics["spread_widening"] == pytest.approx(0.02)


def test_weekly_prices_beside_daily_factors_give_their_beta_by_week_and_a_warning_by_month():
    market, carbon, own = np.random.default_rng(1).normal(0, 0.008, (3, len(DAYS)))
    factors = pl.DataFrame({"date": DAYS, "market": market, "BMG": carbon})
    prices = pl.DataFrame({"date": DAYS, "Steel": np.cumprod(1 + market + own / 10)})
    inputs = {"returns": prices.filter(FRIDAY, since(2016)), "factors": factors}
    monthly, weekly = (
        run("shocks", inputs, draws=5000, units={"returns": "price"}, carbon={"frequency": each})
        for each in ("monthly", "weekly")
    )
    assert weekly.metrics["market_beta"] == pytest.approx(1, abs=0.015)
    warned = [any("lowers the betas" in w for w in each.warnings) for each in (monthly, weekly)]
    assert warned == [True, False]
