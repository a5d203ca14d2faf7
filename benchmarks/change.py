"""Time the analysis of change between an example's two closings, and a what-if's.

python benchmarks/change.py [--insurer company] [--policies N] [--bonds N] [--scenarios N]
"""

import argparse
import tempfile
import time
from pathlib import Path

import perenne
from perenne import change
from perenne_api.services import studies
from perenne_db.access import operator
from perenne_db.configuration import Configuration
from perenne_db.contents import results, runs
from perenne_db.store import Store

WHAT_IF = {"assumptions.tax.corporate": 0.3, "scenarios.equity.volatility": 0.22}


def timed(name, work):
    wall, processor = time.perf_counter(), time.process_time()
    found = work()
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    print(f"{name:48}{wall:7.1f} s{processor:8.1f} s of processor time")
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--insurer", default="standard")
    parser.add_argument("--policies", type=int, default=100_000)
    parser.add_argument("--bonds", type=int, default=2000)
    parser.add_argument("--scenarios", type=int, default=1000)
    given, actor = parser.parse_args(), operator()
    size = {"insurer": given.insurer, "policies": given.policies, "bonds": given.bonds}
    count = {"scenarios.count": given.scenarios}
    with tempfile.TemporaryDirectory() as folder, Store.open(Configuration(Path(folder))) as store:

        def run(name, changes):
            request = studies.from_file(store, actor, Path(folder, name, "valuation.toml"), changes)
            return request, studies.run_now(store, actor, request)

        for name in ("opening", "closing"):
            perenne.example(Path(folder, name), next_closing=name == "closing", **size)
        base, closing = run("opening", count), timed("One valuation", lambda: run("closing", count))
        request = studies.change_between(store, actor, base[1], closing[1])
        bridge = timed(
            "The analysis of change, stored", lambda: studies.run_now(store, actor, request)
        )
        metrics = runs.get_run(store, actor, bridge).metrics
        steps = results.load_table(store, actor, bridge, "causes")["step"].max()
        left = metrics["unexplained_own_funds"] / metrics["opening_own_funds"]
        print(f"{steps} steps; unexplained: {left:.2%} of own funds")

        sides = [
            change.Valuation.of(
                asked.study,
                {role: named.dataset for role, named in asked.inputs.items()},
                runs.get_run(store, actor, identifier).metrics,
            )
            for asked, identifier in (base, run("opening", count | WHAT_IF))
        ]
        timed("A what-if of two changes, once it has run", lambda: change.analyse(*sides))


if __name__ == "__main__":
    main()
