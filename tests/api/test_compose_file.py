"""What can be shown of docker-compose.yml without a Docker engine."""

import json
import os
import re
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import psycopg
import pytest
import sqlalchemy as sa
import yaml

from perenne_db.configuration import Configuration
from perenne_db.operations import backups
from perenne_db.store import Store
from tests.api.processes import PERENNE, answer, environment, installation
from tests.db.stores import ADMIN, execute, new_store, stored_run
from tests.support import unavailable

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]


def test_the_services_start_in_order_with_their_volumes_and_no_built_in_secret():
    assert SERVICES["migrate"]["depends_on"] == {"postgres": {"condition": "service_healthy"}}
    for name in ("api", "worker"):
        migrated = {"migrate": {"condition": "service_completed_successfully"}}
        assert SERVICES[name]["depends_on"] == migrated
        assert SERVICES[name]["volumes"] == [
            f"files:{SERVICES[name]['environment']['PERENNE_HOME']}"
        ]
    for name, service in SERVICES.items():
        assert ("healthcheck" in service) == (name != "migrate")
        for source in (volume.split(":")[0] for volume in service["volumes"]):
            assert source in COMPOSE["volumes"] or (ROOT / source).is_file()
        passwords = [value for key, value in service["environment"].items() if "PASSWORD" in key]
        assert passwords
        assert all(re.match(r"\$\{PERENNE_\w+_PASSWORD:\?", value) for value in passwords)
        assert service["cap_drop"] == ["ALL"]
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))


def test_the_image_copies_what_the_wheel_is_built_from():
    copied = {
        name
        for line in re.findall(r"^COPY (?!--)(.*) \S+$", (ROOT / "Dockerfile").read_text(), re.M)
        for name in line.split()
    }
    admitted = {line[1:] for line in (ROOT / ".dockerignore").read_text().split() if line[0] == "!"}
    assert (
        copied == admitted >= {"api", "db", "domain", "migrations", "pyproject.toml", "README.md"}
    )
    assert all((ROOT / name).exists() for name in copied)


def filled(service):
    """A service's variables, with each password being its own variable's name."""
    given = SERVICES[service]["environment"]
    return {key: re.sub(r"\$\{(\w+):\?.*\}", r"\1", value) for key, value in given.items()}


@pytest.fixture
def port():
    """A new PostgreSQL server on loopback, set up as its image would from the compose file."""
    programs = next(iter(sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)), None)
    if programs is None:
        unavailable("PostgreSQL's server is not installed")
    user = "postgres" if os.geteuid() == 0 else None
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(program, *arguments, **more):
            variables = filled("postgres") | {"PGDATA": f"{folder}/data", "PGHOST": folder}
            more |= {"env": variables | {"PGPORT": str(port)}, "user": user, "cwd": folder}
            subprocess.run([programs / program, *arguments], check=True, text=True, **more)

        Path(folder, "password").write_text(filled("postgres")["POSTGRES_PASSWORD"])
        access = ("--auth-local=trust", "--auth-host=scram-sha-256", "--pwfile=password")
        run("initdb", "--no-sync", "--username=postgres", *access)
        run("pg_ctl", "start", "-l", "log", "-o", f"-h 127.0.0.1 -k {folder} -F")
        try:
            for volume in SERVICES["postgres"]["volumes"][1:]:
                script = (ROOT / volume.split(":")[0]).read_text()
                run("psql", "--username=postgres", "-v", "ON_ERROR_STOP=1", input=script)
            yield port
        finally:
            run("pg_ctl", "stop", "-m", "immediate")


def configuration_of(service, port, home):
    given = filled(service)
    url = sa.make_url(given["PERENNE_DATABASE_URL"])
    url = url.set(host="127.0.0.1", port=port, password=given["PGPASSWORD"])
    return Configuration(home, url.render_as_string(hide_password=False))


def test_the_same_commands_work_as_plain_processes_and_none_is_a_superuser(tmp_path, port):
    configuration = configuration_of("api", port, tmp_path)
    assert configuration == configuration_of("worker", port, tmp_path)
    with Store(configuration) as store, installation(store) as site:
        path = f"{Path(PERENNE[0]).parent}{os.pathsep}{os.environ['PATH']}"
        variables = environment(configuration) | {"PATH": path, "no_proxy": "127.0.0.1"}
        owner = environment(configuration_of("migrate", port, tmp_path))
        subprocess.run([*PERENNE, *SERVICES["migrate"]["command"]], env=owner, check=True)
        with store.reading() as connection:
            powers = "rolsuper OR rolcreaterole OR rolcreatedb"
            roles = f"SELECT rolname, {powers} FROM pg_roles WHERE rolcanlogin"
            assert dict(connection.exec_driver_sql(roles).all()) == {
                "postgres": True,
                "perenne_owner": False,
                "perenne": False,
            }
        with pytest.raises(sa.exc.ProgrammingError, match="must be owner"):
            execute(store, "DROP TRIGGER audit_events_are_final ON audit_events")
        password = filled("postgres")["POSTGRES_PASSWORD"]
        with pytest.raises(psycopg.OperationalError, match="authentication failed"):
            psycopg.connect(host="127.0.0.1", port=port, user="postgres", password=password)
        with new_store("sqlite", tmp_path / "earlier") as earlier:
            stored_run(earlier)
            with (tmp_path / "backup.zip").open("wb") as file:
                backups.back_up(earlier, ADMIN, file)
        backups.restore(store, ADMIN, tmp_path / "backup.zip")
        site.start(*SERVICES["worker"]["command"])
        # The container's every address and fixed port become loopback and a free port.
        serve, *options = SERVICES["api"]["command"]
        server = site.serve(*(option.replace("0.0.0.0", "127.0.0.1") for option in options))
        assert serve == "serve"
        for name in ("api", "worker"):
            _, *check = (
                part.replace("http://127.0.0.1:8000", server.url)
                for part in SERVICES[name]["healthcheck"]["test"]
            )
            subprocess.run(check, env=variables, check=True, capture_output=True)
        added = subprocess.check_output(
            [*PERENNE, "user", "add", "first", "--role", "admin", "--json"], env=variables
        )
        client = site.client(server, json.loads(added)["token"])
        study = {"kind": "capital", "charges": {"market": 80.0, "operational": 5.0}}
        run = answer(client.post("/runs", json={"study": study}), 202)["run"]
        assert answer(client.get(f"/runs/{run}?wait=60"))["metrics"]["scr"] == 85
