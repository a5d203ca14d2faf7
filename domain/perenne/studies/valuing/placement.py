"""Where a study's valuations run."""

from collections.abc import Mapping

from msgspec.structs import replace

from perenne.datasets import Dataset
from perenne.parallel.workers import as_finished, workers_of
from perenne.results import Progress, Result, no_progress
from perenne.studies.valuing.scenario_count import Calculation, S


def on_one_thread(settings: S) -> S:
    """The settings of a task that is one of many."""
    return replace(settings, engine=replace(settings.engine, threads=1, scheduler=None))


def on_cluster(calculate: Calculation[S]) -> Calculation[S]:
    """A study that runs as one task of the cluster, when `engine.scheduler` names one."""

    def calculated(settings: S, inputs: Mapping[str, Dataset], progress: Progress) -> Result:
        if settings.engine.scheduler is None:
            return calculate(settings, inputs, progress)
        there = replace(settings, engine=replace(settings.engine, scheduler=None))
        with workers_of(settings.engine) as workers:
            tasks = {"study": workers.submit(calculate, there, dict(inputs), no_progress)}
            results = dict(as_finished(workers, tasks, lambda: progress(0.0, "On the cluster")))
        result: Result = results["study"]
        return result

    return calculated
