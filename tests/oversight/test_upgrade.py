"""The store that version 0.1.0 wrote, on each database, through the later migrations."""

import datetime
import json
import zipfile
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic import command

import perenne_migrations
from perenne.results import no_progress
from perenne_api.services import calculation
from perenne_db import schema
from perenne_db.accounts import tokens, users
from perenne_db.configuration import Configuration
from perenne_db.contents import datasets, queue, runs, tags
from perenne_db.errors import Unauthenticated
from perenne_db.evidence import verification
from perenne_db.operations import backups
from perenne_db.sql import saved
from perenne_db.store import Store
from tests.contract.write_store import STORES
from tests.db.stores import ADMIN, DATABASES, new_configuration

TEAM = Path(__file__).with_name("team-0.1.0.zip")
"""A backup that 0.1.0 wrote, of fictional users and unfinished runs, with their tokens added."""


def rows_of(store, like):
    """Every row of the tables and columns that the reflected schema `like` has."""
    with store.reading() as connection:
        return {
            table: connection.execute(
                sa.select(*table.c[tuple(like.tables[table.name].c.keys())]).order_by(
                    *table.primary_key
                )
            ).all()
            for table in schema.metadata.sorted_tables
            if table.name in like.tables
        }


def copy_to_postgresql(rows, store):
    """0.1.0 wrote the same rows on either database, under its own migration."""
    with store.writing() as connection:
        command.upgrade(perenne_migrations.configuration(connection), "0001")
        for table, held in rows.items():
            if held:
                connection.execute(table.insert(), [schema.values_of(row) for row in held])
            if (counter := table.autoincrement_column) is not None:
                sequence = sa.func.pg_get_serial_sequence(table.name, counter.name)
                connection.execute(sa.select(sa.func.setval(sequence, sa.func.max(counter))))


@pytest.mark.parametrize("database", DATABASES)
def test_a_store_of_the_first_version_upgrades_whole(database, tmp_path, perenne, monkeypatch):
    home, first = tmp_path / "home", sa.MetaData()
    zipfile.ZipFile(STORES / "0.1.0.zip").extractall(home)
    with Store(Configuration(home)) as written:
        first.reflect(written.engine)
        before = rows_of(written, first)
    files = {path: path.read_bytes() for path in home.glob("files/**/*.parquet")}
    with new_configuration(database, home) as configuration, Store(configuration) as store:
        if configuration.database_url:
            copy_to_postgresql(before, store)
            (home / "perenne.sqlite").unlink()
        monkeypatch.setenv("PERENNE_DATABASE_URL", configuration.database_url or "")
        assert "perenne migrate" in perenne("runs", code=1)
        head = perenne("backup", "before.zip", "--json")["head"]
        assert head == before[schema.audit_events][-1].hash

        assert perenne("migrate", "--json") == {"schema": schema.REVISION}
        assert rows_of(store, first) == before
        assert len(files) == len(before[schema.files])
        assert {path: path.read_bytes() for path in files} == files
        assert perenne("audit", "verify", "--head", head, "--json")["verified"]
        assert perenne("verify", "home/written/pack.zip", "--json")["verified"]
        for run in perenne("runs", "--json"):
            perenne("verify", perenne("export", run["run"], "--json")["file"])
        elsewhere = {"home": "restored", "database_url": ""}
        assert perenne("restore", "before.zip", "--json", **elsewhere)["verified"]

        # What is new works on what is old.
        chief = perenne("user", "add", "chief", "--role", "admin", "--json")["token"]
        reviewer = tokens.issue(store, ADMIN, "reviewer", 1).token
        perenne("erasure", "request", "--dataset", "policies@1", "--reason", "Old", token=reviewer)
        assert len(perenne("erasure", "approve", "1", "--json", token=chief)["runs"]) == 2
        assert perenne("audit", "verify", "--head", head, "--json")["erasures"] == [1]
        totals = """
            SELECT count(*) AS rows, sum(best_estimate) / first(value) AS share
            FROM policy_values JOIN metrics USING (run) WHERE name = 'best_estimate' GROUP BY run"""
        assert perenne("sql", totals, "--json") == [{"rows": 1, "share": pytest.approx(1)}] * 2


def test_the_first_versions_passwords_tokens_and_unfinished_runs_survive(store, monkeypatch):
    head = backups.restore(store, ADMIN, TEAM)
    held = json.loads(zipfile.ZipFile(TEAM).read("tokens.json"))
    listed = {run.status: run for run in runs.list_runs(store, ADMIN).items}
    assert listed.keys() == {"failed", "cancelled", "running", "queued"}
    next_day = listed["queued"].created_at + datetime.timedelta(days=1)
    monkeypatch.setattr(schema, "now", lambda: next_day)  # Before the tokens expire.

    analyst = tokens.authenticate(store, held["analyst"])
    assert (analyst.role, analyst.entities) == ("analyst", ("life",))
    assert tokens.authenticate(store, held["reviewer"]).role == "reviewer"
    for closed in ("revoked", "leaver"):
        with pytest.raises(Unauthenticated):
            tokens.authenticate(store, held[closed])
    session = users.sign_in(store, "analyst", "a long fictional password", "127.0.0.1")
    assert tokens.authenticate(store, session.token) == analyst
    assert saved.list_queries(store, analyst) == {"mine": "FROM metrics"}

    failed = listed["failed"].run
    assert tags.tags_of(store, analyst, [failed]) == {failed: ["year end"]}
    (fault,) = runs.faults_of(store, analyst, failed)
    assert (fault.row, fault.column, fault.value, fault.cause) == (3, "tax", "x", "is wrong")
    monkeypatch.setattr(queue, "clock", lambda _: sa.literal(next_day.timestamp()))
    for status in ("running", "queued"):
        run = queue.take(store, "worker").run
        assert run == listed[status].run
        inputs = {role: each.dataset for role, each in datasets.load_inputs(store, run).items()}
        study = runs.get_run(store, analyst, run).study
        assert calculation.calculate(study, inputs, no_progress).result.metrics["scr"] > 0
    assert verification.verify(store, ADMIN, head).verified
