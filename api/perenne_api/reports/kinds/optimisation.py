"""The report of an optimisation: the choice, the frontier, and the trades that lead there."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from perenne.results import Result
from perenne_api.reports.content import (
    Block,
    Chart,
    Column,
    Figure,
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
from perenne_api.reports.parts.steering import STEERING_CHECK_UNITS, trade_effects
from perenne_api.reports.view import RunView
from perenne_api.reports.words.labels import label

col = pl.col
TITLE = "Optimisation"
CHECK_UNITS = VALUATION_CHECK_UNITS | STEERING_CHECK_UNITS

_UNITS: dict[str, Unit] = {
    **dict.fromkeys(
        ("solvency_ratio", "stressed_ratio", "portfolio_turnover", "brown_share"), "ratio"
    ),
    **dict.fromkeys(("expected_return", "credited_rate"), "percent"),
    "shareholder_value": "euro",
    "carbon_intensity": "coefficient",
}
_LEVER_UNITS: dict[str, Unit] = {
    "allocation": "ratio",
    "sectors": "ratio",
    "duration": "years",
    "hedges": "coefficient",
    "profit_sharing": "number",
}
_AXES = {
    "solvency_ratio": ("Solvency ratio, in %", 100),
    "portfolio_turnover": ("Turnover, in %", 100),
    "shareholder_value": ("Shareholders' value, in € million", 1e-6),
}
_FRONTIER_ROWS = 10


def sections(view: RunView) -> list[Section]:
    result = view.result
    figures = result.tables["optimisation_figures"]
    aim, against = (figures.filter(axis=axis)["figure"][0] for axis in ("aim", "against"))
    lead = (
        "Every point was traded through the books and valued in full. The chosen one was then "
        "valued again on the study's own scenarios, and those figures come first."
    )
    return [
        Section(
            "choice",
            "The choice",
            [_headline(result, aim), _levers(result), _figures(figures)],
            lead,
        ),
        Section("frontier", "The frontier", _frontier(result, aim, against)),
        Section(
            "trades", "The trades", trade_effects(result) if result.datasets else [], _use(result)
        ),
    ]


def _headline(result: Result, aim: str) -> Figures:
    metrics = result.metrics
    names = dict.fromkeys(("solvency_ratio", aim, "expected_return", "credited_rate"))
    return Figures(
        [
            Figure(
                label(name),
                metrics[name],
                _UNITS[name],
                Text("Today: {value}", {"value": Value(metrics[f"{name}_today"], _UNITS[name])}),
            )
            for name in names
        ]
    )


def _lever_name(lever: Mapping[str, Any]) -> Words:
    kind, name = lever["kind"], lever["name"]
    if kind == "duration":
        return "Duration of the bonds"
    if (kind, name) == ("sectors", "brown"):
        return "Brown sectors, among equities"
    templates = {
        "allocation": "Weight: {name}",
        "sectors": "Among equities: {name}",
        "hedges": "Multiple of the notional: {name}",
        "profit_sharing": "Profit sharing: {name}",
    }
    return Text(
        templates[kind],
        {"name": Value(name, "name" if kind in ("allocation", "profit_sharing") else "text")},
    )


def _levers(result: Result) -> Listing:
    levers = result.tables["optimisation_levers"]
    several = levers["euro_fund"].n_unique() > 1
    rows = [
        (
            _lever_name(lever),
            *[verbatim(lever["euro_fund"])] * several,
            *(
                Value(lever[n], _LEVER_UNITS[lever["kind"]])
                for n in ("least", "most", "today", "chosen")
            ),
        )
        for lever in levers.to_dicts()
    ]
    headings = (
        "Lever",
        *["Euro fund"] * several,
        "Lower bound",
        "Upper bound",
        "Today",
        "Chosen point",
    )
    return Listing("Levers", headings, rows)


def _figures(figures: pl.DataFrame) -> Listing:
    rows = [
        (
            Text("Ratio after {shock}", {"shock": Value(row["shock"])})
            if row["shock"]
            else label(row["figure"]),
            *(
                Value(row[name], _UNITS[row["figure"]])
                for name in ("today", "searched", "fresh", "bound")
            ),
            Value(row["met"]),
        )
        for row in figures.to_dicts()
    ]
    headings = ("Figure", "Today", "In the search", "On fresh scenarios", "Limit", "Limit met")
    return Listing("Aims and limits", headings, rows)


def _frontier(result: Result, aim: str, against: str) -> list[Block]:
    points, is_today = (
        result.tables["optimisation_points"].sort(against, "point"),
        col("point") == 0,
    )
    kinds = (
        {"Frontier": col("frontier")} if points["frontier"].any() else {"Points tried": ~is_today}
    )
    kinds |= {"Today": is_today, "Chosen point": col("chosen")}
    points = points.filter(pl.any_horizontal(kinds.values()))
    series = [
        Series(name, points.select(pl.when(among).then(aim))[aim].to_list(), "points")
        for name, among in kinds.items()
    ]
    note = (
        "The frontier holds the best points that keep to the other limits. Each figure is today's, "
        "plus its change on the search's scenarios."
    )
    axis, scale = _AXES[against]
    chart = Chart(
        label(aim), (points[against] * scale).to_list(), axis, series, _UNITS[aim], note=note
    )
    step = -(-int(points["frontier"].sum()) // _FRONTIER_ROWS) or 1
    is_shown = col("frontier") & ((col("frontier").cum_sum() - 1) % step == 0)
    shown = points.filter(is_shown | is_today | col("chosen")).with_columns(
        strong=is_today | col("chosen")
    )
    names = [
        n
        for n in dict.fromkeys((against, aim, *_UNITS))
        if n in points.columns and not points[n].has_nulls()
    ]
    columns = [
        Column("point", "Point", "integer"),
        *(Column(name, label(name), _UNITS[name]) for name in names),
        Column("meets_limits", "Meets the limits"),
    ]
    return [
        chart,
        Table(
            "Along the frontier",
            shown,
            columns,
            "Point 0 is today's position. It and the chosen point are in bold.",
        ),
    ]


def _use(result: Result) -> Words:
    given = [Value(f"inputs.{each.kind} = {name}", "key") for name, each in result.datasets.items()]
    if len(given) == 2:
        both = "To take this point into a valuation or an ORSA, give it both {one} and {other}."
        return Text(both, dict(zip(("one", "other"), given, strict=True)))
    one = "To take this point into a valuation or an ORSA, give it {one}."
    return Text(one, {"one": given[0]}) if given else ""
