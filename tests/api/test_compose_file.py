"""What can be shown of docker-compose.yml without a Docker engine."""

import json
import os
import re
import subprocess
from pathlib import Path

import yaml

from perenne_db.store import Store
from tests.api.processes import PERENNE, answer, environment, installation
from tests.db.stores import new_configuration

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
        assert {volume.split(":")[0] for volume in service["volumes"]} <= COMPOSE["volumes"].keys()
        (password,) = (value for key, value in service["environment"].items() if "PASSWORD" in key)
        assert password.startswith("${PERENNE_POSTGRES_PASSWORD:?")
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


def test_the_same_commands_and_health_checks_work_as_plain_processes(tmp_path):
    with (
        new_configuration("postgresql", tmp_path) as configuration,
        Store(configuration) as store,
        installation(store) as site,
    ):
        path = f"{Path(PERENNE[0]).parent}{os.pathsep}{os.environ['PATH']}"
        variables = environment(configuration) | {"PATH": path, "no_proxy": "127.0.0.1"}
        assert site.start(*SERVICES["migrate"]["command"]).wait() == 0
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
