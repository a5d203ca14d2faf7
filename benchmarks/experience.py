"""The experience study on five years of a million contracts: python benchmarks/experience.py."""

import datetime
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from perenne.company.assumptions import assumptions_in, read_assumptions
from perenne.datasets import Source
from perenne.examples import ExampleOptions, example_files, write
from perenne.examples.experience import YEARS, simulated_movements
from perenne.examples.insurers.parts import policy_table
from perenne.examples.insurers.standard import savings

CONTRACTS = 1_000_000
DATE = datetime.date(2025, 12, 31)
STUDY = f"""kind = "experience"
valuation_date = {DATE}
ages = [0, 50, 70]
[inputs]
assumptions = "assumptions.toml"
"""
col = pl.col


def write_past(folder: Path) -> dict[str, str]:
    """One past, as a file of movements and as yearly files. Returns each study's inputs."""
    write(example_files(ExampleOptions(policies=100), ["valuation"]), folder)
    given = read_assumptions(Source.from_path(folder / "assumptions.toml"))
    policies = policy_table(savings(CONTRACTS, np.random.default_rng(1)))
    moves = simulated_movements(policies, assumptions_in(given).products, DATE)
    moves.write_csv(folder / "movements.csv")
    moves.filter(col("movement") != "in_force").select(
        "policy_id", "date", "movement", "amount"
    ).write_csv(folder / "events.csv")
    described = moves.drop_nulls("product").drop("date", "movement", "amount")
    held = moves.filter(movement="in_force").select("policy_id", "date", euro_reserve="amount")
    left = moves.filter(col("movement").is_in(["lapse", "death"]))
    yearly = 'movements = "events.csv"\n'
    for back in range(YEARS + 1):
        book = held.filter(col("date").dt.year() == DATE.year - max(1, back)).drop("date")
        book = book if back else book.join(left, on="policy_id", how="anti")
        role = f"policies_{back}" if back else "policies"
        book.join(described, on="policy_id").write_csv(folder / f"{role}.csv")
        yearly += f'{role} = "{role}.csv"\n'
    return {
        f"{len(moves):,} movements": 'movements = "movements.csv"\n',
        f"{YEARS + 1} policy files and their events": yearly,
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for number, (title, inputs) in enumerate(write_past(folder).items()):
            (folder / "experience.toml").write_text(STUDY + inputs)
            command = [sys.executable, "-m", "perenne_api.cli", "run", "experience.toml", "--json"]
            environment = os.environ | {"PERENNE_HOME": str(folder / f"home{number}")}
            start, before = time.perf_counter(), os.times()
            subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
            used = sum(os.times()[2:4]) - sum(before[2:4])
            print(f"From {title}: {time.perf_counter() - start:.1f} s, {used:.1f} s of processor")


if __name__ == "__main__":
    main()
