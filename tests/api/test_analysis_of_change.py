import dataclasses

import polars as pl
import pytest

from perenne.datasets import Source
from perenne_api.reports.assembly import report_of
from perenne_api.services import calculation, downloads, reruns, studies, uploads
from perenne_db.contents import results, runs
from perenne_db.errors import Conflict
from tests.db.stores import AMOUNTS, ANALYST, RATES, new_store, stored_run

STUDY = {"kind": "toy", "inputs": {"amounts": "amounts@1", "rates": "rates@1"}}


@pytest.fixture
def store(toy, tmp_path):
    with new_store("sqlite", tmp_path) as store:
        for content in (AMOUNTS, AMOUNTS + b"D,1000\n"):
            uploads.upload(store, ANALYST, Source("amounts", content), kind="toy_amounts")
        uploads.upload(store, ANALYST, Source("rates", RATES), kind="toy_rates")
        yield store


def run(store, changes=None):
    return studies.run_now(store, ANALYST, studies.from_values(store, ANALYST, STUDY, changes))


def bridge(store, opening, closing):
    analysis = studies.run_now(
        store, ANALYST, studies.change_between(store, ANALYST, opening, closing)
    )
    table = results.load_table(store, ANALYST, analysis, "bridge").filter(pl.col("step") > 0)
    steps = table.pivot("metric", index="change", values="movement")
    return runs.get_run(store, ANALYST, analysis), steps.select("change", "own_funds", "scr").rows()


def test_each_input_is_revalued_in_turn_and_nothing_remains(store):
    changes = {"scale": 2.0, "inputs.amounts": "amounts@2", "rates.toy.shock": 0.25}
    analysis, steps = bridge(store, run(store), run(store, changes))
    # The total goes from 1,000 to 2,000 to 4,000, at a margin of 25% and a shock of 12.5% then 25%.
    assert steps == [("scale", 250, 125), ("inputs.amounts", 500, 250), ("inputs.rates", 0, 500)]
    assert [analysis.metrics[f"{at}_scr"] for at in ("opening", "change_in", "closing")] == [
        125,
        875,
        1000,
    ]
    assert analysis.checks[0]["passed"]
    assert reruns.rerun(store, ANALYST, analysis.run).identical
    waterfall = report_of(downloads.run_view(store, ANALYST, analysis.run)).sections[0].blocks[1]
    assert [step.value for step in waterfall.steps] == [125, 125, 250, 500, 1000]


def test_changes_that_are_valid_only_together_make_one_step(store):
    changes = {"valuation_date": "2026-12-31", "rates.toy.year": 2026, "rates.toy.margin": 0.5}
    analysis, steps = bridge(store, run(store), run(store, changes | {"scale": 2.0}))
    assert steps == [("scale", 250, 125), ("valuation_date + inputs.rates", 500, 0)]
    assert "cannot be valued apart" in analysis.warnings[0]


def test_a_change_of_engine_is_a_step_of_its_own(store):
    def by_another_engine(changes, scr):
        request = studies.from_values(store, ANALYST, STUDY, changes)
        outcome = calculation.calculate(
            request.study, {k: n.dataset for k, n in request.inputs.items()}
        )
        outcome.result.metrics["scr"] = scr
        return results.save_run(
            store, ANALYST, request, dataclasses.replace(outcome, source_hash="0")
        )

    old = by_another_engine({}, 100.0)
    analysis, steps = bridge(store, old, by_another_engine({"scale": 2.0}, 240.0))
    assert steps == [
        ("engine of the opening run", 0, 25),
        ("scale", 250, 125),
        ("engine of the closing run", 0, -10),
    ]
    assert not analysis.checks[0]["passed"]
    found = reruns.rerun(store, ANALYST, old)
    assert (found.reproduced, found.same_engine) == (False, False)
    assert [(gap.what, gap.original, gap.rerun) for gap in found.differences] == [
        ("metric scr", 100, 125)
    ]


def test_runs_of_two_kinds_cannot_be_bridged(store):
    with pytest.raises(Conflict, match="one kind"):
        studies.change_between(store, ANALYST, run(store), stored_run(store))


def test_a_rerun_leaves_out_the_originals_scheduler(store):
    request = studies.from_values(store, ANALYST, STUDY)
    local = dataclasses.replace(request, study=request.study | {"engine": {"scheduler": "theirs"}})
    original = studies.run_now(store, ANALYST, local)
    assert studies.rerun_of(store, ANALYST, original).study["engine"] == {}
