"""Metrics, heartbeats, quotas and the log."""

import logging
import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest
import sqlalchemy as sa
from prometheus_client.parser import text_string_to_metric_families

from perenne_api.operations.logs import Discreet
from perenne_db.accounts import users
from perenne_db.contents import datasets, queue, results, runs
from perenne_db.errors import OverQuota
from perenne_db.operations import controls, quotas, totals, workers
from tests.api.processes import answer, installation, until
from tests.db.stores import ADMIN, ANALYST, REVIEWER, execute, request
from tests.oversight.holdings import api, portfolio, valued
from tests.web.sites import landed, site_on, text

STUDY = {"study": {"kind": "capital", "charges": {"market": 80.0}}}


def samples(response):
    assert response.headers["Content-Type"].startswith("text/plain; version=0.0.4")
    families = text_string_to_metric_families(response.text)
    return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}


def test_the_metrics_count_the_store_and_name_nobody(store):
    run = valued(store)
    results.enqueue(store, ANALYST, request())
    users.add_user(store, ADMIN, "somebody", "viewer", ["life"])
    workers.Heartbeat(store, "worker:lost").beat()
    execute(store, "UPDATE workers SET seen = seen - 100")
    older = workers.Heartbeat(store, "worker:older")
    older.row["source_hash"] = "0" * 64
    older.beat(run)
    with site_on(store) as site:
        api(site, "somebody", "GET", f"/runs/{run}")
        site.send(None, "POST", "/api/v1/tokens", json={"name": "somebody", "password": ""})
        site.get(None, "/ZK-1001")
        response = site.get(None, "/metrics")
    found = {
        (name.removeprefix("perenne_"), *labels): v
        for (name, *labels), v in samples(response).items()
    }
    ones = ["workers_alive", "workers_busy", "workers_silent", "workers_of_another_engine"]
    assert [found[name,] for name in [*ones, "database_up", "failed_sign_ins"]] == [1] * 6
    assert [found["runs", status] for status in ("succeeded", "queued", "failed")] == [1, 1, 0]
    assert found["http_requests_total", "GET", "/api/v1/runs/{run}", "200"] == 1
    assert found["queue_wait_seconds",] > 0
    assert found["stored_bytes",] == sum(
        p.stat().st_size for p in store.files.folder.rglob("*.parquet")
    )
    assert not re.search(f"somebody|life|{run}|ZK-|worker:", response.text)
    manual = (Path(__file__).parents[2] / "docs" / "monitoring.md").read_text("utf-8")
    assert set(re.findall(r"`(perenne_\w+)`", manual)) <= set(
        re.findall(r"# TYPE (\w+)", response.text)
    )


def test_the_metrics_can_need_a_token_and_outlast_the_database(embedded, monkeypatch):
    def down(_):
        raise sa.exc.OperationalError("", {}, Exception())

    monkeypatch.setenv("PERENNE_METRICS_TOKEN", "for the scraper")
    monkeypatch.setattr(totals, "totals", down)
    with site_on(embedded) as site:
        assert site.get(None, "/metrics").status_code == 401
        response = site.get(None, "/metrics", headers={"Authorization": "Bearer for the scraper"})
    assert samples(response)["perenne_database_up",] == 0


def test_a_real_server_lists_its_worker_and_logs_users_but_no_contract_or_query(embedded, perenne):
    run = valued(embedded)
    assert "No workers" in perenne("workers", code=1)
    with installation(embedded) as site:
        server, token = site.serve(), site.token("chief@insurer.example", "admin")
        client = site.client(server, token)
        (worker,) = until(lambda: answer(client.get("/workers")))
        assert (worker["alive"], worker["same_engine"], worker["run"]) == (True, True, None)
        assert worker["name"] in perenne("workers")
        client.cookies["perenne_session"] = token
        assert worker["name"] in client.get(f"{server.url}/installation").text
        secret = "FROM policy_values WHERE policy_id = 'ZK-1001'"
        answer(client.post("/sql", json={"query": secret}))
        client.get(f"{server.url}/sql", params={"query": secret + " AND"})
        client.get(f"{server.url}/runs/{run}/tables/policy_values?search=ZK-1001")
        client.get("/runs/ZK-1001"), client.get("/ZK-1001")
        server.terminate()
        server.wait()
    log = server.log.read_text()
    assert "127.0.0.1 chief@insurer.example POST /api/v1/sql 200" in log
    assert f"chief@insurer.example GET /runs/{run}/tables/policy_values 200" in log
    assert not re.search("ZK-|FROM|prn_", log)
    assert workers.heard(embedded) == []


def test_an_exception_is_logged_with_its_place_and_without_its_values():
    number = "-".join(["ZK", "1001"])
    try:
        try:
            Path("/no/such/folder").read_bytes()
        except OSError:
            float(number)
    except ValueError as error:
        raised = (ValueError, error, error.__traceback__)
    record = logging.LogRecord("perenne", logging.ERROR, "", 0, "failed", (), raised)
    assert number in logging.Formatter().format(record)
    written = Discreet().format(record)
    assert re.search(r"(?s)No such file.*float\(number\).*ValueError$", written)
    assert number not in written


def test_many_submissions_at_once_cannot_pass_a_quota(store):
    users.add_user(store, ADMIN, "reviewer", "reviewer")
    controls.set_controls(store, ADMIN, {"unfinished_runs": 2})
    controls.set_controls(store, ADMIN, {"unfinished_runs": 3}, "reviewer")
    key = results.Idempotency("first", "digest")
    first = results.enqueue(store, ANALYST, request(), key)

    def submit(actor):
        with suppress(OverQuota):
            results.enqueue(store, actor, request())

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(submit, [ANALYST, REVIEWER] * 5))
    assert [
        runs.list_runs(store, ADMIN, author=name).total for name in ("analyst", "reviewer")
    ] == [2, 3]
    assert results.enqueue(store, ANALYST, request(), key) == first
    queue.cancel(store, ANALYST, first)
    assert results.enqueue(store, ANALYST, request()) != first


def test_storage_counts_a_users_own_files_once_and_stops_uploads_and_runs(site, perenne):
    store = site.store
    valued(store)
    datasets.save(store, ANALYST, "copy", portfolio())
    size = sum(path.stat().st_size for path in store.files.folder.rglob("*.parquet")) / 1e6
    assert quotas.usage(store, ANALYST, "analyst")["storage_mb"] == quotas.Use(size, None)
    landed(site.post("admin", "/users/analyst", {"quotas": "yes", "storage_mb": str(size)}))
    with pytest.raises(OverQuota, match="used up"):
        datasets.save(store, ANALYST, "more", portfolio(reserve=1.0))
    assert "used up" in answer(api(site, "analyst", "POST", "/runs", json=STUDY), 409)["detail"]
    answer(api(site, "reviewer", "POST", "/runs", json=STUDY), 202)
    assert "Storage, in megabytes" in text(site.get("analyst", "/account"))
    assert "storage_mb" in perenne("controls", "--user", "analyst", "storage_mb=none")
    answer(api(site, "analyst", "POST", "/runs", json=STUDY), 202)
    assert (
        api(site, "admin", "PATCH", "/users/analyst/quotas", json={"token_days": 1}).status_code
        == 422
    )
