"""What the mortality study estimates and reports."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from perenne.examples.mortality import HARVESTING, SENSITIVITIES
from perenne.formats.climate import emissions
from perenne.formats.mortality import attributed_deaths
from perenne.studies.mortality import KIND
from perenne_api.reports import render
from tests.formats.writing import text
from tests.reports.views import Page, view_of
from tests.studies.mortality.runs import changed, refusal, run, warned, without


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


def test_the_classes_are_those_of_the_sensitivities_and_of_the_validation(example):
    tables = run(example, climate={"class_starts": [0, 80]}, backtest_years=0).tables
    assert tables["climate_sensitivities"]["first_age", "last_age"].rows() == [(0, 79), (80, 100)]
    assert tables["mortality_fit"].filter(model="climate")["last_age"].to_list() == [79, 100, 100]
