import datetime

import numpy as np
import polars as pl
import pytest

from perenne.calibration.history.quotes import Quotes
from perenne.calibration.shocks import tails
from perenne.datasets import Source
from perenne.formats.market.histories import read_history
from tests.calibration.running import estimate, months, refusal, run

approx = pytest.approx
YEARS = np.array([0.05, -0.01, 0.08, 0.22, -0.09, 0.28, 0.16, 0.21, -0.18])


def monthly():
    """Levels from the end of 2013 whose calendar years return `YEARS`."""
    noise = np.random.default_rng(1).normal(0, 0.03, (9, 12))
    logs = np.log1p(YEARS)[:, None] / 12 + noise - noise.mean(axis=1, keepdims=True)
    levels = 100 * np.exp(np.append(0, logs.cumsum()))
    return pl.DataFrame({"date": months(109, "2013-12"), "World": levels})


def daily():
    days = np.arange("2014-12-29", "2023-01-01", dtype="datetime64[D]")
    days = days[np.is_busday(days)]
    logs = np.random.default_rng(2).normal(0.0003, 0.01, len(days))
    return pl.DataFrame({"date": days, "World": 100 * np.exp(logs.cumsum())})


def shocks(indices, **settings):
    return run("shocks", {"indices": indices}, draws=20_000, **settings)


def test_literal_compounding_understates_the_return():
    dates = np.array(["2020-12-31", "2021-06-30", "2021-12-31"], dtype="datetime64[D]")
    quotes = Quotes("file", "index", dates, np.array([100.0, 110, 99]), 2)
    assert tails.yearly_returns(quotes, "calendar").values == approx([-0.01])
    assert tails.yearly_returns(quotes, "calendar", True).values == approx([-0.02009], abs=1e-5)


def test_each_window_has_its_eight_calendar_years_and_a_warning():
    windows = {"a": ["2014-01-01", "2021-12-31"], "b": ["2015-01-01", "2022-12-31"]}
    result = shocks(monthly(), equity={"windows": windows, "window": "b"})
    for window, years in (("a", YEARS[:-1]), ("b", YEARS[1:])):
        place = {"calibration_window": window, "years": "calendar"}
        normal, worst = estimate(result, method="normal", **place), np.sort(years)
        assert normal["shock"] == approx(2.575829 * years.std(ddof=1) - years.mean(), abs=1e-6)
        assert (normal["observations"], normal["retained"]) == (8, window == "b")
        interpolated = worst[0] + 7 * 0.005 * (worst[1] - worst[0])
        assert estimate(result, method="empirical", **place)["shock"] == approx(-interpolated)
    assert result.datasets["calibrated_shocks"].table["size"].to_list() == approx(
        [-normal["shock"]]
    )
    assert any("rest on 8 independent years" in warning for warning in result.warnings)
    table = result.tables["shock_estimates"]
    assert ((table["low"] <= table["shock"]) & (table["shock"] <= table["high"])).all()


def test_rolling_years_take_the_last_quote_on_or_before_the_lag():
    prices = daily()
    lagged = prices.select(date=pl.col("date") - datetime.timedelta(365), now="World")
    expected = (
        lagged.join_asof(prices, on="date").drop_nulls().select(pl.col("now") / pl.col("World") - 1)
    )
    result = shocks(prices)
    assert result.tables["shock_samples"].filter(years="rolling")["value"].to_numpy() == approx(
        expected[:, 0].to_numpy()
    )
    row = estimate(result, method="normal", years="rolling")
    assert (row["observations"], row["independent"]) == (expected.height, 8)


