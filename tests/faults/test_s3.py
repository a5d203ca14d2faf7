"""Files on S3, which moto plays on loopback, behind a relay that a test can cut."""

import dataclasses
import importlib.util
import socket
import sys
import threading
from contextlib import suppress

import httpx
import pytest

from perenne_db.configuration import Configuration, Limits
from perenne_db.contents import runs
from perenne_db.errors import StoreError
from perenne_db.evidence import verification
from perenne_db.sql.query import query
from perenne_db.store import Store
from tests.api.processes import answer, until
from tests.api.toy_sites import open_gate, reaches, submit, toy_site
from tests.db.stores import ADMIN, AMOUNTS, flip_a_byte, stored_run
from tests.faults.services import free_port, listening
from tests.support import unavailable


class Relay:
    """Passes connections on to a port, or drops them while it is `cut`."""

    def __init__(self, port):
        self.target, self.cut = ("127.0.0.1", port), False
        self.listener = socket.create_server(("127.0.0.1", 0))
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self):
        with suppress(OSError):
            while True:
                near, far = self.listener.accept()[0], socket.create_connection(self.target)
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self.carry, args=ends, daemon=True).start()

    def carry(self, source, target):
        with source, suppress(OSError):
            while (chunk := source.recv(65536)) and not self.cut:
                target.sendall(chunk)
            target.shutdown(socket.SHUT_RDWR)


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    if not all(map(importlib.util.find_spec, ("moto", "s3fs"))):
        unavailable("moto or s3fs is not installed")
    port, folder = free_port(), tmp_path_factory.mktemp("moto")
    with pytest.MonkeyPatch.context() as patch:
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN"):
            patch.setenv(name, "fictional")
        for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
            patch.setenv(name, str(folder / "absent"))
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        patch.setenv("NO_PROXY", "127.0.0.1")
        command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
        with listening(command, port, folder / "log"):
            httpx.put(
                f"http://127.0.0.1:{port}/insurer", trust_env=False, timeout=60
            ).raise_for_status()
            relay = Relay(port)
            with relay.listener:
                patch.setenv(
                    "AWS_ENDPOINT_URL", f"http://127.0.0.1:{relay.listener.getsockname()[1]}"
                )
                yield relay


@pytest.fixture
def configuration(s3, toy, tmp_path):
    s3.cut = False
    return Configuration(tmp_path, None, f"s3://insurer/{tmp_path.name}", Limits(lease_seconds=2))


def test_runs_wait_out_an_outage_and_requests_say_so(s3, configuration):
    with toy_site(Store.open(configuration)) as site:
        server = site.serve()
        client = site.client(server, site.token("analyst", "analyst"))
        caught, waiting = submit(site, gate="gate"), submit(site)
        reaches(site, caught, stage="Waiting")
        s3.cut = True
        open_gate(site)
        refusal = answer(client.post("/datasets?name=more", content=AMOUNTS + b"D,1\n"), 503)
        assert "nothing was stored" in refusal["detail"]
        assert answer(client.get(f"{server.url}/ready"), 503)["checks"]["files"] != "ok"
        until(lambda: server.log.read_text().count("the file store cannot be used") >= 2)
        assert answer(client.get(f"/runs/{caught}"))["status"] == "queued"
        s3.cut = False
        done = [reaches(site, run, status="succeeded") for run in (caught, waiting)]
        assert [(run.attempts, run.metrics["scr"]) for run in done] == [(2, 125), (1, 125)]
        log = [line.message for line in runs.get_log(site.store, ADMIN, caught).items]
        assert "Queued again: the file store did not answer" in log


def test_a_cached_copy_that_is_damaged_is_fetched_again(configuration):
    total = "SELECT sum(best_estimate) FROM policy_values"
    with Store.open(configuration) as store:
        stored_run(store)
        assert not store.files.folder.exists()
        assert query(store, ADMIN, total).item() == 31
        (cached,) = store.files.folder.rglob("*.parquet")
        flip_a_byte(cached)
        assert query(store, ADMIN, total).item() == 31
        assert verification.verify(store, ADMIN).verified
        assert cached.stem in store.files.written_before(2e10, ())
        store.files.remove(cached.stem)
        with pytest.raises(StoreError, match="missing"):
            query(store, ADMIN, total)
    for elsewhere in (None, "s3://insurer/another"):
        with pytest.raises(StoreError, match="own files"):
            Store.open(dataclasses.replace(configuration, files_url=elsewhere))
