"""The Poisson fit and the whole mortality study: python benchmarks/mortality.py."""

import tempfile
import time
from pathlib import Path

import numpy as np

from perenne.calibration.mortality.history import History
from perenne.calibration.mortality.lee_carter import fit_lee_carter
from perenne.examples import ExampleOptions, example_files
from perenne.studies.core.study import Study, files_in


def poisson_fit() -> None:
    """A fictional population whose oldest ages are as sparse as a country's."""
    random = np.random.default_rng(1)
    ages, years = np.arange(111), np.arange(1950, 2020)
    force = np.minimum(3e-4 + 2e-5 * np.exp(0.1 * ages), 0.7)
    exposures = np.outer(8e5 * np.exp(-force.cumsum()), np.ones(len(years)))
    k = np.cumsum(random.normal(-1, 1, len(years)))
    rates = force[:, None] * np.exp(np.outer(0.03 - 0.00027 * ages, k - k.mean()))
    history = History(ages, years, random.poisson(exposures * rates).astype(float), exposures)
    start = time.perf_counter()
    fit = fit_lee_carter(history, "poisson")
    seconds = time.perf_counter() - start
    print(f"Poisson fit, 111 ages by 70 years: {seconds:.3f} s (converged: {fit.converged})")


def whole_study() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, content in example_files(ExampleOptions(), ["mortality"]).items():
            (folder / file).write_bytes(content)
        start = time.perf_counter()
        study = Study.from_file(folder / "mortality.toml", {"draws": 5000, "bootstrap": 200})
        study.calculate(study.read_inputs(files_in(folder)))
        seconds = time.perf_counter() - start
    print(f"Study from files, 5,000 scenarios and 200 bootstrap draws: {seconds:.1f} s")


if __name__ == "__main__":
    poisson_fit()
    whole_study()
