"""Time a frontier over six levers, from files:

python benchmarks/optimisation.py [POLICIES [BONDS [SCENARIOS [POINTS [INSURER]]]]]

SCENARIOS are those of each point. POINTS of 0 leaves the study's default, which is 140.
"""

import sys
import tempfile
import threading
import time
from pathlib import Path

import psutil

import perenne
from perenne.examples import ExampleOptions, example_files, write

SIXTH = {"standard": {"levers.profit_sharing.usable_ppe": [0.2, 1.0]}}
"""The company's example has six levers already."""


def watch(peak: list[int], done: threading.Event) -> None:
    """The memory of this process and of its workers together."""
    own = psutil.Process()
    while not done.wait(0.5):
        try:
            peak.append(sum(each.memory_info().rss for each in (own, *own.children())))
        except psutil.Error:
            continue


def main(
    policies: int = 100_000,
    bonds: int = 2_000,
    scenarios: int = 256,
    points: int = 0,
    insurer: str = "standard",
) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, options = Path(name), ExampleOptions(insurer, policies, bonds)
        write(example_files(options, ["valuation", "optimisation"]), folder)
        perenne.run(folder / "valuation.toml", {"scenarios.count": 8})  # compiles, if need be
        changes = {
            "search.count": scenarios,
            "search.points": points or None,
            **SIXTH.get(insurer, {}),
        }
        peak, done = [0], threading.Event()
        threading.Thread(target=watch, args=(peak, done), daemon=True).start()
        start = time.perf_counter()
        result = perenne.run(folder / "optimisation.toml", changes)
        seconds = time.perf_counter() - start
        done.set()
    metrics, tables = result.metrics, result.tables
    print(
        f"{insurer}: {policies:,} policies, {bonds:,} bonds, {scenarios} scenarios for each point"
    )
    print(
        f"{len(tables['optimisation_levers'])} levers, {metrics['points_valued']:.0f} points, "
        f"{tables['optimisation_points']['frontier'].sum()} on the frontier: "
        f"{seconds:.0f} s, {max(peak) / 1e9:.2f} GB"
    )
    print(tables["optimisation_levers"].select("lever", "today", "chosen"))
    print(tables["optimisation_figures"])


if __name__ == "__main__":
    main(*(int(each) if each.isdecimal() else each for each in sys.argv[1:]))
