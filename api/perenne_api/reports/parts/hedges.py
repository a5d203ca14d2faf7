"""The derivatives of a valuation, and what they are worth to the solvency ratio."""

import polars as pl

from perenne.results import Result
from perenne_api.reports.content import Block, Column, Figure, Figures, Table, Text, Value


def hedges(result: Result) -> list[Block]:
    metrics = result.metrics
    if "derivatives" not in result.tables:
        return []
    points = Value(metrics["solvency_ratio_from_hedges"], "points")
    figures = [
        Figure(
            "Solvency ratio",
            metrics["solvency_ratio"],
            "ratio",
            Text("The hedges are worth {points}", {"points": points}),
        ),
        Figure("Solvency ratio without hedges", metrics["solvency_ratio_without_hedges"], "ratio"),
        Figure("SCR without hedges", metrics["scr_without_hedges"], "euro"),
        Figure("Option time value", metrics["option_time_value"], "euro"),
    ]
    size = pl.col("notional").abs()
    by_kind = (
        result.tables["derivatives"]
        .group_by("kind", maintain_order=True)
        .agg(
            pl.sum("notional", "market_value", "book_value"),
            recognised=(size * pl.col("recognised")).sum() / size.sum(),
        )
    )
    columns = [
        Column("kind", "Derivatives", "name", {"cap": "Rate cap", "floor": "Rate floor"}),
        Column("notional", "Notional", "euro"),
        Column("market_value", "Market value", "euro"),
        Column("book_value", "Book value", "euro"),
        Column("recognised", "Recognised in the SCR", "ratio"),
    ]
    note = (
        "Without hedges, the derivatives keep their value in every shock and bear no default "
        "charge. The balance sheet is the same."
    )
    return [Figures(figures), Table("", by_kind, columns, note)]
