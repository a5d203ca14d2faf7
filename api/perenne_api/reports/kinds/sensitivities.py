"""The report of changed assumptions, valued on the same random numbers."""

import json
from collections.abc import Mapping

import polars as pl

from perenne.climate.published.standard_stresses import NAME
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
    Words,
    verbatim,
)
from perenne_api.reports.parts.fund import VALUATION_CHECK_UNITS
from perenne_api.reports.parts.solvency import figures_of
from perenne_api.reports.view import RunView
from perenne_api.reports.words.labels import STRESS_WORDS, label

TITLE = "Sensitivities"
CHECK_UNITS = VALUATION_CHECK_UNITS

_CHARTED = 20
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
_POSITION: dict[str, tuple[str, Unit]] = {
    "value_own_funds": ("Own funds", "euro"),
    "value_scr": ("SCR", "euro"),
    "value_solvency_ratio": ("Solvency ratio", "ratio"),
    "effect_solvency_ratio": ("Change", "points"),
    "effect_se_solvency_ratio": ("Its standard error", "points"),
    "value_symmetric_adjustment": ("Symmetric adjustment", "percent"),
    "value_volatility_adjustment": ("Volatility adjustment", "basis_points"),
}
Names = Mapping[str, Words]


def sections(view: RunView) -> list[Section]:
    metrics = view.result.metrics
    table = view.result.tables["sensitivities"]
    cases = table.filter(pl.col("sensitivity") != "base")
    names = case_names(view)
    position = figures_of(metrics, solvency_ratio="ratio", own_funds="euro", scr="euro")
    fund = figures_of(metrics, best_estimate="euro", fdb="euro", tvog="euro", pvfp="euro")
    lead = (
        "Each case is compared with the base case on the same random numbers, which takes much of "
        "the sampling error out of the change."
    )
    return [
        Section("base", "Base case", [Figures(row) for row in (position, fund) if row]),
        Section("solvency", "Solvency after each case", _solvency(table, names)),
        Section("effects", "Effects", _effects(cases, names), lead),
        Section("cases", "Cases", [_changes(cases, names)]),
    ]


def case_names(view: RunView) -> Names:
    """Only the library's own stresses are put in words: a user's may take one of their names."""
    built_in = any(each.name.endswith(NAME) for each in view.inputs)
    names: dict[str, Words] = {"base": "Base case", **(STRESS_WORDS if built_in else {})}
    for case in view.result.tables["sensitivities"]["sensitivity"].unique():
        if " = " in case and case not in view.study.get("cases", ()):  # The grid has named it.
            names[case] = Text("{case}", {"case": Value(case, "key")})
    return names


def case_name(case: str, names: Names) -> Words:
    return names.get(case) or verbatim(case)


def _solvency(table: pl.DataFrame, names: Names) -> list[Block]:
    """The tornado, and the table that solvency reports print."""
    is_base = pl.col("sensitivity") == "base"
    ratios = table.filter(~is_base, metric="solvency_ratio")
    if ratios.is_empty():
        return []
    table = table.with_columns(pl.when(~is_base).then(pl.col("effect", "effect_se")))
    wide = table.pivot("metric", index="sensitivity", values=["value", "effect", "effect_se"])
    columns = [Column(key, *shown) for key, shown in _POSITION.items() if key in wide.columns]
    changes = ratios.select("sensitivity", solvency_ratio="effect")
    return [
        _ranked(changes, names, "Change in the solvency ratio", "points", "solvency_ratio"),
        Table(
            "Own funds, SCR and ratio",
            wide.with_columns(strong=is_base),
            [Column("sensitivity", "Case", words=names), *columns],
        ),
    ]


def _effects(cases: pl.DataFrame, names: Names) -> list[Block]:
    if cases.is_empty():
        return []
    errors = cases.drop_nulls("effect_se").with_columns(
        pl.col("metric") + "_se", effect="effect_se"
    )
    wide = pl.concat([cases, errors]).pivot(
        "metric", index="sensitivity", values="effect", aggregate_function="first"
    )
    columns = [Column(key, *shown) for key, shown in _EFFECTS.items() if key in wide.columns]
    return [
        _ranked(wide, names, "Change in the fund's values", "euro", "best_estimate", "pvfp"),
        Table(
            "Change from the base case",
            wide,
            [Column("sensitivity", "Case", words=names), *columns],
        ),
    ]


def _ranked(effects: pl.DataFrame, names: Names, title: str, unit: Unit, *metrics: str) -> Bars:
    """The cases that move the first metric most."""
    largest = effects.sort(pl.col(metrics[0]).abs(), descending=True, maintain_order=True)
    shown = largest.head(_CHARTED)
    counts = {"shown": Value(shown.height, "count"), "cases": Value(effects.height, "count")}
    return Bars(
        title,
        [case_name(case, names) for case in shown["sensitivity"]],
        [Series(label(metric), shown[metric].to_list()) for metric in metrics],
        unit,
        Text("The {shown} largest of {cases} cases.", counts) if effects.height > _CHARTED else "",
    )


def _changes(cases: pl.DataFrame, names: Names) -> Listing:
    rows = [
        (
            Value("") if position else case_name(case, names),
            Value(key, "key"),
            Value(json.dumps(value, ensure_ascii=False), "setting"),
        )
        for case, changes in cases["sensitivity", "changes"].unique(maintain_order=True).rows()
        for position, (key, value) in enumerate(json.loads(changes).items())
    ]
    return Listing("", ("Case", "Key", "New value"), rows)
