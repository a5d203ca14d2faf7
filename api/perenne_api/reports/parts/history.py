"""What the reports of studies that estimate from histories share."""

import polars as pl

from perenne.results import Result
from perenne_api.reports.content import Column, Section, Table

INTERVAL = (Column("low", "95% interval, from", "percent"), Column("high", "to", "percent"))
"""The columns of an estimate's interval."""


def history_section(result: Result) -> Section:
    """The series of one file that fared alike share a line."""
    if "history_log" not in result.tables:
        return Section("histories", "Histories", [])
    series = pl.col("series")
    frame = (
        result.tables["history_log"]
        .group_by("source", "event", "dropped", maintain_order=True)
        .agg(
            pl.when(series.n_unique() > 2)
            .then(pl.format("{} series", series.n_unique()))
            .otherwise(series.unique(maintain_order=True).str.join(", "))
            .alias("series"),
            pl.sum("count"),
            pl.min("first_date"),
            pl.max("last_date"),
        )
    )
    columns = [
        Column("source", "File"),
        Column("series", "Series"),
        Column("event", "How, or why"),
        Column("count", "Values", "count"),
        Column("first_date", "From"),
        Column("last_date", "To"),
    ]
    parts = {"Read": frame.filter(dropped=False), "Left out": frame.filter(dropped=True)}
    tables = [Table(title, rows, columns) for title, rows in parts.items() if rows.height]
    return Section("histories", "Histories", tables)
