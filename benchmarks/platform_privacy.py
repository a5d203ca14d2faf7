"""Pseudonyms, an encrypted backup and an erasure, on a portfolio of fictional contracts.

python benchmarks/platform_privacy.py [POLICIES]
"""

import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from perenne import examples
from perenne.examples import ExampleOptions
from perenne_api.services import studies
from perenne_db.access import DEFAULT_ENTITY, Actor
from perenne_db.configuration import Configuration
from perenne_db.operations import backups, keys
from perenne_db.privacy import erasures, pseudonyms
from perenne_db.store import Store

FIRST, SECOND = (Actor(name, "admin", (DEFAULT_ENTITY,)) for name in ("first", "second"))
QUICK = {"scenarios.count": 16, "scenarios.years": 10}


@contextmanager
def timed(what: str) -> Iterator[None]:
    start, processor = time.perf_counter(), time.process_time()
    yield
    seconds, used = time.perf_counter() - start, time.process_time() - processor
    print(f"{what}: {seconds:.2f} s, and {used:.2f} s of processor time")


def main(policies: int) -> None:
    with tempfile.TemporaryDirectory() as name, Store.open(Configuration(Path(name))) as store:
        folder = Path(name, "insurer")
        options = ExampleOptions(policies=policies, bonds=50)
        examples.write(examples.example_files(options, ["valuation"]), folder)
        request = studies.from_file(store, FIRST, folder / "valuation.toml", QUICK)
        portfolio = request.inputs["policies"].dataset
        keys.create(store, FIRST, "pseudonyms")
        with timed(f"Pseudonyms for {policies:,} contracts"):
            pseudonyms.on_entry(store, portfolio)
        studies.run_now(store, FIRST, request)
        for what, passphrase in (("Backup", None), ("Encrypted backup", "a fictional passphrase")):
            with timed(what), (folder / "backup").open("wb") as file:
                backups.back_up(store, FIRST, file, passphrase)
        with timed("Erasure of one contract from the portfolio and its run"):
            one = [portfolio.table["policy_id"][0]]
            asked = erasures.request(store, FIRST, "Benchmark", identifiers=one)
            erasures.decide(store, SECOND, asked.id, "approve")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
