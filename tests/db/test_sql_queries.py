import dataclasses
import datetime
import re
import shutil
from pathlib import Path

import duckdb
import polars as pl
import pytest

from perenne.datasets import Dataset
from perenne.errors import InputError
from perenne_db.closings import preparation
from perenne_db.contents import datasets, runs
from perenne_db.evidence import verification
from perenne_db.sql import bundles, catalogue, gathering, sandbox
from perenne_db.sql.query import query
from tests.db.stores import ADMIN, ANALYST, FOREIGNER, VIEWER, new_store, stored_run


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    with new_store("sqlite", tmp_path_factory.mktemp("sql"), sql_rows=1000) as store:
        stored_run(store)
        stored_run(store, FOREIGNER, scr=9.0, tables={"pensions_only": pl.DataFrame({"x": [1]})})
        yield store


def test_every_table_holds_the_callers_rows_and_no_others(store):
    ours = stored_run(store)
    runs.review_run(store, ANALYST, ours, "submit")
    runs.review_run(store, FOREIGNER, stored_run(store, FOREIGNER, scr=9.0), "submit")
    expected = {"runs": 1, "metrics": 2, "checks": 2, "run_inputs": 2, "run_outputs": 1}
    expected |= {"datasets": 3, "assumptions": 4, "reviews": 1, "shock_sets": 1, "policy_values": 2}
    expected |= dict.fromkeys(["curves", "solvency_path", "lee_carter", "mortality_shocks"], 0)
    expected |= {"erasures": 0, "findings": 1}
    for actor in (ANALYST, FOREIGNER):
        preparation.start(store, actor, datetime.date(2025, 12, 31))
    expected |= {"closings": 1, "closing_inputs": 4}
    expected |= dict.fromkeys(["closing_runs", "closing_answers", "closing_steps"], 0)
    assert {table.name for table in catalogue.list_tables(store, VIEWER)} == set(expected)
    counts = "SELECT " + ", ".join(f"(SELECT count(*) FROM {name}) AS {name}" for name in expected)
    assert query(store, VIEWER, counts).to_dicts() == [expected]
    assert query(store, ADMIN, counts).row(0) == tuple(2 * count for count in expected.values())
    joined = """
        WITH totals AS (SELECT run, sum(best_estimate) AS total FROM Policy_Values GROUP BY run)
        SELECT run, total, number, year(valuation_date), review
        FROM totals JOIN runs USING (run) JOIN run_inputs USING (run)
        JOIN assumptions USING (dataset) WHERE key = 'lapse.rates.2';"""
    assert query(store, VIEWER, joined).rows() == [(ours, 31.0, 0.05, 2025, "submitted")]


def test_the_fixed_tables_have_their_columns_before_any_run(tmp_path):
    text = """
        SELECT run, shock, maturity, spot, policy_id, best_estimate, pathway, year, own_funds, scr,
               solvency_ratio, age, a, b, model, name, value
        FROM runs NATURAL JOIN metrics NATURAL JOIN curves NATURAL JOIN policy_values
        NATURAL JOIN solvency_path NATURAL JOIN lee_carter
        JOIN (SELECT run, model, age, shock AS size FROM mortality_shocks) USING (run, age)"""
    with new_store("sqlite", tmp_path) as store:
        assert query(store, ADMIN, text).shape == (0, 17)


def test_a_table_may_gain_a_column_between_runs(tmp_path):
    with new_store("sqlite", tmp_path) as store:
        stored_run(store, tables={"flows": pl.DataFrame({"year": [1], "paid": [2]})})
        stored_run(
            store, tables={"flows": pl.DataFrame({"paid": [2.5], "year": [2], "tax": [1.0]})}
        )
        found = query(store, VIEWER, "SELECT year, paid, tax FROM flows ORDER BY year DESC")
    assert found.rows() == [(2, 2.5, 1.0), (1, 2.0, None)]


