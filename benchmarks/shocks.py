"""Time the Kalman betas and the frontier: python benchmarks/shocks.py [COMPANIES [SECTORS]]."""

import sys
import time
from dataclasses import replace

import numpy as np

from perenne.calibration.allocation.frontier import Problem
from perenne.calibration.shocks.kalman import fit_kalman

MONTHS, POINTS = 132, 50


def kalman(companies: int, random: np.random.Generator) -> None:
    """A third of the companies have constant betas, and a fifth are listed late."""
    regressors = np.column_stack([np.ones(MONTHS), random.normal(0, [0.045, 0.03], (MONTHS, 2))])
    drift = np.outer([0.0005, 0.05, 0.08], random.integers(3, size=companies))
    betas = np.cumsum(random.normal(0, drift, (MONTHS, 3, companies)), axis=0) + np.c_[[0, 1, 0]]
    returns = np.einsum("ti,tis->ts", regressors, betas)
    returns += random.normal(0, random.uniform(0.03, 0.1, companies), returns.shape)
    returns[:48, ::5] = np.nan
    start = time.perf_counter()
    fit = fit_kalman(regressors, returns)
    print(
        f"Kalman betas, {companies} companies over {MONTHS} months: "
        f"{time.perf_counter() - start:.2f} s (target 10 s), {fit.converged.sum()} converged"
    )


def frontier(sectors: int, random: np.random.Generator) -> None:
    returns = random.normal(0, 0.05, (600, 1)) + random.normal(0, 0.04, (600, sectors))
    covariance = 12 * np.cov(returns * random.uniform(0.6, 1.4, sectors), rowvar=False)
    zeros, rank = np.zeros(sectors), np.arange(sectors)
    plain = Problem(random.uniform(0.03, 0.1, sectors), covariance, zeros, zeros + 1, zeros)
    limited = replace(
        plain,
        lower=np.where(rank % 5 == 0, 0.02, 0.0),
        upper=np.where(rank % 5 == 1, 0.03, 1.0),
        penalty=random.uniform(0.1, 0.4, sectors),
    )
    for name, problem in (
        ("plain, with the solver's import", plain),
        ("with limits and penalty", limited),
    ):
        start = time.perf_counter()
        points = problem.frontier(POINTS)
        problem.best_ratio(0.02, points)
        print(
            f"{len(points)}-point frontier and best ratio, {sectors} sectors, {name}: "
            f"{time.perf_counter() - start:.2f} s (target 1 s)"
        )


def main(companies: int = 500, sectors: int = 49) -> None:
    random = np.random.default_rng(1)
    kalman(companies, random)
    frontier(sectors, random)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
