"""What the store adds to a run of a million policies, and how quickly commands start.

python benchmarks/platform_store.py [POLICIES]
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from perenne import examples
from perenne.examples import ExampleOptions
from perenne_api.services import studies
from perenne_api.services.calculation import calculate
from perenne_db.access import operator
from perenne_db.configuration import Configuration
from perenne_db.contents import results
from perenne_db.store import Store


def storing(folder: Path, policies: int) -> None:
    options = ExampleOptions(policies=policies, bonds=2000)
    examples.write(examples.example_files(options, ["valuation"]), folder)
    with Store.open(Configuration(folder / "home")) as store:
        for case in ("new inputs", "inputs already stored"):
            request = studies.from_file(store, operator(), folder / "valuation.toml")
            inputs = {role: named.dataset for role, named in request.inputs.items()}
            outcome = calculate(request.study, inputs)
            start = time.perf_counter()
            results.save_run(store, operator(), request, outcome)
            seconds = time.perf_counter() - start
            print(f"Storing a run of {policies:,} policies, {case}: {seconds:.2f} s")


def starting(folder: Path) -> None:
    variables = os.environ | {"PERENNE_HOME": str(folder / "home"), "PERENNE_DATABASE_URL": ""}
    for command in (["--help"], ["runs"], ["show", "latest"], ["sql", "FROM metrics"]):
        times = []
        for _ in range(5):
            start = time.perf_counter()
            subprocess.check_output(
                [sys.executable, "-m", "perenne_api.cli", *command], env=variables
            )
            times.append(time.perf_counter() - start)
        print(f"perenne {' '.join(command)}: {statistics.median(times):.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        storing(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
        starting(Path(scratch))
