"""Stores on both databases, and runs made by hand, for the tests of the store, HTTP and commands.

`PERENNE_TEST_POSTGRESQL` names a server on which to create databases; by default, the local one.
"""

import os
import secrets
import shutil
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl
import psycopg
import pytest
import sqlalchemy as sa

from perenne import examples, studies
from perenne.datasets import Dataset
from perenne.results import Check, Result
from perenne_db.access import Actor
from perenne_db.configuration import Configuration, Limits
from perenne_db.contents import results
from perenne_db.contents.datasets import Named
from perenne_db.schema import now
from perenne_db.store import Store
from tests.support import SESSION, unavailable

SERVER = os.environ.get("PERENNE_TEST_POSTGRESQL", "postgresql:///postgres")
TOY = Path(__file__).parents[1] / "api" / "toy"
DATABASES = ["sqlite", "postgresql"]

ADMIN = Actor("root", "admin")
ANALYST = Actor("analyst", "analyst", ("life",))
REVIEWER = Actor("reviewer", "reviewer", ("life",))
VIEWER = Actor("viewer", "viewer", ("life",))
FOREIGNER = Actor("foreigner", "reviewer", ("pensions",))

AMOUNTS = b"toy_id,amount\nA,100\nB,300\nC,600\n"
RATES = b"[toy]\nyear = 2025\nmargin = 0.25\nshock = 0.125\n"


def on_server(statement, *parameters):
    try:
        connection = psycopg.connect(SERVER, autocommit=True)
    except psycopg.OperationalError:
        unavailable("no PostgreSQL server answers")
    with connection:
        return connection.execute(statement, parameters or None).rowcount


@contextmanager
def new_configuration(database, home, template="DEFAULT", **limits):
    """An empty data folder, and on PostgreSQL a new database that is dropped afterwards."""
    if database == "sqlite":
        yield Configuration(home, limits=Limits(**limits))
        return
    name = f"perenne_test_{secrets.token_hex(6)}"
    on_server(f"CREATE DATABASE {name} TEMPLATE {template}")
    try:
        url = sa.make_url(SERVER).set(database=name).render_as_string(hide_password=False)
        yield Configuration(home, url, limits=Limits(**limits))
    finally:
        on_server(f"DROP DATABASE {name} WITH (FORCE)")


@cache
def _template(database):
    """A database's file or name. It is migrated once, since a copy is much quicker to make."""
    home = Path(SESSION.enter_context(TemporaryDirectory()))
    configuration = SESSION.enter_context(new_configuration(database, home))
    with Store(configuration) as store:
        store.migrate()
        return store.engine.url.database


@contextmanager
def _migrated(database, home, **limits):
    template = _template(database)
    with (
        new_configuration(database, home, template, **limits) as configuration,
        Store(configuration) as store,
    ):
        if store.embedded and not Path(store.engine.url.database).exists():
            shutil.copyfile(template, store.engine.url.database)
        yield store


@contextmanager
def new_store(database, home, **limits):
    with _migrated(database, home, **limits) as new, Store.open(new.configuration) as store:
        yield store


@pytest.fixture(params=DATABASES)
def store(request, tmp_path):
    with _migrated(request.param, tmp_path / "home") as store:
        yield store


@pytest.fixture
def toy(monkeypatch):
    """Make the toy kind of study known, here and in the processes that a test starts."""
    know_toy(monkeypatch)


def know_toy(monkeypatch):
    monkeypatch.setattr(studies, "__path__", [*studies.__path__, str(TOY / "kinds")])
    monkeypatch.setattr(examples, "__path__", [*examples.__path__, str(TOY / "examples")])
    monkeypatch.setenv("PYTHONPATH", str(TOY), prepend=os.pathsep)


def execute(store, *statements):
    """Go behind the services' backs, as someone with the database's password could."""
    with store.writing() as connection:
        for statement in statements:
            connection.exec_driver_sql(statement)


def policies(*reserves):
    table = pl.DataFrame(
        {"policy_id": [f"P{n}" for n in range(len(reserves))], "reserve": reserves}
    )
    return Dataset("policies", "policies.csv", table, notes=("Read as a test",))


def assumptions(tax=0.25):
    document = {"tax": tax, "lapse": {"rates": [0.02, 0.05], "law": "onc"}}
    return Dataset("assumptions", "assumptions.toml", document=document)


def request(entity="life", tax=0.25, reserves=(10.0, 20.0), **settings):
    inputs = {
        "policies": Named("policies", policies(*reserves)),
        "assumptions": Named("assumptions", assumptions(tax)),
    }
    study = {"kind": "by_hand", "valuation_date": "2025-12-31", **settings}
    return results.Request(entity, study, inputs, "Closing")


def outcome(scr=4.0, tables=None):
    values = pl.DataFrame({"policy_id": ["P0", "P1"], "best_estimate": [11.0, 5 * scr]})
    shocks = pl.DataFrame({"shock": ["green"], "risk": ["equity"], "size": [-0.3]})
    result = Result(
        {"scr": scr, "own_funds": 0.1 + 0.2},
        {"policy_values": values} if tables is None else tables,
        [Check("leak", True, {"size": 1e-12}), Check("martingale", False, {"gap": 0.5})],
        ["Not calculated: default"],
        {"shocks": Dataset("shock_set", "calibrated", shocks)},
    )
    return results.Outcome(result, now(), "0.1.0", "f" * 64, headline=("scr",))


def stored_run(store, actor=ANALYST, scr=4.0, tables=None, **asked):
    entity = actor.entities[0] if actor.entities else "life"
    return results.save_run(store, actor, request(entity, **asked), outcome(scr, tables))


def flip_a_byte(path):
    content = bytearray(Path(path).read_bytes())
    content[len(content) // 2] ^= 1
    Path(path).write_bytes(content)
