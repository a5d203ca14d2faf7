"""Time the ORSA: fifty full SCRs on this machine, or on one and then two Dask workers.

    python benchmarks/orsa.py [local | cluster | tasks] [policies]

`tasks` measures what each task costs and sends, from which docs/cluster.md estimates larger
clusters. The insurer is the fictional `standard` one, in run-off.
"""

import os
import pickle
import resource
import sys
import tempfile
import time
from pathlib import Path

from perenne.company.assembly import assemble
from perenne.examples import ExampleOptions, example_files
from perenne.orsa.climate.cases import CaseName, case_of
from perenne.orsa.climate.pathways import pathways_of
from perenne.orsa.routes import Planner, opening_stage
from perenne.orsa.stages import next_stage, solvency_at
from perenne.parallel.processes import KEPT_MEMORY, ONE_THREAD
from perenne.studies.core.study import Study, files_in
from perenne.studies.valuing.placement import on_one_thread


def study_in(folder: Path, policies: int, **changes: object) -> Study:
    for name, content in example_files(ExampleOptions(policies=policies), ["valuation"]).items():
        (folder / name).write_bytes(content)
    orsa = {"kind": "orsa", "pathways": ["baseline", "delayed_transition"], "scenarios.years": 40}
    return Study.from_file(folder / "valuation.toml", orsa | changes)


def timed(folder: Path, policies: int, **changes: object) -> float:
    """Reading the files is included. A small run first loads the compiled recurrence."""
    small = study_in(folder, 200, **changes, years=[2026])
    small.calculate(small.read_inputs(files_in(folder)))
    study = study_in(folder, policies, **changes)
    start = time.perf_counter()
    result = study.calculate(study.read_inputs(files_in(folder)))
    seconds = time.perf_counter() - start
    failed = [check.name for check in result.checks if not check.passed]
    print(f"{result.metrics['dates_valued']:.0f} full SCRs in {seconds:.1f} s; failed: {failed}")
    return seconds


def local(folder: Path, policies: int) -> None:
    timed(folder, policies, **{"engine.threads": 2})
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"peak memory {peak:.2f} GB; {time.process_time():.0f} s of processor time in all")


def cluster(folder: Path, policies: int) -> None:
    from distributed import LocalCluster

    os.environ.update(ONE_THREAD | KEPT_MEMORY)
    seconds = []
    for count in (1, 2):
        with LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            memory_limit=None,
        ) as workers:
            print(f"{count} one-thread workers: ", end="")
            seconds.append(
                timed(folder, policies, **{"engine.scheduler": workers.scheduler_address})
            )
    print(f"two workers are {seconds[0] / seconds[1]:.2f} times as fast as one")


def tasks(folder: Path, policies: int) -> None:
    study = study_in(folder, policies)
    settings, inputs = on_one_thread(study.settings), study.read_inputs(files_in(folder))
    case = case_of(CaseName(), settings, inputs)
    company, market = assemble(settings, case.inputs)
    outlook = pathways_of(settings, inputs, company.main_fund, market, settings.pathways, [])
    standing = opening_stage(case, company, market)
    route = Planner(settings, inputs, company, outlook).route(
        case, standing, outlook.pathways[1], [2050]
    )
    solvency_at(next_stage(standing, route.steps[2026]))
    print("year  ageing s  valuing s  pickling s  fund MB  step kB  result kB")
    for year, step in route.steps.items():
        marks = [time.process_time()]
        aged = next_stage(standing, step)
        marks.append(time.process_time())
        sent = pickle.dumps(aged)
        standing = pickle.loads(sent)
        marks.append(time.process_time())
        if year % 6 == 4:
            found = solvency_at(pickle.loads(sent))
            valuing = time.process_time() - marks[2]
            print(
                f"{year}  {marks[1] - marks[0]:8.2f}  {valuing:9.2f}  {marks[2] - marks[1]:10.2f}  "
                f"{len(sent) / 1e6:7.1f}  {len(pickle.dumps(step)) / 1e3:7.0f}  "
                f"{len(pickle.dumps(found)) / 1e3:9.0f}"
            )


if __name__ == "__main__":
    mode = {"local": local, "cluster": cluster, "tasks": tasks}[(sys.argv[1:] or ["local"])[0]]
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["PERENNE_HOME"] = scratch
        mode(Path(scratch), int((sys.argv[2:] or ["100000"])[0]))
