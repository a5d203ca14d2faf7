"""The guided import and the workbench: python benchmarks/intake.py [POLICIES]

Pages are those of the `company` example. Reading a file is timed in this process, without the
pool's start. Each figure is the least processor time of three.
"""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from litestar.testing import TestClient

from perenne.company.assumptions import KIND
from perenne.datasets import Source
from perenne.examples import ExampleOptions, example_files
from perenne_api.http.application import create_app
from perenne_api.intake.assumptions.workbook import assumptions_workbook
from perenne_api.intake.tables.examination import examine
from perenne_api.services.received import Received
from perenne_api.web.sessions import SESSION
from perenne_db.access import DEFAULT_ENTITY, operator
from perenne_db.accounts import tokens, users
from perenne_db.configuration import Configuration
from perenne_db.contents import datasets
from perenne_db.store import Store


def timed(name, work):
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    print(f"{name:<44}{1000 * min(times):8.0f} ms")


def main(policies, folder):
    files = example_files(ExampleOptions("company", policies, 50), ["valuation"])
    held = KIND.read(Source("assumptions.toml", files["assumptions.toml"]))
    book = Received("policies.csv", folder / "policies.csv")
    book.path.write_bytes(files["policies.csv"])
    with Store.open(Configuration(folder / "store")) as store, TestClient(create_app(store)) as web:
        datasets.save(store, operator(), "assumptions", held)
        users.add_user(store, operator(), "actuary", "analyst", [DEFAULT_ENTITY])
        web.cookies.set(SESSION, tokens.issue(store, operator(), "actuary", 1).token)
        version = f"/data/{DEFAULT_ENTITY}/assumptions@1"
        for name, path in {
            "Import page": "/import",
            "Workbench, products": "/assumptions?from=assumptions@1",
            "Workbench, debts": "/assumptions?from=assumptions@1&topic=debts",
            "Stored assumptions": version,
            "History of changes": f"{version}/history",
        }.items():
            timed(name, lambda path=path: web.get(path).raise_for_status())
        timed(f"Checking {policies:,} policies", partial(examine, store, book, "policies", {}))
        timed("Workbook, written and read back", partial(assumptions_workbook, held, "fr"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(int(sys.argv[1]) if sys.argv[1:] else 100_000, Path(scratch))
