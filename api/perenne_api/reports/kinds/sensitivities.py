"""The report of changed assumptions, valued on the same random numbers."""

import json

import polars as pl

from perenne_api.reports.content import (
    Bars,
    Block,
    Column,
    Figures,
    Listing,
    Section,
    Series,
    Table,
    Text,
    Unit,
    Value,
    verbatim,
)
from perenne_api.reports.fund_parts import VALUATION_CHECK_UNITS
from perenne_api.reports.labels import label
from perenne_api.reports.solvency_parts import figures_of
from perenne_api.reports.view import RunView

TITLE = "Sensitivities"
CHECK_UNITS = VALUATION_CHECK_UNITS

_CHARTED = 15
_EFFECTS: dict[str, tuple[str, Unit]] = {
    "best_estimate": ("Best estimate", "euro"),
    "best_estimate_se": ("Its standard error", "euro"),
    "fdb": ("Discretionary benefits", "euro"),
    "tvog": ("Time value of options", "euro"),
    "pvfp": ("Future profits", "euro"),
    "pvfp_se": ("Its standard error", "euro"),
    "own_funds": ("Own funds", "euro"),
    "scr": ("SCR", "euro"),
    "solvency_ratio": ("Solvency ratio", "points"),
}


def sections(view: RunView) -> list[Section]:
    metrics = view.result.metrics
    cases = view.result.tables["sensitivities"].filter(pl.col("sensitivity") != "base")
    position = figures_of(metrics, solvency_ratio="ratio", own_funds="euro", scr="euro")
    fund = figures_of(metrics, best_estimate="euro", fdb="euro", tvog="euro", pvfp="euro")
    lead = (
        "Each case is compared with the base case on the same random numbers, which takes much of "
        "the sampling error out of the change."
    )
    return [
        Section("base", "Base case", [Figures(row) for row in (position, fund) if row]),
        Section("effects", "Effects", _effects(cases), lead),
        Section("cases", "Cases", [_changes(cases)]),
    ]


def _effects(cases: pl.DataFrame) -> list[Block]:
    errors = cases.drop_nulls("effect_se").with_columns(
        pl.col("metric") + "_se", effect="effect_se"
    )
    wide = pl.concat([cases, errors]).pivot(
        "metric", index="sensitivity", values="effect", aggregate_function="first"
    )
    blocks: list[Block] = []
    if "solvency_ratio" in wide.columns:
        blocks.append(_ranked(wide, "Change in the solvency ratio", "points", "solvency_ratio"))
    blocks.append(_ranked(wide, "Change in the fund's values", "euro", "best_estimate", "pvfp"))
    columns = [Column(key, *shown) for key, shown in _EFFECTS.items() if key in wide.columns]
    table = Table("Change from the base case", wide, [Column("sensitivity", "Case"), *columns])
    return [*blocks, table]


def _ranked(effects: pl.DataFrame, title: str, unit: Unit, *metrics: str) -> Bars:
    """The cases that move the first metric most."""
    largest = effects.sort(pl.col(metrics[0]).abs(), descending=True, maintain_order=True)
    shown = largest.head(_CHARTED)
    counts = {"shown": Value(shown.height, "count"), "cases": Value(effects.height, "count")}
    return Bars(
        title,
        [verbatim(name) for name in shown["sensitivity"]],
        [Series(label(metric), shown[metric].to_list()) for metric in metrics],
        unit,
        Text("The {shown} largest of {cases} cases.", counts) if effects.height > _CHARTED else "",
    )


def _changes(cases: pl.DataFrame) -> Listing:
    rows = [
        (Value("" if position else name), Value(key), Value(json.dumps(value, ensure_ascii=False)))
        for name, changes in cases["sensitivity", "changes"].unique(maintain_order=True).rows()
        for position, (key, value) in enumerate(json.loads(changes).items())
    ]
    return Listing("", ("Case", "Key", "New value"), rows)
