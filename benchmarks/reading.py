"""Time and memory to read and validate a policies file: python benchmarks/reading.py [ROWS]."""

import datetime
import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from perenne.datasets import Source
from perenne.formats.insurer.policies import read_policies


def write(folder: Path, count: int) -> None:
    random = np.random.default_rng(1)
    birth = pl.Series(random.integers(-15_000, 10_000, count)).cast(pl.Date)
    policies = pl.DataFrame(
        {
            "policy_id": pl.int_range(count, eager=True).cast(pl.String).str.zfill(10),
            "product": pl.Series(["euro", "multisupport", "retirement_savings"]).gather(
                random.integers(0, 3, count)
            ),
            "sex": pl.Series(["M", "F"]).gather(random.integers(0, 2, count)),
            "birth_date": birth,
            "issue_date": birth + datetime.timedelta(days=9_000),
            "euro_reserve": random.lognormal(10, 1, count).round(2),
            "unit_linked_reserve": random.lognormal(8, 1, count).round(2),
            "guaranteed_rate": random.integers(0, 15, count) / 400,
            "term": random.integers(1, 30, count),
            "premium": random.lognormal(5, 1, count).round(2),
            "retirement_age": random.integers(62, 68, count),
        }
    )
    policies.write_csv(folder / "plain.csv")
    policies.write_csv(
        folder / "french.csv", separator=";", decimal_comma=True, date_format="%d/%m/%Y"
    )
    policies.write_parquet(folder / "policies.parquet")


def read(path: Path) -> None:
    start, processor = time.perf_counter(), time.process_time()
    rows = read_policies(Source.from_path(path)).table.height
    seconds, processor = time.perf_counter() - start, time.process_time() - processor
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{path.name}: {rows:,} rows in {seconds:.2f} s ({processor:.2f} s CPU), {peak:.0f} MB")


def apart(work, *arguments) -> None:
    """In a new process, so that each peak of memory is its own."""
    process = multiprocessing.get_context("spawn").Process(target=work, args=arguments)
    process.start()
    process.join()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        apart(write, Path(name), int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
        for file in sorted(Path(name).iterdir()):
            apart(read, file)
