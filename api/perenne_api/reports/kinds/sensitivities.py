"""The report of changed assumptions, valued on the same random numbers."""

import json
from collections.abc import Callable

import polars as pl

from perenne.climate.published.standard_stresses import NAME
from perenne_api.reports.content import (
    Bars,
    Block,
    Figures,
    Listing,
    Section,
    Series,
    Text,
    Unit,
    Value,
    Words,
    verbatim,
)
from perenne_api.reports.fund_parts import VALUATION_CHECK_UNITS
from perenne_api.reports.labels import label
from perenne_api.reports.solvency_parts import figures_of
from perenne_api.reports.view import RunView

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
_STRESSES = {
    "rates_up_50": "Rates up 50 basis points",
    "rates_down_50": "Rates down 50 basis points",
    "equity_down_25": "Equities down 25%",
    "property_down_25": "Property down 25%",
    "sovereign_up_50": "Sovereign spreads up 50 basis points",
    "corporate_up_50": "Corporate spreads up 50 basis points",
    "equity_volatility_up_25": "Equity volatility up 25%",
    "rate_volatility_up_25": "Rate volatility up 25%",
    "lapses_up_10": "Lapses up 10%",
    "mass_lapse_20": "Mass lapse of 20%",
    "mortality_up_5": "Death rates up 5%",
    "longevity_5": "Death rates down 5%",
    "expenses_up_10": "Expenses up 10%",
    "no_volatility_adjustment": "No volatility adjustment",
    "ufr_down_50": "Ultimate forward rate down 50 basis points",
    "combined_crisis": "Combined crisis",
}
_POSITION: dict[tuple[str, str], tuple[str, Unit]] = {
    ("own_funds", "value"): ("Own funds", "euro"),
    ("scr", "value"): ("SCR", "euro"),
    ("solvency_ratio", "value"): ("Solvency ratio", "ratio"),
    ("solvency_ratio", "effect"): ("Change", "points"),
    ("solvency_ratio", "effect_se"): ("Its standard error", "points"),
    ("symmetric_adjustment", "value"): ("Symmetric adjustment", "percent"),
    ("volatility_adjustment", "value"): ("Volatility adjustment", "basis_points"),
}
Namer = Callable[[str], Words]


def sections(view: RunView) -> list[Section]:
    metrics = view.result.metrics
    table = view.result.tables["sensitivities"]
    cases = table.filter(pl.col("sensitivity") != "base")
    name = _namer(view)
    position = figures_of(metrics, solvency_ratio="ratio", own_funds="euro", scr="euro")
    fund = figures_of(metrics, best_estimate="euro", fdb="euro", tvog="euro", pvfp="euro")
    lead = (
        "Each case is compared with the base case on the same random numbers, which takes much of "
        "the sampling error out of the change."
    )
    return [
        Section("base", "Base case", [Figures(row) for row in (position, fund) if row]),
        Section("solvency", "Solvency after each case", _solvency(table, name)),
        Section("effects", "Effects", _effects(cases, name), lead),
        Section("cases", "Cases", [_changes(cases, name)]),
    ]


def _namer(view: RunView) -> Namer:
    """Only the library's own stresses are put in words: a user's may take one of their names."""
    built_in = any(each.name.endswith(NAME) and each.version is None for each in view.inputs)
    return lambda case: _STRESSES[case] if built_in and case in _STRESSES else verbatim(case)


def _solvency(table: pl.DataFrame, name: Namer) -> list[Block]:
    """The tornado, and the table that solvency reports print."""
    found = table.rows_by_key(["sensitivity", "metric"], named=True, unique=True)
    ratios = table.filter(pl.col("sensitivity") != "base", metric="solvency_ratio")
    if ratios.is_empty():
        return []
    shown = {key: column for key, column in _POSITION.items() if ("base", key[0]) in found}
    rows: list[list[Value | Words]] = [
        [
            "Base case" if case == "base" else name(case),
            *(
                Value(
                    found[case, metric][part] if case != "base" or part == "value" else None, unit
                )
                for (metric, part), (_, unit) in shown.items()
            ),
        ]
        for case in ("base", *ratios["sensitivity"])
    ]
    changes = ratios.select("sensitivity", solvency_ratio="effect")
    return [
        _ranked(changes, name, "Change in the solvency ratio", "points", "solvency_ratio"),
        Listing(
            "Own funds, SCR and ratio", ["Case", *(words for words, _ in shown.values())], rows
        ),
    ]


def _effects(cases: pl.DataFrame, name: Namer) -> list[Block]:
    if cases.is_empty():
        return []
    errors = cases.drop_nulls("effect_se").with_columns(
        pl.col("metric") + "_se", effect="effect_se"
    )
    wide = pl.concat([cases, errors]).pivot(
        "metric", index="sensitivity", values="effect", aggregate_function="first"
    )
    shown = {key: column for key, column in _EFFECTS.items() if key in wide.columns}
    rows: list[list[Value | Words]] = [
        [name(row["sensitivity"]), *(Value(row[key], unit) for key, (_, unit) in shown.items())]
        for row in wide.iter_rows(named=True)
    ]
    return [
        _ranked(wide, name, "Change in the fund's values", "euro", "best_estimate", "pvfp"),
        Listing(
            "Change from the base case", ["Case", *(words for words, _ in shown.values())], rows
        ),
    ]


def _ranked(effects: pl.DataFrame, name: Namer, title: str, unit: Unit, *metrics: str) -> Bars:
    """The cases that move the first metric most."""
    largest = effects.sort(pl.col(metrics[0]).abs(), descending=True, maintain_order=True)
    shown = largest.head(_CHARTED)
    counts = {"shown": Value(shown.height, "count"), "cases": Value(effects.height, "count")}
    return Bars(
        title,
        [name(case) for case in shown["sensitivity"]],
        [Series(label(metric), shown[metric].to_list()) for metric in metrics],
        unit,
        Text("The {shown} largest of {cases} cases.", counts) if effects.height > _CHARTED else "",
    )


def _changes(cases: pl.DataFrame, name: Namer) -> Listing:
    rows = [
        (
            Value("") if position else name(case),
            Value(key),
            Value(json.dumps(value, ensure_ascii=False)),
        )
        for case, changes in cases["sensitivity", "changes"].unique(maintain_order=True).rows()
        for position, (key, value) in enumerate(json.loads(changes).items())
    ]
    return Listing("", ("Case", "Key", "New value"), rows)
