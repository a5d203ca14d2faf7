"""Time the bridge between regimes, from files: python benchmarks/regimes.py [POLICIES [BONDS]]."""

import sys
import tempfile
import time
from pathlib import Path

from perenne.examples import ExampleOptions, example_files
from perenne.studies.core.study import Study, files_in


def timed(folder: Path, kind: str, adjusted: bool) -> tuple[float, dict[str, float]]:
    start = time.perf_counter()
    study = Study.from_file(folder / f"{kind}.toml", {"volatility_adjustment": adjusted})
    result = study.calculate(study.read_inputs(files_in(folder)))
    return time.perf_counter() - start, result.metrics


def main(policies: int = 100_000, bonds: int = 2_000) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, options = Path(name), ExampleOptions(policies=policies, bonds=bonds)
        for kind in ("valuation", "regimes"):
            for file, content in example_files(options, [kind]).items():
                (folder / file).write_bytes(content)
        cohorts = timed(folder, "valuation", False)[1]["cohorts"]  # compiles, if need be
        print(f"{policies:,} policies, {cohorts:,.0f} cohorts, {bonds:,} bonds")
        print(f"one valuation: {timed(folder, 'valuation', False)[0]:.1f} s")
        for adjusted in (False, True):
            seconds, metrics = timed(folder, "regimes", adjusted)
            ratios = f"{metrics['solvency_ratio_2026']:.1%} to {metrics['solvency_ratio_2027']:.1%}"
            case = "with" if adjusted else "without"
            print(f"bridge {case} the volatility adjustment: {seconds:.1f} s, {ratios}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
