"""The shocks, tables and pathways that the mortality study gives to other studies."""

import datetime
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.integrate import quad

from perenne.climate.pathways import tables as pathway_tables
from perenne.datasets import Source
from perenne.examples import ExampleOptions, example_files
from perenne.formats.climate import temperatures
from perenne.formats.mortality import mortality_tables, populations
from perenne.formats.settings import with_values
from perenne.studies.core.study import Study, files_in
from tests.studies.mortality.runs import refusal, run, warned, without


def test_the_shock_set_covers_every_age_with_the_nearest_solved_size(result):
    solved = result.tables["mortality_shocks"].filter(model="climate")
    rows = result.datasets["mortality_shocks"].table.filter(shock="climate")
    sizes = dict(rows["key", "size"].rows())
    assert [sizes[age] for age in ("0", "65", "120")] == solved["shock"].gather(
        [0, 25, -1]
    ).to_list()
    assert rows["adverse_only"].all()
    assert ((solved["low"] < solved["shock"]) & (solved["shock"] < solved["high"])).all()


def calendar_rates(result, age, year, model="lee_carter"):
    """The death probabilities of this year and the next, from the example's parameters."""
    years = np.array([year, year + 1])
    k = result.tables["mortality_trend"].filter(model=model)["k"]
    k = k[-1] + (years - 2024) * (k[-1] - k[0]) / 29
    if model == "lee_carter":
        _, a, b = result.tables["lee_carter"].row(age)
        return 1 - np.exp(-np.exp(a + b * k))
    _, a, b, d = result.tables["climate_lee_carter"].row(age)
    effect = result.tables["climate_index_projection"]["after_harvesting"].to_numpy()[years - 2025]
    return 1 - np.exp(-np.exp(a + b * k + d * effect))


def over_both_years(rates):
    return 1 - np.sqrt(np.prod(1 - rates))


def test_a_generation_has_the_mortality_of_the_dates_that_it_lives_through():
    def force(age, time):
        return 3e-5 * np.exp(0.09 * age - 0.02 * (time - 2000))

    ages, years = (each.ravel() for each in np.meshgrid(range(60, 91), range(2000, 2020)))
    cells = pl.DataFrame({"Year": years, "Age": ages})

    def counts(values):
        table = cells.with_columns(Female=values, Male=values, Total=2 * values)
        return populations.KIND.read(Source("counts.csv", table.write_csv().encode()))

    people = np.full(len(ages), 1e6)
    deaths = counts(people * force(ages + 0.5, years + 0.5))
    found = run({"deaths": deaths, "exposures": counts(people)}, sex="male")
    table = found.datasets["projected_mortality"].table
    for born, age in (1935, 70), (1950, 69), (1960, 85):
        lived, _ = quad(lambda x, born=born: force(x, born + 0.5 + x), age, age + 1)
        qx = table.filter(generation=born, age=age)["qx"].item()
        assert qx == pytest.approx(1 - np.exp(-lived), rel=5e-4)
    assert warned(found, "fitted to male deaths alone")


def test_the_projected_table_is_valid_and_follows_the_parameters(result):
    table = result.datasets["projected_mortality"].table
    again = mortality_tables.KIND.read(Source("table.csv", table.write_csv().encode())).table
    assert_frame_equal(again, table, check_row_order=False)
    qx = table.filter(table="lee_carter", generation=1960, age=70)["qx"].item()
    assert qx == pytest.approx(over_both_years(calendar_rates(result, 70, 2030)))


