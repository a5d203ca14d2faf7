import sqlite3
from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

import perenne_migrations
from perenne.errors import InputError
from perenne_db import schema
from perenne_db.configuration import Configuration, Limits
from perenne_db.contents import runs
from perenne_db.errors import StoreError
from perenne_db.store import Store
from tests.db.stores import ANALYST, execute, stored_run


def test_models_and_migrations_agree(store):
    with store.reading() as connection:
        context = MigrationContext.configure(connection, opts={"compare_type": True})
        assert compare_metadata(context, schema.metadata) == []
        scripts = ScriptDirectory.from_config(perenne_migrations.configuration(connection))
    assert scripts.get_heads() == [schema.REVISION] == [store.revision()]


def test_a_database_of_another_version_is_left_alone(store):
    execute(store, "UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(StoreError, match="has schema 9999"):
        Store.open(store.configuration)
    with pytest.raises(StoreError, match="a newer Perenne"):
        store.migrate()


def test_the_database_refuses_to_alter_or_delete_an_event(store):
    stored_run(store)
    wholesale = (
        "INSERT OR REPLACE INTO audit_events SELECT * FROM audit_events"
        if store.embedded
        else "TRUNCATE audit_events"
    )
    for statement in ("UPDATE audit_events SET actor = 'x'", "DELETE FROM audit_events", wholesale):
        with pytest.raises(sa.exc.DBAPIError, match="cannot be changed or deleted"):
            execute(store, statement)


def test_the_views_for_bi_tools_show_runs_and_cannot_be_written(store):
    run = stored_run(store)
    runs.review_run(store, ANALYST, run, "submit")
    with store.reading() as connection:
        metric = "SELECT run, entity, review, value FROM bi_metrics WHERE name = 'scr'"
        assert connection.exec_driver_sql(metric).all() == [(run, "life", "submitted", 4.0)]
        failed = "SELECT name FROM bi_checks WHERE NOT passed"
        assert connection.exec_driver_sql(failed).all() == [("martingale",)]
    for view in ("bi_runs", "bi_metrics", "bi_checks"):
        with pytest.raises(sa.exc.DBAPIError, match="view"):
            execute(store, f"DELETE FROM {view}")


def test_a_sqlite_url_chooses_the_file(tmp_path):
    Store.open(Configuration(tmp_path, f"sqlite:///{tmp_path}/other.db")).close()
    with closing(sqlite3.connect(tmp_path / "other.db")) as connection:
        assert connection.execute("SELECT count(*) FROM runs").fetchone() == (0,)


@pytest.mark.parametrize("url", ["mysql://me:secret@localhost/x", "sqlite://", "secret"])
def test_an_unusable_url_is_refused_without_showing_it(tmp_path, url):
    with pytest.raises(InputError, match="PERENNE_DATABASE_URL") as refusal:
        Store(Configuration(tmp_path, url))
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize("value", ["many", "0", "nan"])
def test_a_limit_must_be_a_positive_number(monkeypatch, value):
    monkeypatch.setenv("PERENNE_SQL_ROWS", value)
    with pytest.raises(InputError, match="PERENNE_SQL_ROWS"):
        Limits.from_environment()