def test_black_scholes_is_annualised_over_252_days_and_resampling_agrees():
    prices = daily()
    logs, result = np.diff(np.log(prices["World"].to_numpy())), shocks(prices)
    deviation = logs.std(ddof=1) * 252**0.5
    exact = 1 - np.exp(252 * logs.mean() - 2.575829 * deviation)
    assert estimate(result, method="black_scholes")["shock"] == approx(exact, abs=1e-6)
    assert estimate(result, method="simulated")["shock"] == approx(exact, abs=0.012)
    driftless = 1 - np.exp(-(deviation**2) / 2 - 2.575829 * deviation)
    assert estimate(result, method="black_scholes_no_drift")["shock"] == approx(driftless, abs=1e-6)


def test_prices_decimals_and_per_cent_give_one_answer_in_any_layout():
    prices = monthly()
    returns = prices.select("date", pl.col("World").pct_change()).drop_nulls()
    long = returns.reverse().select("date", series=pl.lit("World"), returns="World")
    found = [
        shocks(long),
        shocks(returns, units={"indices": "decimal"}),
        shocks(returns.with_columns(pl.col("World") * 100), units={"indices": "percent"}),
    ]
    expected = shocks(prices).tables["shock_estimates"]["shock"].to_list()
    for result in found:
        assert result.tables["shock_estimates"]["shock"].to_list() == approx(expected)


def test_a_green_index_and_its_parent_are_measured_on_the_same_dates():
    """The green index is its parent, but monthly and younger: nothing may tell them apart."""
    parent = daily()
    green = (
        parent.group_by(pl.col("date").dt.month_end())
        .last()
        .filter(pl.col("date").dt.year() > 2015)
    )
    both = pl.concat(
        f.select("date", series=pl.lit(n), price="World")
        for n, f in (("World", parent), ("Green", green))
    )
    result = shocks(both, equity={"green": {"Green": "World"}})
    table = result.tables["shock_estimates"]
    assert table.filter(parent="World")["shock"].to_list() == approx(
        table.filter(subject="World")["shock"].to_list()
    )
    assert result.metrics["equity_shock_parent"] == approx(result.metrics["equity_shock"])
    dropped = result.tables["history_log"].filter("dropped", series="World")
    assert dict(dropped["event", "count"].rows())["within a monthly period"] == parent.height - 97
    assert dropped.filter(pl.col("event").str.starts_with("not a date"))["count"].item() == 13


def test_a_mix_rebases_its_indices():
    prices = monthly().with_columns(Dear=pl.col("World").reverse() * 1000)
    result = shocks(prices, equity={"mixes": {"mix": {"World": 0.75, "Dear": 0.25}}})
    years = 0.75 * YEARS + 0.25 * (1 / (1 + YEARS[::-1]) - 1)
    assert result.metrics["equity_shock"] == approx(
        2.575829 * years.std(ddof=1) - years.mean(), abs=1e-6
    )


def test_a_crisis_window_gives_black_scholes_alone():
    windows = {"crisis": ["2020-01-01", "2021-06-30"]}
    result = shocks(daily(), equity={"windows": windows, "method": "black_scholes"})
    assert result.tables["shock_estimates"]["years"].null_count() == 3
    assert "holds 1 whole years" in refusal(
        "shocks", {"indices": daily()}, equity={"windows": windows}
    )


@pytest.mark.parametrize(("date", "limit"), [("2021-12-31", 0.1), ("2022-12-31", 0.1)])
def test_the_symmetric_adjustment_comes_from_36_months(date, limit):
    levels = (
        monthly().filter(pl.col("date") <= datetime.date.fromisoformat(date))["World"].to_numpy()
    )
    expected = np.clip(0.5 * (levels[-1] / levels[-36:].mean() - 1.08), -limit, limit)
    assert abs(expected) < limit
    assert shocks(monthly(), valuation_date=date).metrics["symmetric_adjustment"] == approx(
        expected
    )


def test_the_bound_on_the_adjustment_is_that_of_the_regime():
    soaring = monthly().with_columns(pl.col("World") * np.exp(0.04 * np.arange(109)))
    found = [shocks(soaring, regime=name).metrics["symmetric_adjustment"] for name in (2026, 2027)]
    assert found == [0.1, 0.13]


