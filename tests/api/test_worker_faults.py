"""Real servers and workers, killed, frozen, cut off and overloaded."""

import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa

from perenne_db.contents import queue
from perenne_db.evidence import audit
from tests.api.processes import answer
from tests.api.toy_sites import STUDY, open_gate, reaches, submit, toy_site
from tests.db.stores import ADMIN, AMOUNTS, ANALYST, DATABASES, new_store, on_server

on_postgresql = pytest.mark.parametrize("site", ["postgresql"], indirect=True)
on_sqlite = pytest.mark.parametrize("site", ["sqlite"], indirect=True)


@pytest.fixture(params=DATABASES)
def site(request, toy, tmp_path):
    with toy_site(new_store(request.param, tmp_path, lease_seconds=2)) as site:
        yield site


@on_postgresql
def test_a_killed_workers_run_is_taken_up_again_and_a_late_worker_publishes_nothing(site):
    first, run = site.start("worker"), submit(site, gate="gate")
    reaches(site, run, stage="Waiting")
    first.kill()
    second = site.start("worker")
    reaches(site, run, stage="Waiting", attempts=2)
    with site.store.writing():  # Frozen between two transactions; its calculator carries on.
        second.send_signal(signal.SIGSTOP)
    third = site.start("worker")
    reaches(site, run, stage="Waiting", attempts=3)
    open_gate(site)
    assert reaches(site, run, status="succeeded").metrics["scr"] == 125
    (ending,) = audit.list_events(site.store, ADMIN, action="run.succeeded").items
    assert ending.actor.endswith(f":{third.pid}")
    third.terminate()
    assert third.wait() == 0
    second.send_signal(signal.SIGCONT)
    reaches(site, submit(site), status="succeeded")


@on_sqlite
def test_a_server_that_is_stopped_or_killed_in_mid_run_finishes_it_when_restarted(site):
    token, server = site.token("analyst", "analyst"), site.serve()
    body = {"study": STUDY | {"gate": "gate"}}
    run = answer(site.client(server, token).post("/runs", json=body), 202)["run"]
    reaches(site, run, stage="Waiting")
    server.terminate()
    assert server.wait() == 0
    reaches(site, run, status="queued", attempts=0)
    server = site.serve()
    reaches(site, run, stage="Waiting")
    server.kill()
    client = site.client(site.serve(), token)
    reaches(site, run, attempts=2)
    open_gate(site)
    assert answer(client.get(f"/runs/{run}?wait=60"))["metrics"]["own_funds"] == 250


@on_postgresql
def test_a_run_and_the_server_outlive_the_loss_of_the_database(site):
    client = site.client(site.serve(), site.token("analyst", "analyst"))
    run = submit(site, gate="gate")
    reaches(site, run, stage="Waiting")
    name = sa.make_url(site.store.configuration.database_url).database
    on_server(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
    drop = "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = %s"
    assert on_server(drop, name) >= 2
    open_gate(site)
    assert "database did not answer" in answer(client.get("/runs"), 503)["detail"]
    answer(client.get(client.base_url.join("/health")), 503)
    on_server(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
    assert answer(client.get(f"/runs/{run}?wait=60"))["status"] == "succeeded"


@on_sqlite
def test_a_failed_write_is_tried_again_and_never_half_stored(site):
    client = site.client(site.serve(), site.token("analyst", "analyst"))
    folder = site.store.files.folder
    # A plain file where a folder should be fails every write, even root's.
    blocks = [folder / f"{n:02x}" for n in range(256) if not (folder / f"{n:02x}").exists()]
    held = {path: path.read_bytes() for path in folder.rglob("*.parquet")}
    for block in blocks:
        block.touch()
    refusal = client.post("/datasets?name=more&kind=toy_amounts", content=AMOUNTS + b"D,1\n")
    assert "nothing was stored" in answer(refusal, 503)["detail"]
    failed = reaches(site, submit(site), status="failed")
    assert (failed.attempts, failed.metrics, failed.tables) == (3, {}, {})
    assert "could not be read or written" in failed.error
    assert all(path.read_bytes() == content for path, content in held.items())
    for block in blocks:
        block.unlink()
    reaches(site, submit(site), status="succeeded")


@on_sqlite
def test_a_worker_outlives_cancellations_faults_and_crashes(site):
    site.start("worker")
    for behaviour in ("", "deaf"):
        run = submit(site, gate="never", behaviour=behaviour)
        reaches(site, run, stage="Waiting", progress=0.5)
        queue.cancel(site.store, ANALYST, run)
    wrong = reaches(site, submit(site, valuation_date="2026-12-31"), status="failed")
    assert (wrong.attempts, wrong.faults[0].column) == (1, "toy.year")
    assert (
        "a mistake in the model"
        in reaches(site, submit(site, behaviour="bug"), status="failed").error
    )
    assert "code 9" in reaches(site, submit(site, behaviour="crash"), status="failed").error
    reaches(site, submit(site), status="succeeded")


def test_two_hundred_runs_from_twenty_clients_each_end_once(site):
    server = site.serve()
    if not site.store.embedded:
        site.start("worker")
    clients = [site.client(server, site.token(f"analyst{n}", "analyst")) for n in range(20)]

    def send(number):
        accepted = {}
        for scale in [*range(10 * number, 10 * number + 10), 10 * number]:  # The first, twice.
            body, key = {"study": STUDY | {"scale": scale}}, {"Idempotency-Key": str(scale)}
            response = clients[number].post("/runs", json=body, headers=key)
            accepted[answer(response, 202)["run"]] = scale
        return accepted

    with ThreadPoolExecutor(20) as pool:
        accepted = {run: scale for part in pool.map(send, range(20)) for run, scale in part.items()}
    assert len(accepted) == 200
    for run, scale in accepted.items():
        assert reaches(site, run, status="succeeded").metrics["scr"] == 125 * scale
