"""The store that version 0.1.0 wrote, on each database, through the later migrations."""

import zipfile

import pytest
import sqlalchemy as sa
from alembic import command

import perenne_migrations
from perenne_db import schema
from perenne_db.accounts import tokens
from perenne_db.configuration import Configuration
from perenne_db.store import Store
from tests.contract.write_store import STORES
from tests.db.stores import ADMIN, DATABASES, new_configuration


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
