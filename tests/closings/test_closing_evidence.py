"""Closings in the audit trail, backups, erasures and SQL; and runs that were merely approved."""

import zipfile

import pytest

from perenne_db.access import Actor
from perenne_db.accounts import tokens
from perenne_db.closings import official, preparation, reading, signing
from perenne_db.configuration import Configuration
from perenne_db.contents import runs
from perenne_db.errors import Conflict, StoreError
from perenne_db.evidence import records, reviews, verification
from perenne_db.operations import backups
from perenne_db.privacy import erasures
from perenne_db.store import Store
from tests.closings import made
from tests.closings.made import DECEMBER, MARCH, obstacles, read
from tests.contract.write_store import STORES
from tests.db.stores import ADMIN, ANALYST, REVIEWER, execute, flip_a_byte, new_store
from tests.web.sites import add_users


def with_everything(store):
    made.valued(store, findings=[made.doubt()])
    preparation.describe(store, ANALYST, DECEMBER, company="Fictional Life", logo=b"image")
    preparation.answer(store, ANALYST, DECEMBER, {"leak": "Understood"})
    made.sign(store)
    signing.keep_paper(store, ANALYST, read(store), 1, "en", "pdf", b"paper")


def test_any_alteration_of_a_closing_is_found(embedded):
    with_everything(embedded)
    other = made.run(embedded, 2.5)
    for table, column, value in (
        ("closings", "appetite_limit", "1.5"),
        ("closings", "state", "'draft'"),
        ("closing_inputs", "version_id", "1"),
        ("closing_runs", "run", f"'{other}'"),
        ("closing_answers", "text", "'Other'"),
        ("closing_steps", "author", "'other'"),
        ("closing_papers", "file", "(SELECT logo FROM closings)"),
    ):
        execute(embedded, f"CREATE TABLE kept AS SELECT id, {column} AS held FROM {table}")
        execute(embedded, f"UPDATE {table} SET {column} = {value}")
        problems = verification.verify(embedded, ADMIN).problems
        assert problems == ["closing:life/2025-12-31: its record has been altered"], table
        restored = f"UPDATE {table} SET {column} = (SELECT held FROM kept WHERE id = {table}.id)"
        execute(embedded, restored, "DROP TABLE kept")
    assert verification.verify(embedded, ADMIN).verified
    flip_a_byte(embedded.files.local_path(read(embedded).logo))
    assert not verification.verify(embedded, ADMIN).verified


def test_a_later_change_does_not_seal_an_alteration(embedded):
    made.valued(embedded)
    execute(embedded, "UPDATE closings SET commentary = 'Planted'")
    with pytest.raises(StoreError, match="not as the audit trail sealed it"):
        signing.decide(embedded, ANALYST, DECEMBER, "submit")


def test_a_discarded_closing_leaves_a_trail_that_verifies(store):
    run = made.valued(store)
    preparation.discard(store, REVIEWER, DECEMBER, "Wrong date")
    assert reading.list_closings(store, ADMIN).total == 0
    assert verification.verify(store, ADMIN).verified
    preparation.start(store, ANALYST, DECEMBER)
    official.use(store, ANALYST, DECEMBER, run)
    assert verification.verify(store, ADMIN).verified


def test_a_backup_carries_closings_and_their_papers_to_either_database(store, tmp_path):
    with (
        new_store("sqlite", tmp_path / "first") as first,
        (tmp_path / "all.zip").open("wb") as file,
    ):
        with_everything(first)
        closing = read(first)
        backups.back_up(first, ADMIN, file)
    backups.restore(store, ADMIN, tmp_path / "all.zip")
    assert read(store) == closing
    assert signing.kept_paper(store, closing, 1, "en", "pdf") == b"paper"
    preparation.start(store, ANALYST, MARCH)
    assert verification.verify(store, ADMIN).verified


def test_an_erasure_names_the_closings_that_it_touches_and_leaves_their_figures(embedded):
    add_users(embedded)
    with_everything(embedded)
    asked = erasures.request(embedded, REVIEWER, "Old", datasets=["policies@1"])
    assert asked.closings == [DECEMBER]
    erasures.decide(embedded, Actor("admin", "admin", ("life",)), asked.id, "approve")
    assert reading.list_closings(embedded, ADMIN).items[0].solvency_ratio == 1.8
    assert signing.kept_paper(embedded, read(embedded), 1, "en", "pdf") == b"paper"
    assert verification.verify(embedded, ADMIN).verified


