"""Times the scenario generator and its calibration.

    python benchmarks/scenarios.py [--lifelib PYTHON]

PYTHON is an interpreter that has lifelib and modelx, whose generator is then timed alongside.
"""

import argparse
import subprocess
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from perenne.calibration.scenarios.settings import SwaptionSettings
from perenne.calibration.scenarios.swaption_fit import SwaptionQuotes, calibrate
from perenne.market.curve import Curve
from perenne.market.scenarios.generator import ScenarioSettings, generate, rate_model
from perenne.market.scenarios.sampling import draw
from perenne.market.scenarios.validation import martingale_checks
from perenne.market.sector_model import SectorModel
from perenne.market.swaps import Swaps

CURVE = Curve(0.02 + 0.012 * (1 - np.exp(-np.arange(150) / 8)))
YEARS, MONTHS, THREADS = 30, 360, 2

LIFELIB = """
import pathlib, sys, time
import lifelib, modelx
folder = pathlib.Path(lifelib.__file__).parent / "libraries" / "economic" / "BasicHullWhite"
model = modelx.read_model(folder)
space, times = model.HullWhite, []
space.scen_size, space.step_size, space.time_len = int(sys.argv[1]), 360, 30
for _ in range(3):
    model.clear_all()
    start = time.perf_counter()
    space.short_rate_paths()
    middle = time.perf_counter()
    space.disc_factor_paths()
    times.append((middle - start, time.perf_counter() - start))
print(*map(min, zip(*times)))
"""


def best_time(work: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def hull_white_paths(count: int) -> None:
    """Random numbers, the short rate and the deflator, monthly."""
    shocks = draw([1.0], count, YEARS, 12, [1], THREADS)
    rate_model(CURVE, ScenarioSettings()).simulate(shocks, 12, 0, THREADS)


def time_hull_white(lifelib: str | None) -> None:
    for count in (1000, 10_000, 50_000):
        seconds = best_time(partial(hull_white_paths, count))
        millions = count * MONTHS / 1e6
        print(f"Hull-White, {count:,} x {MONTHS} steps: {millions / seconds:.0f} million a second")
        if lifelib:
            printed = subprocess.check_output([lifelib, "-c", LIFELIB, str(count)], text=True)
            for work, theirs in zip(("short rates", "deflators too"), printed.split(), strict=True):
                rate, ratio = millions / float(theirs), float(theirs) / seconds
                print(f"  lifelib, {work}: {rate:.0f} million a second; ratio {ratio:.1f}")


def time_sets() -> None:
    for model in ("hull_white", "g2", "libor"):
        for steps in (1, 12):
            settings = ScenarioSettings(model=model, steps_per_year=steps)
            seconds = best_time(partial(generate, CURVE, settings, 30))
            print(
                f"{model}, 1,000 x 50 years, 30 terms, {steps} a year, one thread: {seconds:.3f} s"
            )
    checks = partial(martingale_checks, generate(CURVE, ScenarioSettings(), 30))
    print(f"Martingale checks: {best_time(checks):.3f} s")

    volatilities = np.linspace(0.16, 0.3, 13)
    covariance = np.outer(volatilities, volatilities) * (0.46 + 0.54 * np.eye(13))
    names = tuple(f"sector {number}" for number in range(13))
    sectors = SectorModel(names, np.full(13, 1 / 13), np.tile(covariance, (YEARS, 1, 1)))
    settings = ScenarioSettings(count=5000, years=YEARS, steps_per_year=12)
    seconds = best_time(partial(generate, CURVE, settings, 30, sectors, THREADS), 3)
    print(f"5,000 paths of 13 sectors and 30 terms, monthly for 30 years: {seconds:.2f} s")


def time_calibrations() -> None:
    """On a fictional humped surface, which no model fits exactly."""
    for periods in ([1, 2, 3, 4, 5, 7, 10, 15, 20, 25, 30], range(1, 31)):
        expiry, tenor = (grid.ravel() for grid in np.meshgrid(periods, periods))
        hump = (0.001 + 0.0009 * expiry) * np.exp(-0.15 * expiry) - 0.003 * np.exp(
            -(expiry + tenor) / 3
        )
        quotes = SwaptionQuotes(Swaps(CURVE, expiry, tenor), (0.005 + hump) * (1 - 0.005 * tenor))
        for model in ("hull_white", "g2", "libor"):
            fit = partial(calibrate, quotes, ScenarioSettings(model=model), SwaptionSettings())
            error = fit()[1].metrics["swaption_rmse"] * 1e4
            print(f"{model} on {len(expiry)} quotes: {best_time(fit, 2):.2f} s, {error:.1f} bp")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--lifelib", metavar="PYTHON")
    time_hull_white(parser.parse_args().lifelib)
    time_sets()
    time_calibrations()
