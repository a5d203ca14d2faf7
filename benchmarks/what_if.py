"""A what-if through the workspace, from sending the form to having the page with its answer.

    python benchmarks/what_if.py [POLICIES [SCENARIOS]]

By default 100,000 policies, 2,000 bonds and 1,000 scenarios over 50 years. The server and its
worker are real processes. The first what-if warms the worker, and is shown apart.
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

import httpx
from platform_api import serving, timed

from perenne import examples
from perenne.examples import ExampleOptions
from perenne_api.services import studies
from perenne_api.web.sessions import SESSION, proof
from perenne_db.access import operator
from perenne_db.accounts import tokens, users
from perenne_db.configuration import Configuration
from perenne_db.store import Store

REPEATS, TARGET_SECONDS = 3, 3.0
QUESTIONS = {
    "An assumption": {"change.0.what": "all.fee", "change.0.value": "0.8%"},
    "The allocation": {"share": "3", "sold": "bonds", "bought": "equity"},
    "Equities": {"move.equity": "-25"},
    "Rates": {"move.rates": "-50"},
    "A combined stress": {"stress": "combined_crisis"},
    "Two changes, so two SCRs": {"move.rates": "-50", "move.equity": "-25"},
}


def answered(client: httpx.Client, path: str, form: dict[str, str]) -> float:
    """As the browser does, it asks again each second if the first page has no answer yet."""
    start = time.perf_counter()
    page = client.post(path, data=form, follow_redirects=True).raise_for_status()
    while " data-live" in page.text:
        time.sleep(1)
        page = client.get(page.url)
    assert "Ratio of the what-if" in page.text, page.text
    return time.perf_counter() - start


def main(folder: Path, policies: int = 100_000, scenarios: int = 1000) -> None:
    options = ExampleOptions(policies=policies, bonds=max(20, policies // 50))
    examples.write(examples.example_files(options, ["valuation"]), folder)
    with Store.open(Configuration(folder / "home")) as store:
        changes = {"scenarios.count": scenarios}
        request = studies.from_file(store, operator(), folder / "valuation.toml", changes)
        path = f"/runs/{studies.run_now(store, operator(), request)}/what-if"
        users.add_user(store, operator(), "analyst", "analyst")
        token = tokens.issue(store, operator(), "analyst", 1).token
    with (
        serving(folder, None) as address,
        httpx.Client(
            base_url=address, cookies={SESSION: token}, timeout=60, trust_env=False
        ) as web,
    ):
        forms = {title: form | {"proof": proof(token)} for title, form in QUESTIONS.items()}
        print(f"The first, on a cold worker: {answered(web, path, forms['Rates']):.1f} s")
        for title, form in forms.items():
            seconds = statistics.median(answered(web, path, form) for _ in range(REPEATS))
            verdict = "" if seconds <= TARGET_SECONDS else f"; over {TARGET_SECONDS:g} s"
            print(f"{title}: {seconds:.2f} s{verdict}", flush=True)
        run = path.removesuffix("/what-if")
        for page in (path, "/studies/sensitivities", f"{run}/results", f"{run}/results?by=year"):
            median = statistics.median(timed(web, "GET", page) for _ in range(3 * REPEATS))
            print(f"{page.replace(run, '/runs/RUN')}: {1000 * median:.0f} ms")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), *map(int, sys.argv[1:]))
