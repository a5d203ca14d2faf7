"""Large uploads and answers stay out of the server's memory, and no one user holds up the rest."""

import io
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import anyio
import polars as pl
import psutil
import pytest

from perenne_api.http import turns
from perenne_db.accounts import users
from perenne_db.errors import Busy
from tests.api.processes import answer, until
from tests.api.toy_sites import toy_site
from tests.db.stores import ADMIN, AMOUNTS, know_toy, new_store

ENDLESS = "SELECT count(*) FROM range(1000000000000) t(n) WHERE n % 7 = 9 OR hash(n) = 1"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    home = tmp_path_factory.mktemp("heavy")
    with pytest.MonkeyPatch.context() as patch:
        know_toy(patch)
        with toy_site(new_store("sqlite", home, upload_memory_mb=700, sql_seconds=100)) as site:
            site.scratch = home / "tmp"
            site.scratch.mkdir()
            site.server = site.serve("--workers", "0", TMPDIR=str(site.scratch))
            site.process = psutil.Process(site.server.pid)
            site.analyst = site.client(site.server, site.token("analyst", "analyst"))
            yield site
            until(lambda: not list(site.scratch.iterdir()))


@contextmanager
def growing_by_less_than(site, megabytes):
    sizes, done = [site.process.memory_info().rss], threading.Event()

    def watch():
        while not done.wait(0.01):
            sizes.append(site.process.memory_info().rss)

    with ThreadPoolExecutor(1) as pool:
        pool.submit(watch)
        try:
            yield
        finally:
            done.set()
    assert max(sizes) - sizes[0] < megabytes * 1e6


def test_a_file_that_unpacks_too_far_or_kills_its_reader_is_refused(site):
    packed = io.BytesIO()
    pl.select(policy_id=pl.repeat("x" * 6000, 50_000)).write_parquet(packed, statistics=False)
    causes = {
        packed.getvalue(): "unpacks to more than the limit",
        b"toy_id,greedy\n": "needs more than the limit of 700 MB of memory",
        b"toy_id,fatal\n": "was stopped",
    }
    with growing_by_less_than(site, 50):
        for content, cause in causes.items():
            refusal = site.analyst.post("/datasets?name=x&filename=book.csv", content=content)
            assert answer(refusal, 422)["detail"].startswith(f"book.csv: {cause}")
    assert answer(site.analyst.post("/datasets?name=x", content=AMOUNTS), 201)["version"] == 1


def test_a_file_that_takes_too_long_to_read_is_refused(site):
    server = site.serve("--workers", "0", PERENNE_UPLOAD_SECONDS="0.5")
    client = site.client(server, site.token("other", "analyst"))
    refusal = answer(client.post("/datasets?name=x", content=b"toy_id,slow\n"), 422)
    assert "longer than the limit of 0.5 s" in refusal["detail"]
    assert psutil.Process(server.pid).children() == []


def test_an_upload_waits_on_disk(site):
    def body():
        yield from [bytes(1_000_000)] * 150
        until(lambda: sum(f.stat().st_size for f in site.scratch.glob("*/*")) > 149e6)

    with growing_by_less_than(site, 50):
        answer(site.analyst.post("/packs/verification", content=body()), 422)


@pytest.mark.parametrize("form", ["json", "csv", "parquet"])
def test_a_large_answer_is_streamed_whole(site, form):
    query = {"query": "SELECT n, repeat('é', 250) AS text FROM range(200000) t(n)"}
    with growing_by_less_than(site, 50):
        response = site.analyst.post(f"/sql?format={form}", json=query)
    read = {"json": pl.read_json, "csv": pl.read_csv, "parquet": pl.read_parquet}[form]
    rows = read(io.BytesIO(response.content))
    assert rows.equals(pl.select(n=pl.int_range(200_000), text=pl.lit("é" * 250)))


@pytest.mark.parametrize(
    "value",
    ["date 'infinity'", "timestamptz '-infinity'", "date '10000-01-01'", "date '0044-03-15 (BC)'"],
)
def test_a_date_that_no_calendar_has_gets_a_clear_error(site, value):
    refusal = answer(site.analyst.post("/sql", json={"query": f"SELECT {value} AS due"}), 422)
    assert (refusal["faults"][0]["column"], "1 to 9999" in refusal["detail"]) == ("due", True)


def test_the_ends_of_the_calendar_are_dates(site):
    query = "SELECT date '9999-12-31' AS last, date '0001-01-01' AS first, NULL::DATE AS none"
    expected = [{"last": "9999-12-31", "first": "0001-01-01", "none": None}]
    assert json.loads(site.analyst.post("/sql", json={"query": query}).content) == expected


def test_one_viewers_slow_queries_leave_sign_in_and_others_queries_free(site):
    users.add_user(site.store, ADMIN, "colleague", "viewer", ["life"], "a fictional password")
    viewer = site.client(site.server, site.token("viewer", "viewer"))

    def sandboxes():
        return [p for p in site.process.children() if "sandbox" in " ".join(p.cmdline())]

    with ThreadPoolExecutor(6) as pool:
        slow = [pool.submit(viewer.post, "/sql", json={"query": ENDLESS}) for _ in range(6)]
        try:
            for process in until(lambda: len(found := sandboxes()) >= 2 and found):
                process.suspend()  # They hold their places, and leave the processor to the test.
            body = {"name": "colleague", "password": "a fictional password"}
            token = answer(site.client(site.server).post("/tokens", json=body), 201)["token"]
            quick = site.client(site.server, token).post("/sql", json={"query": "SELECT 1 AS n"})
            assert answer(quick) == [{"n": 1}]
            assert (len(sandboxes()), any(request.done() for request in slow)) == (2, False)
        finally:
            while not all(request.done() for request in slow):
                with suppress(psutil.Error):
                    for process in sandboxes():
                        process.kill()
                time.sleep(0.05)


def test_a_caller_with_too_many_requests_waiting_is_told_to_come_back(monkeypatch):
    monkeypatch.setattr(turns, "MOST_WAITING", 1)
    waiting = turns.Turns()
    with waiting.counting("queries", "viewer"):
        assert anyio.run(waiting.take, "queries", "analyst", lambda: 1) == 1
        with pytest.raises(Busy):
            anyio.run(waiting.take, "queries", "viewer", lambda: 1)
    assert anyio.run(waiting.take, "queries", "viewer", lambda: 1) == 1