def test_sql_shows_each_user_the_closings_of_their_entities(embedded, perenne):
    add_users(embedded)
    with_everything(embedded)
    later = made.approve(embedded, made.run(embedded, 2.0, date=MARCH))
    query = """SELECT state, value FROM closings JOIN metrics ON run = valuation
               WHERE name = 'solvency_ratio' ORDER BY valuation_date"""
    expected = [{"state": "signed", "value": 1.8}, {"state": "approved", "value": 2.0}]
    assert perenne("sql", query, "--json") == expected
    tables = ("closings", "closing_runs", "closing_inputs", "closing_answers", "closing_steps")
    counts = "SELECT " + ", ".join(f"(SELECT count(*) FROM {t}) AS {t}" for t in tables)
    for user, rows in (("viewer", [2, 2, 4, 1, 2]), ("foreigner", [0] * 5)):
        token = tokens.issue(embedded, ADMIN, user, 1).token
        assert list(perenne("sql", counts, "--json", token=token)[0].values()) == rows
    with embedded.reading() as connection:
        official_runs = "SELECT run FROM bi_closing_runs WHERE valuation_date = '2026-03-31'"
        assert connection.exec_driver_sql(official_runs).all() == [(later,)]


def test_a_second_approval_at_a_date_does_not_replace_the_first(store):
    first = made.approve(store, made.run(store))
    second = made.approve(store, made.run(store, 2.5, tax=0.1))
    assert (read(store).state, read(store).runs) == ("approved", {"valuation": first})
    runs.review_run(store, REVIEWER, first, "withdraw", "Wrong tax")
    assert reading.list_closings(store, ADMIN).total == 0
    runs.review_run(store, REVIEWER, second, "withdraw", "To approve it as official")
    made.approve(store, second)
    assert read(store).runs == {"valuation": second}
    assert verification.verify(store, ADMIN).verified


def test_approved_runs_become_an_opened_closing_when_it_is_reopened(embedded):
    first = made.approve(embedded, made.run(embedded))
    with pytest.raises(Conflict, match="reopen"):
        preparation.describe(embedded, ANALYST, DECEMBER, company="Fictional Life")
    signing.decide(embedded, REVIEWER, DECEMBER, "reopen", "To add the paper")
    assert (read(embedded).runs, obstacles(embedded)) == ({"valuation": first}, {})
    made.sign(embedded)
    assert verification.verify(embedded, ADMIN).verified


def test_runs_that_the_first_version_approved_appear_as_a_closing(tmp_path, perenne):
    """Its reviews are written as it wrote them, before the migration: it had no other rule."""
    zipfile.ZipFile(STORES / "0.1.0.zip").extractall(tmp_path / "home")
    with Store(Configuration(tmp_path / "home")) as old, old.writing() as connection:
        held = dict(connection.exec_driver_sql("SELECT kind, id FROM runs").all())
        for run in held.values():
            target = reviews.Reviewed("run", run, records.run_subject(run), "default", "")
            reviews.add_step(connection, Actor("reviewer", "reviewer"), target, "approved", "")
    perenne("migrate")
    (listed,) = perenne("closing", "list", "--json")
    ratio = perenne("show", held["valuation"], "--json")["metrics"]["solvency_ratio"]
    assert (listed["date"], listed["state"], listed["solvency_ratio"]) == (
        "2025-12-31",
        "approved",
        ratio,
    )
    closing = perenne("closing", "show", "2025-12-31", "--json")
    assert (closing["official"], closing["appetite"]["limit"]) == (held, 1.3)
    paper = tmp_path / perenne("closing", "paper", "2025-12-31", "--json")["file"]
    assert paper.read_bytes().startswith(b"%PDF")
    following = perenne("closing", "open", "2026-12-31", "--json")
    assert following["last_closing"] == "2025-12-31"
    assert following["inputs"]["mapping.policies"]["reference"] == "mapping.policies@1"
    assert following["studies"]["valuation"]["scenarios"]["count"] == 32
    assert perenne("audit", "verify", "--json")["verified"]


def test_of_two_approvals_by_the_first_version_the_later_is_official_as_it_was_then(store):
    both = [made.run(store, ratio) for ratio in (1.8, 1.6)]
    with store.writing() as connection:
        for run in both:
            target = reviews.Reviewed("run", run, records.run_subject(run), "life", "analyst")
            reviews.add_step(connection, REVIEWER, target, "approved", "")
    assert read(store).runs == {"valuation": both[1]}
