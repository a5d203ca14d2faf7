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
from perenne.examples.mortality import HARVESTING, SENSITIVITIES
from perenne.formats.climate import emissions, temperatures
from perenne.formats.mortality import attributed_deaths, mortality_tables, populations
from perenne.formats.settings import with_values
from perenne.studies.core.study import Study, files_in
from perenne.studies.mortality import KIND
from perenne_api.reports import render
from tests.formats.writing import faults, text
from tests.reports.views import Page, view_of

QUICK = {"kind": "mortality", "bootstrap": 20, "draws": 1000, "projection_years": 5}
FRANCE = {
    "deaths": "mortality_history/FRATNP.Deaths_1x1.txt",
    "exposures": "mortality_history/FRATNP.Exposures_1x1.txt",
    "temperatures": "temperature/Q_75_previous-1950-2024_RR-T-Vent_montsouris.csv.gz",
    "death_probabilities": "mortality_history/insee/3_Quotients_mortalite.xlsx",
}


def run(inputs, **settings):
    return Study.from_values(QUICK | settings).calculate(inputs)


def refusal(inputs, **settings):
    return "\n".join(map(str, faults(lambda: run(inputs, **settings))))


def without(inputs, *roles):
    return {role: dataset for role, dataset in inputs.items() if role not in roles}


def changed(inputs, role, change):
    return inputs | {role: replace(inputs[role], table=change(inputs[role].table))}


