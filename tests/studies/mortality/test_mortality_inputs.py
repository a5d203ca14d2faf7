"""Histories that the mortality study masks, chooses among or refuses."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from tests.studies.mortality.runs import changed, refusal, run, warned, without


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
