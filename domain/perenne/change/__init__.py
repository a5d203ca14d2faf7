"""Why own funds, the best estimate, the SCR and the ratio differ between two valuations.

Between two dates, the opening company is aged as expected, and then takes one thing at a time from
what happened. Each step is a full valuation. What is left is the unexplained.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from perenne.change.actual.accounts import TABLE as ACCOUNTS
from perenne.change.files import Files, Key
from perenne.change.same_date import at_one_date
from perenne.change.two_dates import between_dates
from perenne.change.walk import BRIDGED, Step, Walk
from perenne.company.value import value
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.messages import Message
from perenne.results import Progress, Result, no_progress

TABLES = {
    "causes": "Own funds, the best estimate, the SCR and the ratio after each step of an analysis "
    "of change, with the step's cause and movement",
    "period_accounts": ACCOUNTS,
}
MUCH_UNEXPLAINED = {"own_funds": 0.02, "scr": 0.05}
"""Of the larger of the opening and the closing figure."""


@dataclass(frozen=True, eq=False)
class Valuation:
    """One that has been run. Its `metrics` are taken as they stand."""

    files: Files
    metrics: Mapping[str, float]
    actuals: Dataset | None = None
    movements: Dataset | None = None

    @classmethod
    def of(
        cls, study: Mapping[str, Any], inputs: Mapping[str, Dataset], metrics: Mapping[str, float]
    ) -> "Valuation":
        """From a study's plain values, its datasets by role, and its result's metrics."""
        files = Files.of(study, inputs)
        drawn: dict[Key, Any] = {
            ("scenarios", "count"): round(
                metrics.get("scenario_count", files["scenarios", "count"])
            ),
            ("scenarios", "ratio_precision"): None,
            ("scenarios", "count_limit"): 1,
        }
        return cls(files.with_keys(drawn), metrics, inputs.get("actuals"), inputs.get("movements"))

    def again(self, progress: Progress = no_progress) -> "Valuation":
        """With the figures that this engine gives."""
        return replace(self, metrics=value(*self.files.assembled, progress).capital.metrics)


def analyse(opening: Valuation, closing: Valuation, progress: Progress = no_progress) -> Result:
    """The table `causes`, the totals, and what was assumed. For a what-if, the base comes first."""
    steps, rest = steps_between(opening, closing, progress)
    return bridged(steps) | rest


def steps_between(
    opening: Valuation, closing: Valuation, progress: Progress
) -> tuple[list[Step], Result]:
    """The steps from the opening figures to the closing ones, and all else that was found."""
    if closing.files.date < opening.files.date:
        cause = Message(
            "is before the opening one, {date}: give the earlier valuation first",
            date=opening.files.date,
        )
        raise InputError(Fault("study", cause, None, "valuation_date", str(closing.files.date)))
    walk = Walk(opening.files.with_keys({("engine",): closing.files["engine",]}), progress)
    walk.steps.append(Step("opening", "", opening.metrics))
    if closing.files.date == opening.files.date:
        at_one_date(walk, closing.files, closing.metrics)
        return walk.steps, Result(warnings=walk.findings)
    accounts = between_dates(walk, opening.files, closing.files, closing.actuals, closing.movements)
    walk.findings += _much_unexplained(opening.metrics, walk.steps[-1].metrics, closing.metrics)
    steps = [*walk.steps, Step("unexplained", "", closing.metrics)]
    return steps, Result(tables={"period_accounts": accounts}, warnings=walk.findings)


def bridged(steps: Sequence[Step]) -> Result:
    """The first step is the opening position, which has no movement, and the last the closing."""
    rows = [
        (number, step.cause, step.detail, name, float(step.metrics[name]))
        for name in BRIDGED
        for number, step in enumerate(steps)
    ]
    texts = dict.fromkeys(("cause", "detail", "metric"), pl.String)
    table = pl.DataFrame(rows, {"step": pl.Int64, **texts, "value": pl.Float64}, orient="row")
    table = table.with_columns(movement=pl.col("value").diff().over("metric"))
    metrics = totals(steps[0].metrics, steps[-1].metrics, BRIDGED)
    for name in MUCH_UNEXPLAINED:
        left = table.filter(cause="unexplained", metric=name)["movement"].sum()
        metrics[f"unexplained_{name}"] = float(left)
    return Result(metrics, {"causes": table})


def totals(
    opening: Mapping[str, float], closing: Mapping[str, float], names: Sequence[str]
) -> dict[str, float]:
    metrics = {}
    for name in names:
        metrics[f"opening_{name}"] = opening[name]
        metrics[f"change_in_{name}"] = closing[name] - opening[name]
        metrics[f"closing_{name}"] = closing[name]
    return metrics


def _much_unexplained(
    opening: Mapping[str, float], explained: Mapping[str, float], closing: Mapping[str, float]
) -> list[Finding]:
    left = {name: closing[name] - explained[name] for name in MUCH_UNEXPLAINED}
    sizes = {name: max(abs(opening[name]), abs(closing[name]), 1.0) for name in left}
    if all(abs(left[name]) <= limit * sizes[name] for name, limit in MUCH_UNEXPLAINED.items()):
        return []
    finding = Finding(
        "much_unexplained",
        "serious",
        "No cause explains {own_funds:euros} of the change in own funds ({share:.1%} of them) and "
        "{scr:euros} of that in the SCR. Give the period's dividends, capital and expenses in "
        "inputs.actuals, and check that each closing's policies and assets are of one date.",
        about="inputs.actuals",
        share=abs(left["own_funds"]) / sizes["own_funds"],
        **left,
    )
    return [finding]