def warned(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    files = example_files(ExampleOptions(), ["mortality"])
    path = tmp_path_factory.mktemp("example") / "mortality.toml"
    path.write_bytes(files[path.name])
    return Study.from_file(path).read_inputs(
        lambda kind, name: kind.read(Source(name, files[name]))
    )


@pytest.fixture(scope="module")
def result(example):
    return run(example, index={"variables": ["days_35"]}, bootstrap=60)


@pytest.fixture(scope="module")
def french_files(shared):
    return {
        role: KIND.inputs[role].kind.read(Source.from_path(shared / "data/public" / name))
        for role, name in FRANCE.items()
    }


@pytest.fixture(scope="module")
def france(french_files):
    inputs = without(french_files, "death_probabilities")
    return run(inputs, ages=[0, 110], years=[1990, 2018], draws=5000)


def test_the_examples_known_parameters_are_recovered(result):
    found = result.tables["climate_sensitivities"]
    errors = (found["sensitivity"] - pl.Series(SENSITIVITIES.values())) / found["standard_error"]
    assert errors.abs().max() < 2.5
    metrics = result.metrics
    assert metrics["harvesting_lagged_low"] < HARVESTING < metrics["harvesting_lagged_high"]
    assert metrics["mape_climate"] < metrics["mape_lee_carter"]
    assert all(check.passed for check in result.checks)
    assert set(result.tables) == {name for name in KIND.tables if "pollution" not in name}
    assert set(KIND.headline) <= set(metrics)


def test_plain_lee_carter_is_the_climate_studys_benchmark(example, result):
    plain = run(without(example, "temperatures"))
    assert_frame_equal(plain.tables["lee_carter"], result.tables["lee_carter"])
    assert plain.metrics["shock_lee_carter"] == result.metrics["shock_lee_carter"]
    assert "shock_climate" not in plain.metrics


def test_french_lee_carter_gives_the_published_figures(france):
    # Germain, tables 4.3 and 4.4; 95.48 is misprinted there for 92.48.
    fit = france.tables["mortality_fit"].filter(model="lee_carter")
    assert (100 * fit["mape"]).to_list() == pytest.approx([7.22, 4.36, 4.09, 4.89], abs=0.02)
    assert (100 * fit["r_squared"]).to_list() == pytest.approx([91.7, 92.48, 75.8, 85.39], abs=0.05)
    assert france.metrics["shock_lee_carter"] == pytest.approx(0.0529, abs=0.003)


def test_french_heat_peaks_in_2003_and_weighs_more_with_age(france):
    index = france.tables["climate_index"].sort("after_harvesting")
    assert (index["year"][-1], index["year"][0]) == (2003, 2004)
    assert france.metrics["index_peak_year"] == 2003
    assert france.tables["climate_sensitivities"]["sensitivity"].is_sorted()
    assert france.metrics["mape_climate"] < france.metrics["mape_lee_carter"]
    assert france.metrics["shock_climate"] > france.metrics["shock_climate_cohort"]
    assert warned(france, "days_40 is the same in every year")
    k = france.tables["mortality_trend"].filter(pl.col("year").is_between(2002, 2004))
    plain, climate = k["k"].to_numpy().reshape(2, 3) @ [-0.5, 1, -0.5]
    assert climate < 0.7 * plain


def test_without_harvesting_the_sensitivities_are_a_plain_regression(french_files):
    from statsmodels.regression.linear_model import OLS

    inputs = without(french_files, "death_probabilities")
    found = run(inputs, ages=[0, 110], years=[1990, 2018], climate={"harvesting": False})
    assert found.metrics["shock_climate"] > found.metrics["shock_lee_carter"]
    window = pl.col("year").is_between(1990, 2018)
    days = inputs["temperatures"].table.filter(pl.col("date").dt.month().is_between(6, 8))
    hot = days.group_by(year=pl.col("date").dt.year()).agg((pl.col("maximum") >= 35).sum())
    hot = hot.filter(window).sort("year")["maximum"].to_numpy().astype(float)
    design = np.c_[np.ones(28), np.diff(hot) / hot.std(ddof=1)]
    for first, last, d in found.tables["climate_sensitivities"][:, :3].rows():
        deaths, exposures = (
            inputs[role]
            .table.filter(window, pl.col("age").is_between(first, last))
            .group_by("year", maintain_order=True)
            .sum()["total"]
            for role in ("deaths", "exposures")
        )
        assert d == pytest.approx(OLS(np.diff(np.log(deaths / exposures)), design).fit().params[1])


def test_insee_probabilities_agree_with_the_databases_rates(french_files):
    settings = {"fit": "svd", "sex": "male", "ages": [40, 90], "years": [1990, 2018]}
    insee = run({"death_probabilities": french_files["death_probabilities"]}, **settings)
    counts = run(without(french_files, "death_probabilities", "temperatures"), **settings)
    assert (insee.tables["lee_carter"]["a"] - counts.tables["lee_carter"]["a"]).abs().max() < 0.02
    assert "svd" in refusal({"death_probabilities": french_files["death_probabilities"]})


def test_the_mix_of_sexes_at_an_age_does_not_depend_on_the_ages_fitted(french_files):
    inputs = {"death_probabilities": french_files["death_probabilities"]}
    whole, old = (
        run(inputs, fit="svd", ages=[first, 95], backtest_years=0).tables["lee_carter"]["a"]
        for first in (0, 80)
    )
    assert old.to_list() == pytest.approx(whole[80:].to_list())


def test_unrelated_summers_are_said_not_to_be_significant(example):
    def reversed_years(days):
        year = 1994 + 2024 - pl.col("date").dt.year()
        return days.with_columns(pl.col("date").dt.replace(year=year))

    found = run(changed(example, "temperatures", reversed_years))
    assert warned(found, "not significant")
    assert [check.name for check in found.checks if not check.passed] == [
        "climate_term_is_significant"
    ]


def burden(risk, rates, bands=("All ages", "<25 years", "25-64 years", "65+ years")):
    rows = (
        f"{band},{risk},Rate,{year},{rate * (1 + order)}"
        for year, rate in zip(range(1995, 2025), rates, strict=True)
        for order, band in enumerate(bands)
    )
    return attributed_deaths.KIND.read(text("age,rei,metric,year,val", *rows))


@pytest.mark.parametrize("variant", ["M1", "M2", "M3-V1", "M3-V2"])
@pytest.mark.parametrize("calibration", ["recommended", "literal"])
def test_attributed_deaths_choose_the_variable_in_every_variant(
    example, result, calibration, variant
):
    index = result.tables["climate_index"]["standardised"].to_numpy()
    rates = 3 + index + np.random.default_rng(1).normal(0, 0.05, 30)
    found = run(
        example | {"attributed_deaths": burden("High temperature", rates)},
        climate={"calibration": calibration, "variant": variant},
        shock_ages=[65, 66],
    )
    kept = found.tables["climate_variables"].filter(fate="kept")["variable"]
    assert sorted(kept) == ["days_35", "intercept"]
    assert warned(found, "literal calibration") == (calibration == "literal")
    assert (found.tables["climate_sensitivities"]["sensitivity"].mean() < 0) == (
        calibration == "literal"
    )


def test_a_shared_trend_does_not_pass_for_an_effect_of_pollution(example):
    random, years = np.random.default_rng(1), np.arange(1995, 2025)
    nox = 2000 - 30 * (years - 1995) + random.normal(0, 20, 30)
    rates = 40 - 0.7 * (years - 1995) + random.normal(0, 0.5, 30)
    lines = (f"{year},{value}" for year, value in zip(years, nox, strict=True))
    inputs = without(example, "temperatures") | {
        "emissions": emissions.KIND.read(text("year,nox", *lines)),
        "attributed_deaths": burden("Air pollution", rates, ["All ages"]),
    }
    found = run(inputs)
    assert found.metrics["index_r_squared"] > 0.95
    assert warned(found, "only be a shared trend")
    assert warned(found, "1995 is left out")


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


def test_a_small_populations_noise_is_serious_and_follows_its_shocks(example, result):
    random = np.random.default_rng(1)

    def thinned(table):
        return table.with_columns(total=1.0 * random.poisson(table["total"].to_numpy() / 300))

    small = changed(without(example, "temperatures"), "deaths", thinned)
    small = changed(small, "exposures", lambda table: table.with_columns(pl.col("total") / 300))
    found = run(small, ages=[50, 95], backtest_years=0)
    assert [f.severity for f in found.findings if f.code == "sampling_noise"] == ["serious"]
    assert "sampling noise" in found.datasets["mortality_shocks"].document["caveats"][0]
    assert not warned(result, "sampling noise")


def test_heat_and_pollution_are_told_apart_in_one_model(example):
    from statsmodels.regression.linear_model import OLS

    settings = {"index": {"variables": ["days_35"]}, "climate": {"harvesting": False}}
    alone = run(example, backtest_years=0, **settings)
    heat = alone.tables["climate_index"]["standardised"].to_numpy()
    nox = 2000 + 60 * np.append(0, heat) + np.random.default_rng(2).normal(0, 100, 31)
    dirt = ((nox - nox[1:].mean()) / nox[1:].std(ddof=1))[1:]
    factor = pl.col("year").replace_strict(range(1995, 2025), np.exp(0.03 * dirt).tolist())
    inputs = changed(example, "deaths", lambda table: table.with_columns(pl.col("total") * factor))
    lines = (f"{year},{value}" for year, value in enumerate(nox, start=1994))
    found = run(inputs | {"emissions": emissions.KIND.read(text("year,nox", *lines))}, **settings)
    deaths, exposures = (
        inputs[role]
        .table.filter(pl.col("age").is_between(65, 100))
        .group_by("year")
        .sum()
        .sort("year")["total"]
        for role in ("deaths", "exposures")
    )
    design = np.c_[np.ones(29), np.diff(heat), np.diff(dirt)]
    joint = OLS(np.diff(np.log(deaths / exposures)), design).fit().params[1:]
    oldest = [
        found.tables[f"{n}_sensitivities"]["sensitivity"][-1] for n in ("climate", "pollution")
    ]
    assert oldest == pytest.approx(joint, rel=1e-6)
    assert oldest[1] == pytest.approx(0.03, abs=0.005)
    assert found.metrics["pollution_p_value"] < 0.01
    assert found.metrics["shock_climate"] > 1.5 * alone.metrics["shock_climate"]
    assert found.metrics["backtest_mape_climate"] < found.metrics["backtest_mape_lee_carter"]
    assert "Pollution, net of heat" in Page(render(view_of("mortality", found))).text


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


def test_zero_exposures_are_masked_and_counted(example):
    empty = (pl.col("age") == 100) & (pl.col("year") < 1998)
    total = pl.when(empty).then(0.0).otherwise("total")
    found = run(changed(example, "exposures", lambda table: table.with_columns(total=total)))
    assert found.metrics["masked_cells"] == 3
    assert warned(found, "3 cells have no exposure")


@pytest.mark.parametrize("titled", [True, False])
def test_swapped_files_are_named(example, titled):
    swapped = {"deaths": example["exposures"], "exposures": example["deaths"]}
    if not titled:
        swapped = {role: replace(dataset, document={}) for role, dataset in swapped.items()}
    assert "swapped" in refusal(swapped)


def test_years_and_ages_that_the_files_lack_are_named(example):
    later = changed(example, "deaths", lambda table: table.with_columns(pl.col("year") + 40))
    assert "covers 2035-2064" in refusal(later)
    assert "lacks the years 1990-1994" in refusal(example, years=[1990, 2010])
    assert "ages 101-105" in refusal(example, ages=[50, 105])
    assert "shock_ages" in refusal(example, ages=[0, 30])


def test_a_summer_with_too_many_missing_days_is_named(example):
    july = pl.col("date").dt.strftime("%Y-%m") == "2003-07"
    gap = changed(example, "temperatures", lambda days: days.filter(~july))
    assert "the summer of 2003 lacks 31" in refusal(gap)


def test_inputs_that_do_not_go_together_are_named(example):
    assert "inputs.exposures" in refusal(without(example, "exposures"))
    both = example | {"emissions": example["temperatures"]}
    assert "one cause" in refusal(both, climate={"calibration": "literal"})
    assert "needs inputs.attributed_deaths" in refusal(example, index={"significance": 0.05})
    assert "no summer after 2024" in refusal(
        example | {"temperature_projection": example["temperatures"]}
    )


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


def test_the_report_shows_the_runs_own_figures(result):
    html = render(view_of("mortality", result))
    page = Page(html)
    assert f"Climate model, period {result.metrics['shock_climate']:.2%}" in page.text
    assert "the climate term is significant" in page.text
    oldest = result.tables["climate_sensitivities"]["sensitivity"][-1]
    assert page.row("65")[1] == f"{100 * oldest:.2f}"
    for title in "observed less fitted", "life expectancy at 65", "Cohort reading", "Trend, k":
        assert title in page.text


def test_a_plain_report_has_no_climate_section(example):
    plain = run(without(example, "temperatures"), backtest_years=0, vector_borne={})
    page = Page(render(view_of("mortality", plain)))
    assert "no climate input" in page.text
    assert "Climate model" not in page.text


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


def test_the_classes_are_those_of_the_sensitivities_and_of_the_validation(example):
    tables = run(example, climate={"class_starts": [0, 80]}, backtest_years=0).tables
    assert tables["climate_sensitivities"]["first_age", "last_age"].rows() == [(0, 79), (80, 100)]
    assert tables["mortality_fit"].filter(model="climate")["last_age"].to_list() == [79, 100, 100]


def test_the_territory_chooses_among_insees_series(french_files, example):
    dataset = french_files["death_probabilities"]
    whole = dataset.table.filter(territory="france", sex="male")
    settings = {"fit": "svd", "sex": "male", "ages": [60, 70], "backtest_years": 0}
    result = run({"death_probabilities": dataset}, territory="france", **settings)
    year = int(result.metrics["last_year"])
    either_side = whole.filter(pl.col("age").is_in([65, 66]), year=year)["probability"].to_numpy()
    observed = result.tables["mortality_residuals"].filter(age=65, year=year)["observed"].item()
    assert observed == pytest.approx(-np.log(1 - either_side).mean())
    assert "chooses among inputs.death_probabilities" in refusal(example, territory="france")
