"""How much of the ratio is sampling noise, and scenarios added until little of it is."""

import numpy as np
import polars as pl
import pytest

import perenne
from perenne.company.assembly import assemble
from perenne.company.value import value
from perenne.solvency.precision import jackknife_error
from perenne.studies.core.study import Study, files_in
from tests.laws.runs import STILL, findings

SHORT = {"scenarios.count": 128, "scenarios.years": 12, "engine.threads": 1}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = perenne.example(tmp_path_factory.mktemp("insurer"), insurer="savings", policies=20)
    return folder / "valuation.toml"


def test_the_jackknife_of_a_mean_is_its_usual_standard_error():
    draws = np.random.default_rng(1).normal(size=20)
    left_out = (draws.sum() - draws) / 19
    assert jackknife_error(left_out) == pytest.approx(draws.std(ddof=1) / 20**0.5)


def test_the_errors_of_the_ratio_and_its_terms_match_their_spread_over_seeds(study):
    inputs, runs = Study.from_file(study).read_inputs(files_in(study.parent)), []
    for seed in range(1, 13):
        settings = Study.from_file(study, SHORT | {"scenarios.seed": seed}).settings
        position = value(*assemble(settings, inputs))
        runs.append(position.figures.metrics() | position.standard_errors)
    table = pl.DataFrame(runs)
    for name in ("own_funds", "scr", "solvency_ratio"):
        assert 0.5 < (table[f"{name}_se"] ** 2).mean() ** 0.5 / table[name].std() < 2, name


def test_scenarios_are_added_until_the_ratio_is_as_precise_as_asked(study):
    wanted = perenne.run(study, SHORT).metrics["solvency_ratio_se"] / 2
    result = perenne.run(study, SHORT | {"scenarios.ratio_precision": wanted})
    count = round(result.metrics["scenario_count"])
    assert count > 128
    assert result.metrics["solvency_ratio_se"] <= wanted
    assert not findings(result, "precision_not_reached")
    plain = perenne.run(study, SHORT | {"scenarios.count": count})
    assert plain.metrics | {"scenario_count": count} == result.metrics


def test_the_limit_stops_the_search_with_a_warning(study):
    asked = {"scenarios.ratio_precision": 1e-4, "scenarios.count_limit": 300}
    result = perenne.run(study, SHORT | asked)
    assert result.metrics["scenario_count"] == 300
    assert [found.severity for found in findings(result, "precision_not_reached")] == ["serious"]


def test_a_ratio_that_is_precise_enough_takes_no_more_scenarios(study):
    result = perenne.run(study, SHORT | {"scenarios.ratio_precision": 0.2})
    assert result.metrics["scenario_count"] == 128


def test_a_leak_is_pointed_out_when_it_is_material_beside_own_funds(study):
    noisy = perenne.run(study, SHORT | {"scenarios.count": 4, "scenarios.years": 40})
    metrics = noisy.metrics
    assert abs(metrics["leak"]) * metrics["assets"] > 0.02 * abs(metrics["own_funds"])
    assert findings(noisy, "leak_beside_own_funds")
    assert not findings(perenne.run(study, SHORT | STILL), "leak_beside_own_funds")
