"""An admin points the workers at a Dask scheduler, and studies sent over HTTP go there."""

import json
import tomllib

import pytest

import perenne
from perenne.datasets import Source
from perenne_api.services import uploads
from perenne_api.services.calculation import on_cluster
from perenne_db.contents import runs
from tests.api.processes import answer
from tests.api.toy_sites import STUDY, reaches
from tests.db.stores import ADMIN, ANALYST
from tests.support import unavailable


def test_a_valuation_sent_over_http_is_calculated_on_the_admins_cluster(site, tmp_path):
    try:
        import distributed
    except ImportError:
        unavailable("dask.distributed is not installed")
    folder = tmp_path / "insurer"
    perenne.example(folder, policies=30, bonds=5)
    study = tomllib.loads((folder / "valuation.toml").read_text("utf-8"))
    for role, name in study["inputs"].items():
        if not name.startswith("builtin:"):
            stored = uploads.upload(site.store, ANALYST, Source.from_path(folder / name), role)
            study["inputs"][role] = stored.reference
    changes = {"scenarios.count": 16}
    body = json.loads(json.dumps({"study": study, "changes": changes}, default=str))
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        server = site.serve(PERENNE_SCHEDULER=cluster.scheduler_address)
        client = site.client(server, site.token("analyst", "analyst"))
        run = answer(client.post("/runs", json=body), 202)["run"]
        done = reaches(site, run, status="succeeded")
        assert cluster.workers[0].state.executed_count >= 1
    here = perenne.run(folder / "valuation.toml", changes)
    assert done.metrics["scr"] == pytest.approx(here.metrics["scr"], rel=1e-12)
    assert done.study["engine"]["scheduler"] is None


def test_a_cluster_that_is_down_is_tried_again_and_its_address_is_not_shown(site):
    address = "tcp://127.0.0.1:8786"  # The toy only says that it cannot reach it.
    server = site.serve(PERENNE_SCHEDULER=address)
    client = site.client(server, site.token("analyst", "analyst"))
    failed = reaches(
        site, answer(client.post("/runs", json={"study": STUDY}), 202)["run"], status="failed"
    )
    assert failed.attempts == 3
    assert failed.error == "the cluster could not be used; the worker's log says why"
    assert address in server.log.read_text()
    assert address not in str([failed, runs.get_log(site.store, ADMIN, failed.run)])


def test_both_sides_of_a_bridge_go_to_the_cluster_and_a_kind_without_an_engine_stays(toy):
    bridge = {"kind": "analysis_of_change"}
    bridge |= {side: {"study": STUDY} for side in ("opening", "closing")}
    sent = on_cluster(bridge, "tcp://127.0.0.1:1")
    for side in ("opening", "closing"):
        assert sent[side]["study"]["engine"] == {"scheduler": "tcp://127.0.0.1:1"}
    capital = {"kind": "capital", "charges": {"market": 80.0}}
    assert on_cluster(capital, "tcp://127.0.0.1:1") == capital


def test_an_address_that_is_no_schedulers_is_refused_at_start_up(site):
    ran = site.command("worker", PERENNE_SCHEDULER="scheduler:8786")
    assert (ran.returncode, b"PERENNE_SCHEDULER" in ran.stderr) == (2, True)