def test_small_tables_are_bundled_by_entity_and_the_bundles_are_verified(store, monkeypatch):
    monkeypatch.setattr(bundles, "FILES_IN_A_BUNDLE", 2)
    expected = {}
    for scr in (1.0, 2.0, 3.0):
        expected[stored_run(store, scr=scr)] = 11 + 5 * scr
        stored_run(store, FOREIGNER, scr=100 * scr)
    totals = "SELECT run, sum(best_estimate) FROM policy_values GROUP BY run"
    cache = store.configuration.home / "bundles"
    assert len(list(cache.iterdir())) == 2  # One for each entity, before any query.
    shutil.rmtree(cache)
    assert dict(query(store, VIEWER, totals).rows()) == expected
    (bundle,) = cache.iterdir()
    assert query(store, ADMIN, totals).height == 6
    assert verification.verify(store, ADMIN).verified
    pl.read_parquet(bundle.read_bytes()).with_columns(best_estimate=0.0).write_parquet(bundle)
    assert bundle.name in verification.verify(store, ADMIN).problems[0]
    bundle.unlink()
    assert dict(query(store, VIEWER, totals).rows()) == expected


def test_a_cache_that_cannot_be_written_does_not_fail_a_run(tmp_path, monkeypatch):
    monkeypatch.setattr(bundles, "FILES_IN_A_BUNDLE", 2)
    (tmp_path / "bundles").write_text("Not a folder")
    with new_store("sqlite", tmp_path) as store:
        stored = {stored_run(store), stored_run(store)}
        assert {run.run for run in runs.list_runs(store, VIEWER).items} == stored


def test_a_table_that_is_copied_in_several_pieces_is_whole(store, monkeypatch, tmp_path):
    monkeypatch.setattr(gathering, "BYTES_IN_A_COPY", 1)
    monkeypatch.setattr(gathering, "_ROWS_IN_A_BATCH", 2)
    for scr in (1.0, 2.0, 4.0):
        stored_run(store, scr=scr)
    own = pl.DataFrame({"shock": ["own"], "risk": ["property"], "size": [-0.2], "note": ["x"]})
    datasets.save(store, ANALYST, "own", Dataset("shock_set", "own.csv", own))
    assert len(list(gathering.pieces(store, VIEWER, {"metrics"}, tmp_path))) == 3
    assert query(store, VIEWER, "SELECT sum(value) FROM metrics WHERE name = 'scr'").item() == 7
    sets = query(store, VIEWER, "SELECT dataset, size, note FROM shock_sets ORDER BY dataset")
    assert sets.rows() == [("own@1", -0.2, "x"), ("shocks@1", -0.3, None)]


def test_gathering_the_tables_counts_against_the_time_limit(filled, monkeypatch):
    def endless(*arguments):
        while True:
            yield pl.DataFrame({"value": [1.0]})

    monkeypatch.setattr(gathering, "_batches", endless)
    monkeypatch.setattr(filled, "limits", dataclasses.replace(filled.limits, sql_seconds=0.1))
    with pytest.raises(InputError, match=r"limit of 0\.1 s"):
        query(filled, VIEWER, "FROM metrics")
    assert filled.engine.pool.checkedout() == 0


def test_every_type_comes_back_as_a_plain_value(filled):
    text = "SELECT sum(1), 1.5, [1.5], INTERVAL 1 DAY, {'a': 1}, NULL, 'é' AS x, 2 AS x"
    assert query(filled, VIEWER, text).row(0) == (1, 1.5, [1.5], "1 day", "{'a': 1}", None, "é", 2)


