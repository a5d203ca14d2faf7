"""Pages of the workspace with 10,000 runs stored, one of them a valuation of a million contracts.

    python benchmarks/web.py [POSTGRESQL_URL]

Without a URL it uses SQLite. The URL must be that of an empty database, which is left filled.
"""

import datetime
import random
import sys
import tempfile
from pathlib import Path

import httpx
import numpy as np
from platform_api import RUNS, fill, serving, timed

from perenne import examples
from perenne.examples import ExampleOptions
from perenne_api.services import studies
from perenne_api.services.closings import preparing, running
from perenne_api.web.sessions import SESSION
from perenne_api.web.visit import PAGE_ROWS
from perenne_db.access import DEFAULT_ENTITY, Actor, operator
from perenne_db.accounts import tokens, users
from perenne_db.configuration import Configuration
from perenne_db.contents import runs
from perenne_db.evidence import audit
from perenne_db.store import Store

CONTRACTS, REQUESTS, TARGET_MS = 1_000_000, 20, 300
MARCH = datetime.date(2026, 3, 31)
CLOSING = f"/closings/{DEFAULT_ENTITY}/{MARCH}"
REVIEWER = Actor("reviewer", "reviewer", (DEFAULT_ENTITY,))


def closings(store: Store, folder: Path) -> list[str]:
    """Two valuations, the first approved. No page's size depends on the number of scenarios."""
    options = ExampleOptions(policies=CONTRACTS, bonds=2000)
    examples.write(examples.example_files(options, ["valuation"]), folder)
    stored = []
    for tax in (0.25, 0.3):
        changes = {"scenarios.count": 32, "assumptions.tax.corporate": tax}
        request = studies.from_file(store, operator(), folder / "valuation.toml", changes)
        stored.append(studies.run_now(store, operator(), request))
        runs.review_run(store, operator(), stored[-1], "submit")
    runs.review_run(store, REVIEWER, stored[0], "approve")
    return stored


def next_closing(store: Store, folder: Path) -> None:
    """A quarter later, on other contracts and with its stresses, as its reviewer finds it."""
    options = ExampleOptions(policies=CONTRACTS, bonds=2000, date=MARCH)
    examples.write(examples.example_files(options, ["valuation"]), folder)
    where = (store, operator(), MARCH)
    preparing.open_closing(*where)
    preparing.load_study(*where, folder / "valuation.toml", {"scenarios.count": 32})
    running.run_now(*where, ["valuation", "sensitivities"])


def measure(client: httpx.Client, first: str, second: str) -> None:
    run, draw = f"/runs/{first}", random.Random(1).randint
    contracts, pages = f"{run}/tables/policy_values", CONTRACTS // PAGE_ROWS
    paths = {
        "Home": lambda: "/",
        "Closings": lambda: "/closings",
        **{
            f"A closing: {page or 'checklist'}": lambda page=page: f"{CLOSING}/{page}".rstrip("/")
            for page in ("", "inputs", "studies/valuation", "answers", "paper", "review")
        },
        "Runs, any page": lambda: f"/runs?page={draw(1, RUNS // PAGE_ROWS)}",
        "Runs, searched": lambda: f"/runs?search={draw(10, 99)}",
        "Review queue": lambda: "/reviews",
        "Audit trail, any page": lambda: f"/audit?page={draw(1, RUNS // PAGE_ROWS)}",
        "The runs that used a dataset": lambda: f"/data/{DEFAULT_ENTITY}/first@1/lineage",
        "Report": lambda: run,
        "A shock": lambda: f"{run}/trace/spread",
        "Contracts, any page": lambda: f"{contracts}?page={draw(1, pages)}",
        "Contracts, sorted": lambda: f"{contracts}?sort=-best_estimate&page={draw(1, pages)}",
        "Contracts, searched": lambda: f"{contracts}?search={draw(1000, 9999)}",
        "Contracts of a segment": lambda: f"{run}/contracts?segment=unit_linked&page={draw(1, 99)}",
        "One contract, with its input row": lambda: f"{run}/contract?id=P{draw(1, CONTRACTS):08}",
        "Input file, any page": lambda: f"/data/{DEFAULT_ENTITY}/policies@1?page={draw(1, pages)}",
        "Copy of a run": lambda: f"{run}/copy",
        "Assumptions form": lambda: "/assumptions?from=assumptions@1",
        "Comparison": lambda: f"/compare?run={first}&run={second}",
        "SQL editor": lambda: "/sql",
    }
    for title, path in paths.items():
        cold, *times = (1000 * timed(client, "GET", path()) for _ in range(REQUESTS + 1))
        median, slow = np.percentile(times, [50, 95])
        verdict = "" if slow <= TARGET_MS else f"; over {TARGET_MS} ms"
        figures = f"median {median:.0f} ms, 95th percentile {slow:.0f} ms, the first {cold:.0f} ms"
        print(f"{title}: {figures}{verdict}", flush=True)


def main(folder: Path, url: str | None) -> None:
    with Store.open(Configuration(folder / "home", url)) as store:
        if audit.list_events(store, operator()).total:
            sys.exit("The database is not empty.")
        fill(store)
        stored = closings(store, folder)
        next_closing(store, folder / "march")
        users.add_user(store, operator(), REVIEWER.name, REVIEWER.role)
        cookies = {SESSION: tokens.issue(store, operator(), REVIEWER.name, 1).token}
    with (
        serving(folder, url) as address,
        httpx.Client(base_url=address, cookies=cookies, timeout=60, trust_env=False) as client,
    ):
        measure(client, *stored)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), sys.argv[1] if sys.argv[1:] else None)
