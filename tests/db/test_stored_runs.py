import datetime
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from perenne.errors import InputError
from perenne_db.access import Actor
from perenne_db.configuration import Configuration
from perenne_db.contents import datasets, results, runs, versions
from perenne_db.errors import Conflict, Forbidden, NotFound, StoreError
from perenne_db.evidence import audit, verification
from perenne_db.paging import Window
from perenne_db.sql.query import query
from perenne_db.store import Store
from tests.db.stores import (
    ADMIN,
    ANALYST,
    FOREIGNER,
    REVIEWER,
    VIEWER,
    assumptions,
    flip_a_byte,
    outcome,
    policies,
    stored_run,
)


def test_a_dataset_comes_back_as_it_was_stored(store):
    for name, dataset in (("book", policies(1.5, None)), ("rules", assumptions())):
        version = datasets.save(store, ANALYST, name, dataset)
        loaded = datasets.load(store, VIEWER, version.reference).dataset
        assert_frame_equal(loaded.table, dataset.table)
        assert (loaded.name, loaded.notes, loaded.digest) == (
            dataset.name,
            dataset.notes,
            dataset.digest,
        )


def test_only_new_values_make_a_new_version(store):
    saved = [datasets.save(store, ANALYST, "book", policies(x)).reference for x in (1.0, 2.0, 1.0)]
    assert saved == ["book@1", "book@2", "book@1"]
    assert datasets.save(store, FOREIGNER, "book", policies(2.0)).reference == "book@1"
    with pytest.raises(Conflict, match="holds policies"):
        datasets.save(store, ANALYST, "book", assumptions())
    with pytest.raises(InputError, match="letters"):
        datasets.save(store, ANALYST, "../book", policies(1.0))


def test_versions_stored_at_once_are_numbered_without_gaps(store):
    def save(reserve):
        with Store.open(store.configuration) as own:
            return datasets.save(own, ANALYST, "book", policies(float(reserve))).version

    with ThreadPoolExecutor(6) as pool:
        assert sorted(pool.map(save, range(12))) == list(range(1, 13))
    assert verification.verify(store, ADMIN).problems == []


def test_a_result_comes_back_as_it_was_calculated(store):
    run, expected = stored_run(store), outcome().result
    loaded = results.load_result(store, VIEWER, run)
    assert list(loaded.metrics.items()) == list(expected.metrics.items())
    assert (loaded.checks, loaded.warnings) == (expected.checks, expected.warnings)
    assert_frame_equal(loaded.tables["policy_values"], expected.tables["policy_values"])
    assert loaded.datasets["shocks"].digest == expected.datasets["shocks"].digest
    assert runs.get_run(store, VIEWER, run).checks[1] == {
        "name": "martingale",
        "passed": False,
        "gap": 0.5,
    }


def test_lineage_goes_both_ways(store):
    first, second = stored_run(store), stored_run(store, tax=0.3)
    used = runs.get_run(store, VIEWER, second).study["inputs"]
    assert used == {"policies": "policies@1", "assumptions": "assumptions@2"}
    for dataset, expected in (("assumptions@1", [first]), ("assumptions", [second, first])):
        assert [run.run for run in runs.list_runs(store, VIEWER, dataset=dataset).items] == expected
    assert versions.get_version(store, VIEWER, "shocks@1").produced_by == sorted([first, second])


def test_lists_are_paged_filtered_and_kept_to_the_callers_entities(store):
    ours = [stored_run(store) for _ in range(3)]
    theirs = stored_run(store, FOREIGNER, valuation_date="2026-06-30")
    page = runs.list_runs(store, VIEWER, Window(limit=2, offset=1))
    assert ([run.run for run in page.items], page.total) == ([ours[1], ours[0]], 3)
    june = runs.list_runs(store, ADMIN, valuation_date=datetime.date(2026, 6, 30), label="clos")
    assert [run.run for run in june.items] == [theirs]
    assert runs.list_runs(store, ADMIN, label="%").total == 0
    assert {event.entity for event in audit.list_events(store, VIEWER).items} == {"life"}
    assert {version.entity for version in versions.list_versions(store, VIEWER).items} == {"life"}
    assert (
        runs.identify(store, VIEWER, "latest")
        == runs.identify(store, VIEWER, ours[2][:9])
        == ours[2]
    )
    with pytest.raises(NotFound):
        runs.get_run(store, VIEWER, theirs)


