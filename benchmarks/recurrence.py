"""The cost of the recurrence alone, on one core, against that core's arithmetic.

    python benchmarks/recurrence.py

To measure it without AVX-512, set NUMBA_CPU_NAME=haswell and NUMBA_CPU_FEATURES= (empty).
"""

import tempfile
import time
from pathlib import Path

import numba
import numpy as np
from release import cloned

import perenne
from perenne.company.assembly import assemble
from perenne.compiled.lanes import WIDTH, in_every_lane, plus_product, summed
from perenne.fund.model import FundModel
from perenne.fund.steps.inputs import MONEY
from perenne.studies.core.study import Study, files_in

BOOKS = {
    "standard": {"policies": 100_000, "bonds": 2_000},
    "clones": {"policies": 100_000, "bonds": 2_000},
    "company": {"insurer": "company", "policies": 1_000_000, "bonds": 10_000},
}
OPERATIONS = {"stake": 3, "band": 7, "strand": 15, "group": 100}
"""Vector operations in a year of plain savings, counted in fund/steps/contracts. The assets, floors
and profit sharing are left out, so the sum is a lower bound."""


@numba.njit
def arithmetic(rounds, one):
    """Eight chains that wait neither for one another nor for memory."""
    factor = in_every_lane(one)
    a, b, c, d = factor, factor * 2.0, factor * 3.0, factor * 4.0
    e, f, g, h = a + d, b + d, c + d, d + d
    for _ in range(rounds):
        a, b = plus_product(factor, a, factor), plus_product(factor, b, factor)
        c, d = plus_product(factor, c, factor), plus_product(factor, d, factor)
        e, f = plus_product(factor, e, factor), plus_product(factor, f, factor)
        g, h = plus_product(factor, g, factor), plus_product(factor, h, factor)
    return summed(a + b + c + d + e + f + g + h)


def least_seconds(work):
    timings = []
    for _ in range(5):
        start = time.perf_counter()
        work()
        timings.append(time.perf_counter() - start)
    return min(timings)


def measure(insurer, folder, operation):
    path, changes = perenne.example(folder, **BOOKS[insurer]) / "valuation.toml", {}
    if insurer == "clones":
        path, changes = cloned(path), {"inputs.assumptions": "clones.json"}
    study = Study.from_file(path, changes | {"engine.threads": 1})
    company, market = assemble(study.settings, study.read_inputs(files_in(folder)))
    scenarios, fund = market.scenario_set(company.terms), company.main_fund
    model = FundModel(fund, scenarios, market.curves.basic, 1)
    contracts = model.base_case.model.contracts
    counts = {
        "stake": len(contracts.stakes),
        "band": len(contracts.bands),
        "strand": len(contracts.strands) - MONEY * contracts.savings_groups,
        "group": contracts.savings_groups,
    }
    seconds, sweeps = least_seconds(lambda: model.project(model.base_case)), scenarios.count / WIDTH
    limit = (
        np.dot([*counts.values()], [*OPERATIONS.values()]) * operation * sweeps * scenarios.steps
    )
    each = seconds / (fund.book.cohort_count * scenarios.count * scenarios.years)
    print(f"{insurer}: {fund.book.cohort_count:,} cohorts, {counts}")
    print(
        f"  a projection takes {seconds:.3f} s, or {each * 1e9:.2f} ns for each cohort, scenario "
        f"and year: {seconds / limit:.1f} times the arithmetic of its contracts"
    )


if __name__ == "__main__":
    operation = least_seconds(lambda: arithmetic(10**7, 0.5)) / (8 * 10**7)
    print(f"one operation on {WIDTH} scenarios takes {operation * 1e9:.2f} ns at best")
    for name in BOOKS:
        with tempfile.TemporaryDirectory() as scratch:
            measure(name, Path(scratch), operation)