def test_the_pathway_is_the_same_fit_with_and_without_the_trend_and_reads_back(result):
    rows = result.datasets["mortality_pathway"].table
    again = pathway_tables.KIND.read(Source("rows.csv", rows.write_csv().encode())).table
    assert_frame_equal(again.select(rows.columns), rows, check_row_order=False)
    index = result.tables["climate_index"]
    slope = np.polyfit(index["year"], index["standardised"], 1)[0]
    lasting = 1 + result.metrics["harvesting_lagged"]
    for age, year in (40, 2025), (70, 2030), (60, 2103):
        d = result.tables["climate_lee_carter"]["d"][age]
        change = rows.filter(year=year, key=str(age))["value"].item()
        # The pathway is on probabilities, which rise a little less than the force of mortality.
        assert change == pytest.approx(np.expm1(d * lasting * slope * (year - 2024)), rel=0.015)


def summers(hot_days):
    rows = [
        (datetime.date(year, 6, 1) + datetime.timedelta(day), 36.0 if day < count else 25.0)
        for year, count in hot_days.items()
        for day in range(92)
    ]
    table = pl.DataFrame(rows, ["date", "maximum"], orient="row")
    return temperatures.KIND.read(Source("summers.csv", table.write_csv().encode()))


def changes_at(result, age):
    rows = result.datasets["mortality_pathway"].table.filter(pathway="climate_mortality")
    return rows.filter(key=str(age))["value"].to_numpy()


def test_on_french_data_more_heat_never_saves_lives(french_files, france):
    tripling = summers({year: round(4 + (year - 2019) * 8 / 31) for year in range(2019, 2101)})
    inputs = without(french_files, "death_probabilities") | {"temperature_projection": tripling}
    warmer = run(inputs, ages=[0, 110], years=[1990, 2018], backtest_years=0)
    for age in range(40, 91):
        assert (changes_at(france, age) > 0).all()
        assert (changes_at(warmer, age) > changes_at(france, age)).all()
    assert (np.diff(changes_at(warmer, 75)) > 0).all()


def test_a_pathway_made_from_daily_weather_gives_the_trend_and_no_single_summer(example):
    steady = dict.fromkeys(range(2025, 2105), 20)
    settings = {"index": {"variables": ["days_35"]}, "backtest_years": 0, "shock_ages": [75, 75]}
    found = [
        run(example | {"temperature_projection": summers(days)}, **settings)
        for days in (steady, steady | {2060: 51})
    ]
    tables = found[0].tables
    per_day = (
        tables["climate_variables"]["coefficient"].item() * tables["climate_lee_carter"]["d"][75]
    )
    per_day *= 1 + found[0].metrics["harvesting_lagged"]
    # 31 more hot days in one summer are one more in each of the 31 years around it.
    gap = changes_at(found[1], 75) - changes_at(found[0], 75)
    assert gap.max() == pytest.approx(per_day, rel=0.05)


def test_an_overlay_alone_gives_a_pathway_that_stays_within_its_bounds(example):
    plain = without(example, "temperatures")
    assert "mortality_pathway" not in run(plain, backtest_years=0).datasets
    found = run(plain, backtest_years=0, vector_borne={"amount": 0.01})
    assert found.datasets["mortality_pathway"].table["value"].max() == 1
    assert warned(found, "held at a pathway's bounds")


def test_fans_widen_around_the_central_path(result):
    fan = result.tables["life_expectancy"].filter(model="lee_carter").drop_nulls()
    widths = (fan["p95"] - fan["p05"]).to_numpy()
    assert widths / widths[0] == pytest.approx(np.sqrt(np.arange(1, 6)), rel=0.12)
    assert ((fan["p25"] < fan["central"]) & (fan["central"] < fan["p75"])).all()


