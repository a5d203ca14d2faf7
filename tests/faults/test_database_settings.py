"""PostgreSQL as insurers run it: with other defaults, another encoding, or behind PgBouncer."""

import dataclasses
import getpass
import os
import secrets
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import psycopg
import pytest
import sqlalchemy as sa

from perenne_db.configuration import Configuration
from perenne_db.contents import runs
from perenne_db.errors import StoreError
from perenne_db.store import Store
from tests.api.processes import Installation, answer
from tests.api.toy_sites import STUDY, reaches, toy_site
from tests.db.stores import ADMIN, SERVER, new_configuration, on_server, stored_run
from tests.faults.services import free_port, listening, program


@pytest.fixture
def database(toy, tmp_path):
    with new_configuration("postgresql", tmp_path / "home") as configuration:
        yield configuration


def set_default(configuration, setting):
    on_server(f"ALTER DATABASE {sa.make_url(configuration.database_url).database} SET {setting}")


def serve_a_busy_team(configuration):
    with toy_site(Store.open(configuration)) as site:
        client = site.client(site.serve(), site.token("analyst", "analyst"))

        def submit(scale):
            body = {"study": STUDY | {"scale": scale}, "label": "Clôture CO₂"}
            return answer(client.post("/runs", json=body), 202)["run"]

        def write(scale):  # From this process too, which shares no lock with the server.
            return stored_run(site.store, scr=scale)

        with ThreadPoolExecutor(8) as pool:
            sent, written = pool.map(submit, range(12)), pool.map(write, range(12))
            assert len({*written}) == 12
        for scale, run in enumerate(sent):
            done = reaches(site, run, status="succeeded")
            assert (done.metrics["scr"], done.label, done.attempts) == (
                125 * scale,
                "Clôture CO₂",
                1,
            )
        counting = {"query": "SELECT count(*) AS runs FROM runs"}
        assert answer(client.post("/sql", json=counting)) == [{"runs": 24}]
        assert runs.get_run(site.store, ADMIN, write(1)).metrics["own_funds"] == 0.1 + 0.2


def test_the_servers_defaults_change_nothing(database):
    set_default(database, "default_transaction_isolation = 'repeatable read'")
    set_default(database, "client_encoding = 'LATIN1'")
    set_default(database, "DateStyle = 'SQL, DMY'")
    set_default(database, "TimeZone = 'Europe/Paris'")
    set_default(database, "extra_float_digits = 0")
    serve_a_busy_team(database)


@contextmanager
def pgbouncer(configuration):
    """It pools transactions on four sessions, and signs in as a role that owns the database."""
    name, port = sa.make_url(configuration.database_url).database, free_port()
    role, password = f"perenne_test_{secrets.token_hex(6)}", secrets.token_hex(12)
    with psycopg.connect(SERVER) as server:
        host = "127.0.0.1" if server.info.host.startswith("/") else server.info.host
        target = f"host={host} port={server.info.port} user={role} password={password}"
    on_server(f"CREATE ROLE {role} LOGIN PASSWORD '{password}'")
    on_server(f"ALTER DATABASE {name} OWNER TO {role}")
    try:
        with tempfile.TemporaryDirectory() as folder:
            settings = Path(folder, "pgbouncer.ini")
            settings.write_text(
                f"[databases]\n{name} = {target}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n"
                f"listen_port = {port}\nunix_socket_dir =\nauth_type = any\n"
                "pool_mode = transaction\ndefault_pool_size = 4\nserver_round_robin = 1\n"
            )
            user = "nobody" if os.geteuid() == 0 else getpass.getuser()  # It refuses to be root.
            for path in (folder, settings):
                shutil.chown(path, user)
            command = [program("pgbouncer"), str(settings)]
            options = {"user": user} if os.geteuid() == 0 else {}
            with listening(command, port, Path(folder, "log"), **options):
                url = f"postgresql://{role}@127.0.0.1:{port}/{name}"
                yield dataclasses.replace(configuration, database_url=url)
    finally:
        on_server(f"DROP DATABASE {name} WITH (FORCE)")
        on_server(f"CREATE DATABASE {name}")
        on_server(f"DROP ROLE {role}")


def test_a_team_works_through_pgbouncer(database):
    set_default(database, "DateStyle = 'SQL, DMY'")
    with pgbouncer(database) as pooled:
        serve_a_busy_team(pooled)


def test_rounded_numbers_are_refused_where_exact_ones_cannot_be_asked_for(database):
    set_default(database, "extra_float_digits = 0")
    with pgbouncer(database) as pooled, pytest.raises(StoreError, match="extra_float_digits"):
        Store.open(pooled)


@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII"])
def test_a_database_that_is_not_utf_8_is_refused_at_start_up(tmp_path, encoding):
    name = f"perenne_test_{secrets.token_hex(6)}"
    on_server(f"CREATE DATABASE {name} ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0")
    try:
        url = sa.make_url(SERVER).set(database=name).render_as_string(hide_password=False)
        ran = Installation(Store(Configuration(tmp_path, url)), None).command(
            "serve", "--port", "0"
        )
    finally:
        on_server(f"DROP DATABASE {name} WITH (FORCE)")
    assert ran.returncode == 1
    assert f"encoding is {encoding}, and Perenne needs UTF8" in ran.stderr.decode()
