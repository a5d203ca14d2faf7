"""The report of an allocation: the frontier, the weights, and what the limits cost."""

import numpy as np
import polars as pl

from perenne.results import Result
from perenne_api.reports.content import (
    Bars,
    Block,
    Chart,
    Column,
    Figure,
    Figures,
    Section,
    Series,
    Table,
    Text,
    Unit,
    Value,
    verbatim,
)
from perenne_api.reports.parts.history import INTERVAL, history_section
from perenne_api.reports.view import RunView
from perenne_api.reports.words.labels import label

TITLE = "Equity allocation under climate limits"
CHECK_UNITS: dict[str, Unit] = {"weights_keep_to_their_limits": "percent"}

col = pl.col
_FIGURES: dict[str, tuple[str, Unit]] = {
    "expected_return": ("Expected log return", "percent"),
    "risk": ("Risk", "percent"),
    "shock_loss": ("Loss in the shock", "percent"),
    "brown_share": ("Brown share", "ratio"),
    "green_share": ("Green share", "ratio"),
}


def sections(view: RunView) -> list[Section]:
    result, metrics = view.result, view.result.metrics
    chosen = result.tables["portfolios"].row(by_predicate=col("chosen"), named=True)
    here = (col("calibration_window") == chosen["calibration_window"]) & (
        col("horizon") == chosen["horizon"]
    )
    lead = Text(
        "Chosen: {portfolio}, on the window {window}, over {horizon} years. Figures are yearly. A "
        "valuation that takes these weights as inputs.allocation shows their solvency ratio "
        "beside today's.",
        {
            "portfolio": Value(chosen["portfolio"], "name"),
            "window": Value(chosen["calibration_window"]),
            "horizon": Value(chosen["horizon"], "integer"),
        },
    )
    figures = [
        Figure(
            title,
            metrics[name],
            unit,
            Text("Today: {value}", {"value": Value(metrics[f"{name}_today"], unit)})
            if f"{name}_today" in metrics
            else "",
        )
        for name, (title, unit) in _FIGURES.items()
        if name in metrics
    ]
    return [
        Section(
            "summary",
            "Summary",
            [Figures(figures), _frontier(result.tables["portfolios"].filter(here))],
            lead,
        ),
        Section("weights", "Weights", _weights(result, here)),
        Section("portfolios", "By window and horizon", [_portfolios(result)]),
        history_section(result),
    ]


def _frontier(portfolios: pl.DataFrame) -> Chart:
    """Series share one axis, so each frontier is read at the risks of all the points."""
    portfolios = portfolios.with_columns(x=(100 * col("risk")).round(3))
    axis = portfolios["x"].unique().sort().to_numpy()
    series = []
    for (limited,), own in portfolios.filter(portfolio="frontier").group_by(
        "limited", maintain_order=True
    ):
        own = own.slice(own["x"].arg_min() or 0).sort("x")
        returns = np.interp(axis, own["x"], own["expected_return"], left=np.nan, right=np.nan)
        series.append(
            Series("Within the limits" if limited else "With no climate limit", returns.tolist())
        )
    marked = portfolios.filter(col("chosen") | col("portfolio").is_in(["today", "index"]))
    for row in marked.sort("chosen", descending=True).to_dicts():
        values = [row["expected_return"] if x == row["x"] else None for x in axis]
        series.append(
            Series("Chosen" if row["chosen"] else label(row["portfolio"]), values, "points")
        )
    note = (
        "With a penalty, the portfolios within the limits give up some risk or return for a "
        "smaller shock."
    )
    return Chart(
        "The frontier: expected log return",
        axis.tolist(),
        "Risk, in per cent",
        series,
        "percent",
        note=note,
    )


def _weights(result: Result, here: pl.Expr) -> list[Block]:
    weights = result.tables["portfolio_weights"].filter(here)
    kept = weights.filter("chosen")
    shown = {
        "Today": weights.filter(portfolio="today"),
        "Index": weights.filter(portfolio="index"),
        "With no climate limit": weights.filter(
            ~col("chosen"), limited=False, portfolio=kept["portfolio"][0]
        ),
        "Chosen": kept,
    }
    columns = {title: rows["weight"] for title, rows in shown.items() if rows.height}
    sectors = result.tables["allocation_sectors"].filter(here).with_columns(**columns)
    held = sectors.filter(pl.any_horizontal(col(title).abs() > 5e-4 for title in columns))
    bars = Bars(
        "Weights by sector",
        [verbatim(sector) for sector in held["sector"]],
        [Series(title, held[title].to_list()) for title in columns],
        "ratio",
    )
    described = [
        Column("sector", "Sector"),
        Column("climate_class", "Class", "name"),
        Column("expected_return", "Expected log return", "percent"),
        Column("volatility", "Volatility", "percent"),
        *([Column("shock_loss", "Shock", "ratio")] if "shock_loss" in result.metrics else []),
        Column("minimum", "Floor", "ratio"),
        Column("maximum", "Cap", "ratio"),
        Column("Chosen", "Chosen", "percent"),
    ]
    if kept["low"].count():
        sectors = sectors.with_columns(kept["low"], kept["high"])
        described += INTERVAL
    months = sectors["months"][0]
    note = (
        Text("Estimated from {count} months.", {"count": Value(months, "count")}) if months else ""
    )
    return [bars, Table("The sectors", sectors, described, note)]


def _portfolios(result: Result) -> Table:
    frame = (
        result.tables["portfolios"]
        .filter(col("portfolio") != "frontier")
        .with_columns(strong="chosen")
    )
    columns = [
        Column("calibration_window", "Window"),
        Column("horizon", "Years", "integer"),
        Column("limited", "Limits"),
        Column("portfolio", "Portfolio", "name"),
        *(
            Column(name, title, unit)
            for name, (title, unit) in _FIGURES.items()
            if name in result.metrics
        ),
        Column("ratio", "Ratio", "coefficient"),
    ]
    return Table(
        "",
        frame,
        columns,
        "The ratio is the yearly return, or its excess over the rate, divided by the risk.",
    )
