"""From one run to another: two valuations by cause, and any two runs one input at a time.

Its study holds both runs' studies and figures, and its inputs are theirs under the roles
`opening.ROLE` and `closing.ROLE`. So it is queued, rerun and exported like any other run.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import polars as pl

from perenne import change
from perenne.change.walk import BRIDGED, Step, failed_check, valued_together
from perenne.datasets import Dataset
from perenne.engine_version import source_hash
from perenne.errors import InputError
from perenne.findings import Finding
from perenne.results import Check, Progress, Result, within
from perenne.studies.core.study import Study
from perenne_api.reports.words.labels import ratios_among
from perenne_db.evidence.rounding import TOLERANCE, Scales

KIND = "analysis_of_change"
TABLES: Mapping[str, str] = {
    "bridge": "Each metric after each step of an analysis of change, and the step's movement",
    **change.TABLES,
}
Method = Literal["cause", "input"]
"""The key `by` of its study. One that was stored without it goes by input."""

_BRIDGED = ("own_funds", "scr", "solvency_ratio")
_LARGEST_GROUP = 4
_OPENING_ENGINE, _CLOSING_ENGINE = "engine of the opening run", "engine of the closing run"

Metrics = Mapping[str, float]


@dataclass(frozen=True)
class _Position:
    """Settings under their keys, and datasets under `inputs.ROLE`."""

    kind: str
    parts: Mapping[str, Any]

    @classmethod
    def of(cls, side: str, study: Mapping[str, Any], inputs: Mapping[str, Dataset]) -> "_Position":
        settings = {key: value for key, value in study.items() if key not in ("kind", "inputs")}
        datasets = {f"inputs.{role}": inputs[f"{side}.{role}"] for role in study["inputs"]}
        return cls(study["kind"], settings | datasets)

    def changes_to(self, other: "_Position") -> list[str]:
        """Settings first, then inputs, each in the order in which the kind declares them."""
        order = [f"inputs.{role}" for role in self._study().kind.inputs]
        keys = [key for key in {**self.parts, **other.parts} if key not in (*order, "engine")]
        return [key for key in keys + order if self._identity(key) != other._identity(key)]

    def taking(self, keys: tuple[str, ...], other: "_Position") -> "_Position":
        kept = {key: value for key, value in self.parts.items() if key not in keys}
        return _Position(self.kind, kept | {k: other.parts[k] for k in keys if k in other.parts})

    def value(self, progress: Progress) -> Result:
        return self._study().calculate(self._datasets(), progress)

    def _identity(self, key: str) -> Any:
        part = self.parts.get(key)
        return part.digest if isinstance(part, Dataset) else part

    def _datasets(self) -> dict[str, Dataset]:
        held = ((key, part) for key, part in self.parts.items() if isinstance(part, Dataset))
        return {key.removeprefix("inputs."): part for key, part in held}

    def _study(self) -> Study:
        settings = {key: part for key, part in self.parts.items() if not isinstance(part, Dataset)}
        names = {role: dataset.name for role, dataset in self._datasets().items()}
        return Study.from_values({"kind": self.kind, **settings, "inputs": names})


def calculate(
    values: Mapping[str, Any], inputs: Mapping[str, Dataset], progress: Progress
) -> Result:
    if values.get("by") != "cause":
        return _by_input(values, inputs, progress)
    try:
        return _by_cause(values, inputs, progress)
    except InputError as error:
        refused = Finding(
            "causes_not_found",
            "serious",
            "The change cannot be analysed by cause, and is bridged one input at a time: {where} "
            "{cause}.",
            where=error.faults[0].column or error.faults[0].source,
            cause=error.faults[0].cause,
        )
        return _by_input(values, inputs, progress) | Result(warnings=[refused])


def method_for(opening: Mapping[str, Any], closing: Mapping[str, Any]) -> Method:
    """Causes need two valuations, in the order of their dates."""
    if opening["kind"] != "valuation":
        return "input"
    return "cause" if str(opening["valuation_date"]) <= str(closing["valuation_date"]) else "input"


def _by_cause(
    values: Mapping[str, Any], inputs: Mapping[str, Dataset], progress: Progress
) -> Result:
    """If this engine gives other figures than a run holds, the gap is a change of model."""
    opening, closing = (
        change.Valuation.of(
            values[side]["study"],
            {role: inputs[f"{side}.{role}"] for role in values[side]["study"]["inputs"]},
            values[side]["metrics"],
        )
        for side in ("opening", "closing")
    )
    progress(0.0, "Best estimate")
    start = opening if values["opening"]["source_hash"] == source_hash() else opening.again()
    end, names = closing.again(), list(BRIDGED)
    before, gap = (
        _largest_gap(own.metrics, stored.metrics, names)
        for own, stored in ((start, opening), (end, closing))
    )
    steps, found = change.steps_between(
        start if before > TOLERANCE else opening,
        end if gap > TOLERANCE else closing,
        within(progress, 0.1, 1.0),
    )
    if before > TOLERANCE:
        engine = Step("model", _OPENING_ENGINE, start.metrics)
        steps[:1] = [Step("opening", "", opening.metrics), engine]
    if gap > TOLERANCE:
        steps.append(Step("model", _CLOSING_ENGINE, closing.metrics))
    kept = [name for name in opening.metrics if all(name in step.metrics for step in steps)]
    table = _bridge([(step.name, step.metrics) for step in steps], kept)
    return Result({}, {"bridge": table}, [_reproduced(gap)]) | change.bridged(steps) | found


def _by_input(
    values: Mapping[str, Any], inputs: Mapping[str, Dataset], progress: Progress
) -> Result:
    opening, closing = values["opening"], values["closing"]
    start = _Position.of("opening", opening["study"], inputs)
    end = _Position.of("closing", closing["study"], inputs)
    names = [name for name in opening["metrics"] if name in closing["metrics"]]
    steps: list[tuple[str, Metrics]] = [("opening", opening["metrics"])]
    warnings: list[str] = []
    if opening["source_hash"] != source_hash() or not start.changes_to(end):
        again = start.value(within(progress, 0, 0)).metrics
        if _largest_gap(again, opening["metrics"], names) > TOLERANCE:
            steps.append((_OPENING_ENGINE, again))
    for keys, result in _revaluations(start, end, progress):
        name = " + ".join(keys)
        steps.append((name, result.metrics))
        warnings += [valued_together(name)] * (len(keys) > 1)
        warnings += [failed_check(name, check.name) for check in result.checks if not check.passed]
    gap = _largest_gap(steps[-1][1], closing["metrics"], names)
    if gap > TOLERANCE:
        steps.append((_CLOSING_ENGINE, closing["metrics"]))
    kept = [name for name in names if all(name in metrics for _, metrics in steps)]
    if lost := [name for name in names if name not in kept]:
        warnings.append(
            Finding(
                "metrics_not_bridged",
                "note",
                "Not calculated at every step, so not bridged: {names}.",
                names=lost,
            )
        )
    shown = [name for name in _BRIDGED if name in kept] or kept[:3]
    totals = change.totals(opening["metrics"], closing["metrics"], shown)
    return Result(totals, {"bridge": _bridge(steps, kept)}, [_reproduced(gap)], warnings)


def _reproduced(gap: float) -> Check:
    return Check("closing_run_reproduced", gap <= TOLERANCE, {"largest_relative_gap": gap})


def _revaluations(
    position: _Position, end: _Position, progress: Progress
) -> Iterator[tuple[tuple[str, ...], Result]]:
    """Make one change at a time; where none is valid alone, the fewest that are valid together.

    A new date, for one, needs the curve of that date.
    """
    pending = position.changes_to(end)
    total = len(pending)
    while pending:
        sizes = range(1, min(len(pending), _LARGEST_GROUP + 1))
        groups = itertools.chain(
            *(itertools.combinations(pending, n) for n in sizes), [(*pending,)]
        )
        for keys in groups:
            done, stage = total - len(pending), f"Changing {' + '.join(keys)}"
            part = within(progress, done / total, (done + len(keys)) / total)
            moved = position.taking(keys, end)
            try:
                result = moved.value(_as_stage(part, stage))
            except InputError:
                if len(keys) == len(pending):
                    raise
                continue
            yield keys, result
            position, pending = moved, [key for key in pending if key not in keys]
            break


def _as_stage(progress: Progress, stage: str) -> Progress:
    return lambda share, inner_stage: progress(share, stage)


def _largest_gap(found: Metrics, expected: Metrics, names: list[str]) -> float:
    scales = Scales.of(Result(dict(expected)), ratios_among(names))
    gaps = (scales.gap(name, expected[name], found.get(name, math.inf)) for name in names)
    return min(max(gaps, default=0.0), 1.0)


def _bridge(steps: list[tuple[str, Metrics]], names: list[str]) -> pl.DataFrame:
    rows = [
        (step, after, name, float(metrics[name]))
        for name in names
        for step, (after, metrics) in enumerate(steps)
    ]
    columns = {"step": pl.Int64, "change": pl.String, "metric": pl.String, "value": pl.Float64}
    table = pl.DataFrame(rows, schema=columns, orient="row")
    return table.with_columns(movement=pl.col("value").diff().over("metric"))
