"""Calculate a study from its plain values, and note what calculated it."""

import datetime
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

from perenne.datasets import Dataset
from perenne.engine_version import source_hash
from perenne.results import Progress, no_progress
from perenne.studies.core.study import Study
from perenne_api.services import analysis_of_change, machine, what_if
from perenne_db.contents.results import Outcome
from perenne_db.schema import now


def calculate(
    values: Mapping[str, Any], inputs: Mapping[str, Dataset], progress: Progress = no_progress
) -> Outcome:
    started = now()
    stages: dict[str, datetime.datetime] = {}

    def followed(share: float, stage: str) -> None:
        stages.setdefault(stage, now())
        progress(share, stage)

    if values["kind"] == analysis_of_change.KIND:
        result = analysis_of_change.calculate(values, inputs, followed)
        headline, descriptions = tuple(result.metrics), analysis_of_change.TABLES
    elif values["kind"] == what_if.KIND:
        result = what_if.calculate(values, inputs, followed)
        headline, descriptions = what_if.HEADLINE, what_if.TABLES
    else:
        study = Study.from_values(values)
        result = study.calculate(inputs, followed)
        headline, descriptions = study.kind.headline, study.kind.tables
    log = tuple((at, stage) for stage, at in stages.items())
    engine = version("perenne"), source_hash(), machine.described()
    return Outcome(result, started, *engine, headline, descriptions, log)


def on_cluster(values: Mapping[str, Any], scheduler: str) -> Mapping[str, Any]:
    """The study with its work sent to a Dask scheduler, if it is of a kind that can send it."""
    if values["kind"] == what_if.KIND:
        return values
    if values["kind"] == analysis_of_change.KIND:
        sides = {side: values[side] for side in ("opening", "closing")}
        return {**values} | {
            side: run | {"study": on_cluster(run["study"], scheduler)}
            for side, run in sides.items()
        }
    engine = Study.from_values(values).to_values().get("engine", {})
    if "scheduler" not in engine:
        return values
    return {**values, "engine": engine | {"scheduler": scheduler}}
