"""Metrics and tables as they are stored, one to a sheet. English keeps the names that SQL has."""

import re
from typing import Any

import polars as pl

from perenne_api.reports.content import Unit, Value
from perenne_api.reports.spreadsheet.book import Book, make_room
from perenne_api.reports.view import RunView
from perenne_api.reports.words.labels import kind_of_figures, label, metric_unit

_WIDEST, _FIGURE_WIDTH = 110, 15
_IDENTIFIERS = {
    *("metric", "item", "figure", "term", "unit", "severity", "outcome", "reason", "status"),
    *("risk", "parent", "segment", "component", "margin", "side", "cause", "action", "driver"),
    *("asset_class", "climate_class", "variable", "law", "comparison", "verdict"),
}
"""The columns that hold the product's own names, and never a user's."""
_KEYS: dict[str, Unit] = dict.fromkeys(
    ("parameter", "setting", "lever", "optimisation_values.name"), "key"
)
_KEYS["changes"] = "setting"
"""The columns that hold dotted keys, in any table or in one."""
_DOTTED = re.compile(r"\b[a-z_]+(?:\.[\w*]+)+")
_SHORT_NAMES = ("metrics", "workings", "validation_rules")


def write_metrics(book: Book, view: RunView) -> None:
    metrics, kind = view.result.metrics, kind_of_figures(view.kind, view.study)
    shown = (Value(value, metric_unit(name, kind)) for name, value in metrics.items())
    said = (
        book.name(name) if book.name(name) != name else book.say(label(name)) for name in metrics
    )
    columns = {
        "name": list(metrics),
        "value": pl.Series(list(metrics.values()), dtype=pl.Float64, strict=False),
        "label": list(said),
        "rounded": list(map(book.language.value, shown)),
    }
    write(book, "metrics", pl.DataFrame(columns))


def write(book: Book, name: str, frame: pl.DataFrame) -> None:
    columns = [_worded(book, name, series) for series in frame]
    widths = [_width(series) for series in columns]
    sheet = book.sheet(book.name(name) if name in _SHORT_NAMES else name, widths)
    sheet.freeze_panes(1, 0)
    sheet.repeat_rows(0)
    headings = [book.name(series.name) for series in columns]
    make_room(sheet, 0, _FIGURE_WIDTH - 2, *(text for text in headings if " " in text), "")
    for column, (heading, series) in enumerate(zip(headings, columns, strict=True)):
        side = {"align": "right"} if series.dtype.is_numeric() else {"align": "left", "indent": 1}
        book.put(sheet, 0, column, heading, "heading", **side)
        for row, value in enumerate(series, start=1):
            book.put(sheet, row, column, value, "plain", valign="top", **(side | _look(value)))
    texts = [series for series in columns if series.dtype == pl.String and _width(series) > _WIDEST]
    for row, cells in enumerate(zip(*texts, strict=True), start=1):
        make_room(sheet, row, _WIDEST, *(cell or "" for cell in cells))


def _look(value: Any) -> dict[str, Any]:
    """A spreadsheet's general format would give small numbers an exponent."""
    if isinstance(value, float):
        return {"num_format": "#,##0.00" if abs(value) >= 100 else "0.00####"}
    return {"text_wrap": isinstance(value, str) and len(value) > _WIDEST}


def _worded(book: Book, table: str, series: pl.Series) -> pl.Series:
    if series.dtype not in (pl.String, pl.Enum, pl.Categorical):
        return series

    def worded(key: re.Match[str]) -> str:
        return book.language.value(Value(key[0], "key"))

    series = series.cast(pl.String)
    texts = series.unique().drop_nulls()
    unit = _KEYS.get(series.name) or _KEYS.get(f"{table}.{series.name}")
    if series.name == "sensitivity":  # A grid names its cases by their keys.
        unit, texts = "key", texts.filter(texts.str.contains(" = "))
    if series.name in ("detail", "change"):  # A step of a bridge, which may name several keys.
        return series.replace({text: _DOTTED.sub(worded, text) for text in texts})
    if unit:
        return series.replace({text: book.language.value(Value(text, unit)) for text in texts})
    return series.replace({text: book.name(text) for text in texts if series.name in _IDENTIFIERS})


def _width(series: pl.Series) -> float:
    longest = series.str.len_chars().max() if series.dtype == pl.String else _FIGURE_WIDTH
    return min(max(len(series.name), longest if isinstance(longest, int) else 0, 12), _WIDEST) + 3
