import dataclasses

import polars as pl
import pytest

from perenne.results import Check, Result
from perenne_db.access import Actor
from perenne_db.contents import comparison, datasets
from perenne_db.errors import NotFound
from perenne_db.evidence.reproduction import compare_rerun
from perenne_db.privacy import accesses
from tests.db.stores import ADMIN, ANALYST, FOREIGNER, VIEWER, outcome, policies, stored_run


def test_a_comparison_names_each_value_that_differs(store):
    chosen = [
        stored_run(store, scenarios={"count": 100, "seed": 1}),
        stored_run(store, scr=5.0, tax=0.3, scenarios={"count": 100, "seed": 2}),
        stored_run(store, reserves=(10.0, 25.0), scenarios={"count": 100, "seed": 1}),
    ]
    found = comparison.compare(store, VIEWER, chosen)
    assert found.metrics[0] == comparison.MetricRow("scr", [4.0, 5.0, 4.0], [0.0, 1.0, 0.0])
    assert {difference.key: difference.values for difference in found.differences} == {
        "scenarios.seed": [1, 2, 1],
        "inputs.assumptions": ["assumptions@1", "assumptions@2", "assumptions@1"],
        "assumptions.tax": [0.25, 0.3, 0.25],
        "inputs.policies": ["policies@1", "policies@1", "policies@2"],
        "policies.sum(reserve)": [30.0, 30.0, 35.0],
        "policies.2.reserve": [20.0, 20.0, 25.0],
    }
    assert not found.tables[0].identical
    assert comparison.compare(store, VIEWER, chosen[::2]).tables[0].identical
    with pytest.raises(NotFound):
        comparison.compare(store, VIEWER, [chosen[0], stored_run(store, FOREIGNER)])


def test_tables_are_matched_on_their_keys_not_their_order(store):
    first = pl.DataFrame(
        {"shock": ["up", "up"], "year": [1, 2], "count": [7, 8], "paid": [1.0, 2.0]}
    )
    second = pl.DataFrame(
        {"shock": ["up", None], "year": [2, 1], "count": [9, 9], "paid": [3.0, 4.0]}
    )
    second = pl.concat([second, first.head(1)])
    a, b = (stored_run(store, tables={"flows": table}) for table in (first, second))
    table = comparison.side_by_side(store, VIEWER, [a, b], "flows")
    assert table.columns == ["shock", "year", f"count:{a}", f"count:{b}", f"paid:{a}", f"paid:{b}"]
    assert table.rows() == [
        ("up", 1, 7, 7, 1.0, 1.0),
        ("up", 2, 8, 9, 2.0, 3.0),
        (None, 1, None, 9, None, 4.0),
    ]


def test_a_verdict_that_follows_the_figures_does_not_shift_the_rows(store):
    def tests(*passed):
        table = pl.DataFrame({"test": "bonds", "year": [1.0, 2.0], "passed": passed})
        return stored_run(store, tables={"tests": table})

    table = comparison.side_by_side(store, VIEWER, [tests(True, True), tests(False, True)], "tests")
    assert table.rows() == [("bonds", 1.0, 1.0, True, False), ("bonds", 2.0, 2.0, True, True)]


def against(**changed):
    before = outcome().result
    return compare_rerun("a", before, "b", dataclasses.replace(before, **changed), True)


def test_rounding_is_reported_but_still_reproduces():
    assert against().identical
    found = against(
        metrics=outcome(scr=4 + 1e-14).result.metrics, tables=outcome(4 + 1e-14).result.tables
    )
    assert (found.reproduced, found.identical) == (True, False)
    assert [gap.what for gap in found.differences] == [
        "metric scr",
        "table policy_values.best_estimate, row 2",
    ]


def values(identifiers, estimates):
    return {"policy_values": pl.DataFrame({"policy_id": identifiers, "best_estimate": estimates})}


@pytest.mark.parametrize(
    "changed",
    [
        {"metrics": {"scr": 4.0}},
        {"tables": {}},
        {"tables": values(["P0", "P1"], [11.0, 20.001])},
        {"tables": values(["P0", "P1"], [11.0, None])},
        {"tables": values(["P0", "P1"], [11.0, float("nan")])},
        {"tables": values(["P0", "P2"], [11.0, 20.0])},
        {"checks": [Check("leak", True, {"size": 1e-12}), Check("martingale", True, {"gap": 0.5})]},
        {"warnings": []},
        {"datasets": Result().datasets},
    ],
)
def test_any_other_difference_does_not_reproduce(changed):
    assert not against(**changed).reproduced


def test_large_books_are_compared_by_totals_that_are_read_once(store, monkeypatch):
    books = [policies(*[reserve] * count) for reserve, count in ((2.0, 600), (3.0, 700))]
    held = [datasets.save(store, ANALYST, "policies", book) for book in books]
    found = comparison.version_differences(store, ANALYST, "policies", held)
    assert [each.values for each in found[1:]] == [[600, 700], [1200.0, 2100.0]]
    assert found[1:] == comparison.input_differences("policies", books)
    monkeypatch.setattr(store.files, "get", None)
    assert comparison.version_differences(store, VIEWER, "policies", held) == found
    assert accesses.list_accesses(store, ADMIN, by=VIEWER.name).total == 2
    observer = Actor("observer", "observer", ("life",))
    assert comparison.version_differences(store, observer, "policies", held) == found[:1]
