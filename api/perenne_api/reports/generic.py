"""The report of a kind of study that has no module of its own."""

import polars as pl

from perenne.results import Result
from perenne_api.reports.content import Column, Listing, Section, Table, Text, Unit, Value
from perenne_api.reports.view import RunView
from perenne_api.reports.words.labels import label, metric_unit

_ROWS = 25
_STORED = "Figures are shown as stored: amounts in euros, rates and ratios as decimals."


def sections(view: RunView) -> list[Section]:
    tables = [_first_rows(name, frame) for name, frame in view.result.tables.items()]
    return [
        Section("metrics", "Metrics", [_metrics(view.result)] if view.result.metrics else []),
        Section("tables", "Tables", tables, _STORED if tables else ""),
    ]


def _metrics(result: Result) -> Listing:
    rows = [
        (label(name), Value(name), Value(value, metric_unit(name)))
        for name, value in result.metrics.items()
    ]
    plain = any(metric_unit(name) == "number" for name in result.metrics)
    note = "A figure without a unit is an amount in euros, a decimal or a count." if plain else ""
    return Listing("", ("Metric", "Name in SQL", "Value"), rows, note)


def _first_rows(name: str, frame: pl.DataFrame) -> Table:
    """The first rows of a result's table, with a note when there are more."""

    def unit(dtype: pl.DataType) -> Unit:
        return "integer" if dtype.is_integer() else "number" if dtype.is_float() else "text"

    shown = frame.head(_ROWS).rename(lambda column: f"_{column}")
    columns = [Column(f"_{key}", label(key), unit(dtype)) for key, dtype in frame.schema.items()]
    note = Text(
        "The first {shown} of {rows} rows. The SQL table {name} has them all.",
        {"shown": Value(_ROWS, "count"), "rows": Value(frame.height, "count"), "name": Value(name)},
    )
    return Table(label(name), shown, columns, note if frame.height > _ROWS else "")
