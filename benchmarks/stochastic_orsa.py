"""Time the stochastic ORSA on two cores, with the fictional `standard` insurer and its plan.

    python benchmarks/stochastic_orsa.py one_year [--paths 5000]
    python benchmarks/stochastic_orsa.py paths [--paths 200] [--years 5]
    python benchmarks/stochastic_orsa.py loop [--paths 5] [--profile screen|path|refine]

The first two time a whole study from its files, and follow the memory of all its processes.
`loop` gives the processor time of each kind of task in this process; set POLARS_MAX_THREADS=1 as
a worker does. All take --policies 100000, --scenarios 256 and --insurer standard.
"""

import argparse
import cProfile
import os
import pstats
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil

from perenne.examples import ExampleOptions, example_files, write
from perenne.orsa.stochastic import one_year, paths, run
from perenne.results import no_progress
from perenne.studies.core.study import Study, files_in
from perenne.studies.stochastic_orsa import simulation_of


def study_in(folder: Path, asked: argparse.Namespace, changes: dict[str, int]) -> Study:
    options = ExampleOptions(asked.insurer, asked.policies)
    write(example_files(options, ["valuation", "stochastic_orsa"]), folder)
    usual = {"scenarios.count": asked.scenarios, "engine.threads": 2, "horizon": asked.years}
    return Study.from_file(folder / "stochastic_orsa.toml", usual | changes)


def whole(study: Study, folder: Path) -> None:
    peak, ended, stages = [0], threading.Event(), dict[str, float]()

    def watch() -> None:
        while not ended.wait(0.5):
            with suppress(psutil.Error):
                family = [psutil.Process(), *psutil.Process().children()]
                peak.append(sum(each.memory_info().rss for each in family))

    def progress(_: float, stage: str) -> None:
        if not stage.startswith("Shock"):
            stages.setdefault(stage, time.perf_counter() - start)

    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    result = study.calculate(study.read_inputs(files_in(folder)), progress)
    seconds = time.perf_counter() - start
    ended.set()
    for stage, since in stages.items():
        print(f"{since:7.1f} s  {stage}")
    print(f"{seconds:7.1f} s  in all, in {max(peak) / 1e9:.2f} GB")
    print(f"{sum(os.times()[:4]):7.1f} s  of processor time")
    print("failed:", [check.name for check in result.checks if not check.passed])
    for name in (*study.kind.headline, "refined_paths"):
        print(f"{name:28}{result.metrics.get(name, float('nan')):18,.3f}")


def loop(study: Study, folder: Path, count: int, profiled: str | None) -> None:
    inputs = study.read_inputs(files_in(folder))
    simulation, _, _ = simulation_of(study.settings, inputs, no_progress)
    year, _, _ = run.trial(simulation, study.settings, no_progress)
    tasks = {
        "screen": (lambda number: one_year.screen(year, range(number, number + 1)), 1),
        "path": (lambda number: paths.follow(simulation, number), len(simulation.years)),
        "refine": (lambda number: one_year.refine(year, number), 1),
    }
    for name, (task, dates) in tasks.items():
        if profiled not in (None, name):
            continue
        one_year.screen(year, range(1, 2))  # Loads what a path needs.
        times, profile = count if name == "screen" else max(1, count // 5), cProfile.Profile()
        start = time.process_time()
        for number in range(1, times + 1):
            profile.runcall(task, number) if profiled else task(number)
        print(f"{name}: {1000 * (time.process_time() - start) / times / dates:.0f} ms a date")
        if profiled:
            pstats.Stats(profile).sort_stats("cumulative").print_stats("perenne", 70)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mode", choices=("one_year", "paths", "loop"))
    parser.add_argument("--insurer", default="standard")
    parser.add_argument("--profile", choices=("screen", "path", "refine"))
    for key, usual in {"policies": 100_000, "scenarios": 256, "years": 5, "paths": None}.items():
        parser.add_argument(f"--{key}", type=int, default=usual)
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["PERENNE_HOME"], folder = scratch, Path(scratch)
        if asked.mode == "loop":
            loop(study_in(folder, asked, {}), folder, asked.paths or 5, asked.profile)
        elif asked.mode == "one_year":
            sizes = {"paths": 1, "horizon": 1, "one_year.paths": asked.paths or 5000}
            whole(study_in(folder, asked, sizes), folder)
        else:
            sizes = dict.fromkeys(("paths", "one_year.paths"), asked.paths or 200)
            whole(study_in(folder, asked, sizes), folder)