def changed(frame, row, value):
    return frame.with_columns(frame["World"].scatter(row, value))


def test_bad_histories_are_named():
    def cause(frame, **settings):
        return refusal("shocks", {"indices": frame}, **settings)

    returns = monthly().select("date", pl.col("World").pct_change()).drop_nulls()
    decimal, percent = {"indices": "decimal"}, {"indices": "percent"}
    assert 'row 7, column World: "0" is not a positive price' in cause(changed(monthly(), 5, 0))
    assert "over twenty times" in cause(changed(monthly(), 5, 10_000))
    assert "is repeated: row 2" in cause(pl.concat([monthly(), monthly().head(1)]))
    assert "the window w, 1990-01-01 to 1995-01-01, is empty" in cause(
        monthly(), equity={"windows": {"w": ["1990-01-01", "1995-01-01"]}}
    )
    assert "did you mean World" in cause(monthly(), equity={"green": {"World": "Wrld"}})
    assert 'set units.indices = "percent"' in cause(
        returns.with_columns(pl.col("World") * 100), units=decimal
    )
    assert "per cent and decimals mixed" in cause(returns, units=percent)
    half = returns.with_columns(pl.col("World") * np.repeat([100, 1], 54))
    assert "per cent is mixed with decimals" in cause(half, units=percent)
    assert "lacks returns before 2016-08-31" in cause(
        returns.filter(np.arange(108) != 30), units=decimal
    )


def test_a_year_that_ends_in_a_hole_is_not_used():
    holed = daily().filter(
        ~pl.col("date").is_between(datetime.date(2018, 11, 1), datetime.date(2019, 1, 20))
    )
    result = shocks(holed)
    years = result.tables["shock_samples"].filter(years="calendar")["date"].dt.year().to_list()
    assert years == [2015, 2016, 2017, 2020, 2021, 2022]
    assert "return across missing dates" in result.tables["history_log"]["event"]


def test_a_daily_file_of_the_french_library_names_the_tables_not_read():
    text = (
        "This file was created for a test.\n\n Value Weighted -- Daily\n,A,B\n"
        "20200102, 1.5,-99.99\n20200103,-0.5, 2.0\n\n Equal Weighted -- Daily\n,A,B\n20200102,9,9\n"
    )
    history = read_history(Source("daily.csv", text.encode()))
    assert history.table["date", "value"].row(1) == (datetime.date(2020, 1, 3), -0.005)
    assert history.notes[1:] == (
        "Left out 1 values that are marked as missing",
        "Tables not read: Equal Weighted -- Daily",
    )


def test_a_year_stands_for_its_last_day():
    yearly = monthly()[::12].with_columns(pl.col("date").dt.year())
    assert shocks(yearly).tables["shock_samples"].filter(years="calendar")[
        "value"
    ].to_list() == approx(YEARS)


def test_a_window_in_which_nothing_moves_is_named():
    stale = monthly().with_columns(
        World=pl.when(pl.int_range(109) > 60).then("World").otherwise(100)
    )
    windows = {"early": ["2014-01-01", "2017-12-31"]}
    assert "never moves" in refusal("shocks", {"indices": stale}, equity={"windows": windows})


def test_the_discount_factor_and_the_adjustments_index_are_used():
    prices = monthly().with_columns(Other=pl.col("World").reverse())
    equity = {"index": "World", "method": "black_scholes"}
    plain = shocks(prices, equity=equity).metrics
    found = shocks(prices, equity=equity | {"adjustment_index": "Other"}, discount_factor=0.95)
    assert 1 - found.metrics["equity_shock"] == approx(0.95 * (1 - plain["equity_shock"]))
    levels = prices["Other"].to_numpy()
    expected = np.clip(0.5 * (levels[-1] / levels[-36:].mean() - 1.08), -0.1, 0.1)
    assert found.metrics["symmetric_adjustment"] == approx(expected)
    assert plain["symmetric_adjustment"] != approx(expected)
