"""Time and memory with ten times the stored runs, on SQLite.

    python benchmarks/platform_growth.py [RUNS]

It stores RUNS made-up runs, by default 1,000, and measures; then ten times as many, and measures
again. Commands are timed as processes, so their start is included.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from platform_api import LARGE_RUNS, fill, reader, serving, timed

from perenne_db.configuration import Configuration
from perenne_db.store import Store

STUDY = 'kind = "capital"\nvaluation_date = 2025-12-31\n[charges]\nmarket = 80.0\nlife = 40.0\n'
AGGREGATE = "SELECT year, avg(amount) FROM flows GROUP BY year"
COMMANDS = {
    "runs": (["runs"], 5),
    "show": (["show", "latest"], 5),
    "run, of a capital study": (["run", "capital.toml"], 5),
    "sql, the first aggregate of a table": (["sql", AGGREGATE], 1),
    "sql, the same again": (["sql", AGGREGATE], 3),
    "sql, every metric": (["sql", "SELECT name, avg(value) FROM metrics GROUP BY name"], 3),
    "audit verify": (["audit", "verify"], 1),
}
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""
"""Linux starts a child's peak memory at its parent's, so the parent has to be small."""

Figures = dict[str, tuple[float, float | None]]


def command(folder: Path, arguments: list[str]) -> tuple[float, float]:
    """Seconds, and the peak memory of its largest process in MiB."""
    variables = os.environ | {"PERENNE_HOME": str(folder / "home"), "PERENNE_DATABASE_URL": ""}
    launch = [sys.executable, "-c", LAUNCHER, sys.executable, "-m", "perenne_api.cli"]
    printed = subprocess.check_output([*launch, *arguments], cwd=folder, env=variables)
    seconds, memory = map(float, printed.split())
    return seconds, memory


def measure(store: Store, folder: Path, numbers: range) -> Figures:
    fill(store, numbers[:-100])
    start = time.perf_counter()
    fill(store, numbers[-100:])
    found: Figures = {"storing a hundred more runs": (time.perf_counter() - start, None)}
    for title, (arguments, repeats) in COMMANDS.items():
        found[title] = sorted(command(folder, arguments) for _ in range(repeats))[repeats // 2]
    with serving(folder, None) as address, reader(store, address) as client:
        times = [timed(client, "GET", "/runs") for _ in range(100)]
    return found | {"GET /runs": (statistics.median(times), None)}


def main(folder: Path, runs: int) -> None:
    (folder / "capital.toml").write_text(STUDY)
    first = LARGE_RUNS  # The numbers before it would bring large tables.
    with Store.open(Configuration(folder / "home")) as store:
        few = measure(store, folder, range(first, first + runs))
        many = measure(store, folder, range(first + runs, first + 10 * runs))
    print(f"With {runs:,} runs, then {10 * runs:,}")
    for title, (seconds, memory) in few.items():
        later, later_memory = many[title]
        line = f"{title}: {seconds:.3f} s, then {later:.3f} s ({later / seconds:.1f} times)"
        print(f"{line}; {memory:.0f} MiB, then {later_memory:.0f}" if memory else line)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 1000)
