"""The report of a reverse stress test."""

import polars as pl

from perenne_api.reports.content import Chart, Column, Figure, Figures, Section, Series, Table
from perenne_api.reports.parts.fund import VALUATION_CHECK_UNITS
from perenne_api.reports.view import RunView

TITLE = "Reverse stress test"
CHECK_UNITS = VALUATION_CHECK_UNITS


def sections(view: RunView) -> list[Section]:
    metrics = view.result.metrics
    lowest = (
        view.result.tables["reverse_stress_trials"]
        .filter(pl.col("solvency_ratio") == pl.col("solvency_ratio").min().over("multiple"))
        .unique("multiple", keep="first", maintain_order=True)
    )
    reached, target = "multiple" in metrics, view.study.get("target_ratio")
    figures = [
        Figure("Multiple", metrics["multiple"], "number")
        if reached
        else Figure("Multiple", "None in range", "name"),
        Figure("Ratio sought", target, "ratio"),
        Figure("Ratio with no stress", metrics["unstressed_ratio"], "ratio"),
        Figure(
            "Ratio reached" if reached else "Lowest ratio",
            metrics["stressed_solvency_ratio"],
            "ratio",
        ),
    ]
    ratios = [Series("Solvency ratio", lowest["solvency_ratio"].to_list())]
    chart = Chart(
        "The ratio at each multiple tried",
        lowest["multiple"].to_list(),
        "Multiple",
        ratios,
        "ratio",
        reference=target,
    )
    columns = [
        Column("multiple", "Multiple", "number"),
        Column("year", "Year", "integer"),
        Column("own_funds", "Own funds", "euro"),
        Column("scr", "SCR", "euro"),
        Column("solvency_ratio", "Solvency ratio", "ratio"),
    ]
    lead = (
        "Own funds and the SCR are calculated again under each multiple of the stress. For a "
        "pathway, the ratio is the lowest of the years valued after the opening one."
    )
    return [
        Section(
            "search", "Result", [Figures(figures), chart, Table("Trials", lowest, columns)], lead
        )
    ]
