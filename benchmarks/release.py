"""Time this release beside an earlier one, in one run, on a quiet machine.

    python benchmarks/release.py [--beside CHECKOUT] [CASE...]

CHECKOUT holds the earlier release, installed in its `.venv`. Each release values its own example,
through the public interface alone: 1,000 scenarios, 50 years, 100,000 policies and 2,000 bonds
unless a case says otherwise. `best_estimate`, `nested` and `cluster` run each release's own script.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import polars as pl

import perenne

CLONES = 50
OWN_SCRIPTS = {
    "best_estimate": ("valuation.py", "best_estimate"),
    "nested": ("orsa.py", "local"),
    "cluster": ("orsa.py", "cluster"),
}


def plain(folder):
    return perenne.example(folder / "plain", policies=100_000, bonds=2_000) / "valuation.toml"


def command(home, *arguments, **environment):
    """Seconds, peak memory in GB and metrics, of a whole process."""
    environment = os.environ | {"PERENNE_HOME": str(home)} | environment
    environment.pop("PERENNE_DATABASE_URL", None)
    words, start = [Path(sys.executable).with_name("perenne"), *arguments], time.perf_counter()
    with subprocess.Popen(
        [*words, "--json"], env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as process:
        output = json.loads(process.stdout.read())
        usage = os.wait4(process.pid, 0)[2]
    seconds = time.perf_counter() - start
    assert all(check["passed"] for check in output["checks"]), output["checks"]
    return seconds, usage.ru_maxrss * 1024 / 1e9, output["metrics"]


def stored(folder, study, *arguments, repeats):
    """From files to the stored SCR, each time in a store that holds one small run."""
    small, timings = perenne.example(folder / "small", policies=2_000, bonds=10), []
    for number in range(repeats):
        home = folder / f"home{number}"
        command(home, "run", small / "valuation.toml")
        timings.append(command(home, "run", study, *arguments))
    seconds, memory, metrics = sorted(timings, key=lambda timing: timing[0])[repeats // 2]
    return f"{seconds:.2f} s, {memory:.2f} GB, {metrics['cohorts']:,.0f} cohorts"


def files(folder):
    return stored(folder, plain(folder), repeats=5)


def company(folder):
    try:
        perenne.example(folder / "company", insurer="company", policies=1_000_000, bonds=10_000)
    except perenne.InputError:
        return "this release has no such example"
    return stored(folder, folder / "company" / "valuation.toml", repeats=3)


def cloned(study):
    """Each product becomes fifty, at fees a tenth of a basis point apart, in `clones.json`."""
    policies, assumptions = (study.with_name(n) for n in ("policies.csv", "assumptions.toml"))
    copy = (pl.int_range(pl.len()) % CLONES).cast(pl.String)
    table = pl.read_csv(policies, infer_schema_length=None)
    table.with_columns(pl.col("product") + "_" + copy).write_csv(policies)
    document = tomllib.loads(assumptions.read_text("utf-8"))
    document["products"] = {
        f"{name}_{number}": product | {"fee": round(product["fee"] + number * 1e-5, 6)}
        for name, product in document["products"].items()
        for number in range(CLONES)
    }
    study.with_name("clones.json").write_text(json.dumps(document))
    return study


def clones(folder):
    study = cloned(plain(folder))
    return stored(folder, study, "--set", "inputs.assumptions=clones.json", repeats=1)


def in_memory(study, changes):
    """The median of runs on datasets already read. Each has its own seed, so it draws anew."""
    names = {"policies": "policies.csv", "assets": "assets.csv", "assumptions": "assumptions.toml"}
    inputs = {role: perenne.read(study.with_name(name)) for role, name in names.items()}
    timings = []
    for seed in range(8):
        start = time.perf_counter()
        perenne.run(study, changes | {"scenarios.seed": seed}, inputs=inputs)
        timings.append(time.perf_counter() - start)
    return statistics.median(timings[1:])


def memory(folder):
    study = plain(folder)
    two, one = (in_memory(study, {"engine.threads": threads}) for threads in (2, 1))
    few = in_memory(study, {"scenarios.count": 8})
    return f"{two:.2f} s; at 8 scenarios {few:.2f} s; two threads gain {one / two:.2f}"


def demo(folder):
    seconds, _, _ = command(folder / "home", "demo", PERENNE_CACHE=str(folder / "empty cache"))
    return f"{seconds:.1f} s, compilation included"


CASES = {case.__name__: case for case in (company, clones, files, memory, demo)}


def side_by_side(names, earlier):
    releases = {"this release": (Path(sys.executable), Path(__file__).parent)}
    if earlier:
        releases["the earlier one"] = (earlier / ".venv/bin/python", earlier / "benchmarks")
    for name in names:
        for label, (python, scripts) in releases.items():
            script, *words = OWN_SCRIPTS.get(name, (Path(__file__).resolve(), "--alone", name))
            printed = subprocess.check_output([python, scripts / script, *words], text=True)
            print(f"{name}, {label}: {'; '.join(printed.splitlines())}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join([*CASES, *OWN_SCRIPTS]))
    parser.add_argument("--beside", type=Path, metavar="CHECKOUT")
    parser.add_argument("--alone", choices=CASES, help=argparse.SUPPRESS)
    asked = parser.parse_args()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed release has its bytecode.
    if asked.alone:
        with tempfile.TemporaryDirectory() as scratch:
            print(CASES[asked.alone](Path(scratch)))
    else:
        side_by_side(asked.cases or [*CASES, *OWN_SCRIPTS], asked.beside)