def test_services_enforce_roles_themselves(store):
    with pytest.raises(Forbidden):
        stored_run(store, VIEWER)
    with pytest.raises(Forbidden):
        datasets.save(store, VIEWER, "book", policies(1.0))
    with pytest.raises(Forbidden):
        datasets.save(store, ANALYST, "book", policies(1.0), "pensions")


def test_a_failure_while_storing_leaves_nothing(store, monkeypatch):
    monkeypatch.setattr(results.queue, "end", lambda *arguments: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        stored_run(store)
    assert runs.list_runs(store, ADMIN).total == versions.list_versions(store, ADMIN).total == 0
    assert audit.list_events(store, ADMIN).total == 0


def test_a_table_cannot_take_the_name_of_one_of_the_stores(store):
    with pytest.raises(ValueError, match="cannot be called metrics"):
        stored_run(store, tables={"metrics": pl.DataFrame({"x": [1]})})


def test_an_altered_file_is_never_used(store):
    run = stored_run(store)
    for path in store.files.folder.rglob("*.parquet"):
        flip_a_byte(path)
    with pytest.raises(StoreError, match="altered"):
        results.load_table(store, VIEWER, run, "policy_values")
    with pytest.raises(StoreError, match="altered"):
        datasets.load_inputs(store, run)


def test_files_may_live_under_an_fsspec_url(tmp_path):
    with Store.open(Configuration(tmp_path, files_url=f"memory://{tmp_path.name}")) as store:
        stored_run(store)
        assert not list(tmp_path.rglob("*.parquet"))
        assert query(store, VIEWER, "SELECT sum(best_estimate) FROM policy_values").item() == 31
        assert verification.verify(store, ADMIN).verified
        flip_a_byte(next(tmp_path.rglob("*.parquet")))
        assert "cached copy" in verification.verify(store, ADMIN).problems[0]


def test_review_goes_from_draft_to_a_decision_by_someone_else(store):
    run = stored_run(store)
    with pytest.raises(Conflict, match="it is draft"):
        runs.review_run(store, REVIEWER, run, "approve")
    runs.review_run(store, ANALYST, run, "submit")
    with pytest.raises(InputError, match="say why"):
        runs.review_run(store, REVIEWER, run, "reject", " ")
    runs.review_run(store, REVIEWER, run, "reject", "Explain the failed check")
    runs.review_run(store, ANALYST, run, "submit", "It is sampling error")
    with pytest.raises(Forbidden, match="role reviewer"):
        runs.review_run(store, Actor("colleague", "analyst", ("life",)), run, "approve")
    runs.review_run(store, REVIEWER, run, "approve")
    with pytest.raises(Conflict, match="it is approved"):
        runs.review_run(store, REVIEWER, run, "reject", "Too late")
    steps = runs.get_run(store, VIEWER, run).reviews
    assert [step.state for step in steps] == ["submitted", "rejected", "submitted", "approved"]
    assert [
        runs.list_runs(store, VIEWER, review=state).total for state in ("approved", "draft")
    ] == [1, 0]


def test_neither_the_author_nor_the_submitter_approves(store):
    datasets.save(store, ADMIN, "rules", assumptions(), "life")
    versions.review_version(store, REVIEWER, "rules@1", "submit")
    for actor in (ADMIN, REVIEWER):
        with pytest.raises(Forbidden, match="wrote or submitted"):
            versions.review_version(store, actor, "rules@1", "approve", entity="life")
    versions.review_version(store, Actor("second", "reviewer", ("life",)), "rules@1", "approve")
    assert versions.get_version(store, VIEWER, "rules@1").review == "approved"