REFUSED = [
    "SELECT 1; SELECT 2",
    "",
    "COPY metrics TO 'copy.csv'",
    "CREATE TABLE mine AS SELECT 1",
    "WITH gone AS (DELETE FROM metrics RETURNING *) SELECT * FROM gone",
    "SET memory_limit = '1TB'",
    "PRAGMA version",
    "ATTACH 'other.db'",
    "SELECT * FROM 'notes.csv'",
    "DESCRIBE 'notes.csv'",
    "SELECT * FROM READ_TEXT('notes.csv')",
    "SELECT (SELECT count(*) FROM glob('*'))",
    "SELECT * FROM query('SELECT 1')",
    "SELECT * FROM duckdb_settings()",
    "SELECT * FROM duckdb_views",
    "SELECT * FROM information_schema.views",
    "SELECT * FROM duckdb_views, (WITH duckdb_views AS (SELECT 1) SELECT 2)",
    "SELECT current_setting('allowed_paths')",
    "SELECT 'allowed_paths'.current_setting()",
    "SHOW ALL TABLES",
]


@pytest.mark.parametrize("text", REFUSED)
def test_only_one_select_on_the_offered_tables_is_accepted(text):
    with duckdb.connect() as connection, pytest.raises((sandbox.Refused, sandbox.UnknownTable)):
        sandbox.check(connection, text, {"metrics"})


@pytest.mark.parametrize(
    "text",
    [
        "DESCRIBE metrics",
        "SUMMARIZE SELECT value FROM metrics",
        "SHOW TABLES",
        "PIVOT metrics ON name IN ('scr') USING sum(value)",
        "WITH RECURSIVE n AS (SELECT 1 k UNION SELECT k + 1 FROM n WHERE k < 3) FROM n, range(2)",
    ],
)
def test_the_usual_forms_of_reading_are_accepted(filled, text):
    assert query(filled, VIEWER, text).height > 0


def test_the_manuals_queries_run_and_its_columns_are_those_offered(filled):
    manual = (Path(__file__).parents[2] / "docs" / "sql.md").read_text()
    first, second = re.findall(r"```sql\n(.*?)```", manual, re.DOTALL)
    assert query(filled, VIEWER, first).columns == ["run", "key", "value"]
    assert query(filled, VIEWER, second)["scr"].to_list() == [4.0]
    for table in catalogue.list_tables(filled, VIEWER):
        (line,) = re.findall(rf"^\|[^|]*`{table.name}`.*", manual, re.MULTILINE)
        assert table.name == "shock_sets" or all(f"`{c}`" in line for c in table.column_types)


def test_the_engine_itself_opens_no_other_file(filled, tmp_path):
    ours, theirs, *_ = map(str, filled.files.folder.rglob("*.parquet"))
    with sandbox.connect(100) as connection:
        sandbox.lock(connection, [ours])
        assert connection.sql(f"FROM '{ours}'").fetchall()
        with pytest.raises(duckdb.PermissionException):
            connection.sql(f"FROM '{theirs}'").fetchall()
        with pytest.raises(duckdb.Error, match="locked"):
            connection.sql("SET enable_external_access = true")


@pytest.mark.parametrize(
    ("text", "limits", "cause"),
    [
        ("FROM pensions_only", {}, "is not a table; choose from assumptions"),
        ("SELECT scr FROM metrics", {}, 'column "scr" not found'),
        ("SELEC 1", {}, "syntax error"),
        ("FROM range(1001)", {}, "limit of 1,000 rows"),
        ("SELECT sum(hash(range)) FROM range(1000000000000)", {"sql_seconds": 1}, "limit of 1 s"),
        ("SELECT list(range) FROM range(100000000)", {"sql_memory_mb": 50}, "50 MB"),
        ("SELECT repeat('x', 1000000) || range FROM range(900)", {"sql_memory_mb": 50}, "50 MB"),
    ],
)
def test_a_query_that_is_wrong_or_passes_a_limit_says_so(filled, monkeypatch, text, limits, cause):
    monkeypatch.setattr(filled, "limits", dataclasses.replace(filled.limits, **limits))
    with pytest.raises(InputError, match=cause):
        query(filled, VIEWER, text)
