"""The API over 10,000 stored runs while a valuation is under way, and SQL over ten million rows.

    python benchmarks/platform_api.py [POSTGRESQL_URL]

Without a URL it uses SQLite. The URL must be that of an empty database, which is left filled.
"""

import os
import random
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import httpx
import numpy as np
import polars as pl

from perenne import examples
from perenne.datasets import Dataset
from perenne.examples import ExampleOptions
from perenne.results import Check, Result
from perenne_api.services import studies
from perenne_db.access import DEFAULT_ENTITY, operator
from perenne_db.accounts import tokens, users
from perenne_db.configuration import Configuration
from perenne_db.contents import datasets, results
from perenne_db.evidence import audit, verification
from perenne_db.schema import now
from perenne_db.store import Store

RUNS, REQUESTS = 10_000, 300
EVERY_RUN = range(RUNS)
LARGE_RUNS, LARGE_ROWS, SMALL_ROWS = 10, 1_000_000, 1000
QUERIES = {
    "10 million rows in 10 runs": "SELECT run, sum(best_estimate) FROM policy_values GROUP BY run",
    "10 million rows in 10,000 runs": "SELECT year, avg(amount), count(*) FROM flows GROUP BY year",
    "one run's rows among 10,000": "SELECT sum(amount) FROM flows WHERE run = '{run}'",
    "400,000 metrics": "SELECT name, avg(value) FROM metrics GROUP BY name",
}


def fill(store: Store, numbers: range = EVERY_RUN) -> list[str]:
    """Each run has 40 metrics, 5 checks, a table, two shared inputs and one of its own.

    The first ten have a large table as well.
    """
    draws, actor, stored = np.random.default_rng(numbers.start), operator(), []
    identifiers = pl.int_range(LARGE_ROWS, eager=True).cast(pl.String)
    for number in numbers:
        documents = {"first": 1, "second": 2, "own": number}
        inputs = {
            role: datasets.Named(role, Dataset("made_up", role, document={role: value}))
            for role, value in documents.items()
        }
        request = results.Request(DEFAULT_ENTITY, {"kind": "made_up"}, inputs)
        flows = {"year": np.arange(SMALL_ROWS) % 50, "amount": draws.random(SMALL_ROWS)}
        tables = {"flows": pl.DataFrame(flows)}
        if number < LARGE_RUNS:
            values = {"policy_id": identifiers, "best_estimate": draws.random(LARGE_ROWS)}
            tables["policy_values"] = pl.DataFrame(values)
        metrics = {f"metric_{n}": draws.random() for n in range(40)}
        result = Result(metrics, tables, [Check(f"check_{n}", True, {"gap": 0}) for n in range(5)])
        stored.append(
            results.save_run(store, actor, request, results.Outcome(result, now(), "", ""))
        )
    return stored


def queue_valuations(store: Store, folder: Path) -> None:
    """More than the worker can finish while requests are timed."""
    files = examples.example_files(ExampleOptions(policies=100_000, bonds=2000), ["valuation"])
    examples.write(files, folder)
    request = studies.from_file(store, operator(), folder / "valuation.toml")
    for _ in range(100):
        results.enqueue(store, operator(), request)


@contextmanager
def serving(folder: Path, url: str | None) -> Iterator[str]:
    """The address of a server on the store in `folder`."""
    variables = os.environ | {
        "PERENNE_HOME": str(folder / "home"),
        "PERENNE_DATABASE_URL": url or "",
    }
    log = folder / "server.log"
    command = [sys.executable, "-m", "perenne_api.cli", "serve", "--port", "0"]
    with log.open("w") as file, subprocess.Popen(command, env=variables, stderr=file) as server:
        try:
            while not (address := re.search(r"http://127[\d.:]+", log.read_text())):
                assert server.poll() is None, log.read_text()
                time.sleep(0.2)
            yield address[0]
        finally:
            server.terminate()


def reader(store: Store, address: str) -> httpx.Client:
    name = f"reader{users.list_users(store, operator()).total}"
    users.add_user(store, operator(), name, "viewer")
    headers = {"Authorization": f"Bearer {tokens.issue(store, operator(), name, 1).token}"}
    return httpx.Client(base_url=f"{address}/api/v1", headers=headers, timeout=60, trust_env=False)


def timed(client: httpx.Client, method: str, path: str, body: object = None) -> float:
    start = time.perf_counter()
    client.request(method, path, json=body).raise_for_status()
    return time.perf_counter() - start


def measure(client: httpx.Client, stored: list[str]) -> None:
    def count(status: str) -> int:
        return client.get("/runs", params={"status": status, "kind": "valuation"}).json()["total"]

    deadline = time.monotonic() + 300
    while not count("succeeded"):  # The first one compiles.
        assert time.monotonic() < deadline, "no valuation has succeeded"
        time.sleep(1)
    choose = random.Random(1)
    paths = {
        "List runs": lambda: "/runs",
        "List runs, any page": lambda: f"/runs?offset={choose.randrange(RUNS)}",
        "List runs by review": lambda: "/runs?review=approved",
        "Read a run": lambda: f"/runs/{choose.choice(stored)}",
    }
    for title, path in paths.items():
        times = [1000 * timed(client, "GET", path()) for _ in range(REQUESTS)]
        median, slow = np.percentile(times, [50, 95])
        print(f"{title}: median {median:.0f} ms, 95th percentile {slow:.0f} ms")
    assert count("queued"), "the worker ran out of work while requests were timed"


def main(folder: Path, url: str | None) -> None:
    with Store.open(Configuration(folder / "home", url)) as store:
        if audit.list_events(store, operator()).total:
            sys.exit("The database is not empty.")
        start = time.perf_counter()
        stored = fill(store)
        print(f"Stored {RUNS:,} runs in {time.perf_counter() - start:.0f} s")
        with serving(folder, url) as address, reader(store, address) as client:
            for title, text in QUERIES.items():
                body = {"query": text.format(run=stored[RUNS // 2])}
                times = [timed(client, "POST", "/sql", body) for _ in range(5)]
                median = statistics.median(times)
                print(f"SQL over HTTP, {title}: {median:.2f} s (the first, {times[0]:.2f} s)")
            queue_valuations(store, folder)
            measure(client, stored)
        start = time.perf_counter()
        assert verification.verify(store, operator()).verified
        print(f"Verified the whole store in {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), sys.argv[1] if sys.argv[1:] else None)
