"""The report of an analysis of change: one waterfall for each metric that it bridges."""

import polars as pl

from perenne_api.reports.content import (
    Block,
    Column,
    Section,
    Step,
    Table,
    Text,
    Value,
    Waterfall,
    verbatim,
)
from perenne_api.reports.labels import kind_of_figures, label, metric_unit
from perenne_api.reports.view import RunView

TITLE = "Analysis of change"


def sections(view: RunView) -> list[Section]:
    bridge = view.result.tables["bridge"]
    closing = (name for name in view.result.metrics if name.startswith("closing_"))
    names = [name.removeprefix("closing_") for name in closing]
    runs = {side: Value(view.study[side]["run"]) for side in ("opening", "closing")}
    lead = Text(
        "From the run {opening} to the run {closing}. Each change adds to those before it and is "
        "valued in full, so its effect depends on the order; the total does not.",
        runs,
    )
    kind = kind_of_figures(view.kind, view.study)
    figures = [Column(name, label(name), metric_unit(name, kind)) for name in names]
    blocks: list[Block] = [_waterfall(each, bridge.filter(metric=each.key)) for each in figures]
    levels = bridge.pivot("metric", index="change", values="value", aggregate_function="first")
    columns = [Column("change", "After"), *figures]
    blocks.append(Table("The position after each change", levels, columns))
    return [Section("bridge", "Bridge", blocks if names else [], lead)]


def _waterfall(figure: Column, rows: pl.DataFrame) -> Waterfall:
    changes = [
        Step(verbatim(change), movement)
        for change, movement in rows["change", "movement"].rows()[1:]
    ]
    opening = Step("Opening", rows["value"][0], total=True)
    closing = Step("Closing", rows["value"][-1], total=True)
    return Waterfall(figure.label, [opening, *changes, closing], figure.unit)