def test_a_temperature_projection_and_the_overlay_move_the_climate_table(example, result):
    def projection(maximum):
        days = pl.date_range(datetime.date(2030, 1, 1), datetime.date(2040, 12, 31), eager=True)
        table = example["temperatures"].table.head(1).drop("date", "maximum")
        table = table.join(pl.DataFrame({"date": days, "maximum": maximum}), how="cross")
        return example | {"temperature_projection": replace(example["temperatures"], table=table)}

    def qx(found, year):
        table = found.datasets["projected_mortality"].table
        return table.filter(table="climate", generation=year - 80, age=80)["qx"].item()

    index = {"variables": ["days_35"]}
    cool, hot = (run(projection(maximum), index=index) for maximum in (25.0, 36.0))
    lasting = 1 + result.metrics["harvesting_lagged"]
    per_day = result.tables["climate_variables"]["coefficient"].item()
    d = result.tables["climate_sensitivities"]["sensitivity"][-1]
    for year in 2035, 2060:
        ratio = np.log1p(-qx(hot, year)) / np.log1p(-qx(cool, year))
        assert np.log(ratio) == pytest.approx(d * lasting * 92 * per_day)
    assert qx(hot, 2028) == qx(result, 2028)
    assert warned(hot, "extrapolated")
    overlaid = run(example, index=index, vector_borne={})
    raised = calendar_rates(result, 80, 2025, "climate") + 2e-5 * 1.063 ** np.array([1, 2])
    assert qx(overlaid, 2025) == pytest.approx(over_both_years(raised), rel=1e-10)
    assert 0 < overlaid.metrics["shock_vector_borne"] < 0.01


def test_a_valuation_prices_the_shocks_and_takes_the_table(result, tmp_path):
    options = ExampleOptions(policies=150, bonds=20)
    for name, content in example_files(options, ["valuation"]).items():
        (tmp_path / name).write_bytes(content)
    study = Study.from_file(tmp_path / "valuation.toml", {"scenarios.count": 64})
    inputs = study.read_inputs(files_in(tmp_path))
    valued = study.calculate(inputs | {"shocks": result.datasets["mortality_shocks"]})
    costs = dict(valued.tables["shock_costs"]["shock", "net"].rows())
    assert costs["regulatory"] == pytest.approx(valued.metrics["net_scr_mortality"])
    # The cost is nearly proportional to the shock, which varies little with age.
    share = result.metrics["shock_climate"] / 0.15
    assert costs["climate"] == pytest.approx(share * costs["regulatory"], rel=0.25)
    segments = valued.tables["shock_cost_segments"].filter(shock="climate")
    assert segments["best_estimate_change"].sum() == pytest.approx(costs["climate"])

    def best_estimate(table):
        assumptions = inputs["assumptions"]
        changes = {
            f"products.{name}.mortality_table": table for name in assumptions.document["products"]
        }
        chosen = replace(assumptions, document=with_values(assumptions.document, changes))
        own = {"assumptions": chosen, "mortality": result.datasets["projected_mortality"]}
        return study.calculate(inputs | own).metrics["best_estimate"]

    change = best_estimate("climate") / valued.metrics["best_estimate"] - 1
    assert 1e-6 < abs(change) < 0.02


def test_named_pathways_of_a_table_take_the_climate_mortality(example, result):
    table = pathway_tables.KIND.builtins["illustrative"]()
    name = table.table["pathway"].unique(maintain_order=True)[-1]
    inputs, index = example | {"pathways": table}, {"variables": ["days_35"]}
    joined = run(inputs, index=index, pathways=[name]).datasets["mortality_pathway"]
    taken = (pl.col("pathway") == name) & (pl.col("variable") == "mortality")
    alone = result.datasets["mortality_pathway"].table.filter(pathway="climate_mortality")
    assert joined.table.filter(taken).drop("pathway").equals(alone.drop("pathway"))
    assert joined.table.filter(~taken).equals(table.table.filter(~taken)[joined.table.columns])
    assert joined.document["illustrative"]
    assert "must name those that take" in refusal(inputs)
    assert "is not a pathway of" in refusal(inputs, pathways=["elsewhere"])
    assert "need temperatures" in refusal(without(inputs, "temperatures"), pathways=[name])


def test_the_shock_set_carries_its_caveats(result):
    assert "part of the trend risk" in result.datasets["mortality_shocks"].document["caveats"][0]
