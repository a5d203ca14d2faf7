"""A run as an Excel workbook. Text is always written as text, never as a formula or a link."""

import datetime
import io
import math
import re
import textwrap
from typing import Any

import polars as pl
import xlsxwriter

from perenne.findings import SEVERITIES, by_subject
from perenne.solvency.reporting import eiopa
from perenne.solvency.reporting.templates import TITLES
from perenne.solvency.ring_fencing import REMAINING
from perenne_api.reports.assembly import report_of
from perenne_api.reports.content import Value
from perenne_api.reports.labels import kind_of_figures, label, money_of
from perenne_api.reports.language import Language
from perenne_api.reports.view import RunView

MAX_ROWS = 100_000
"""Of one table. A longer one is named on the first sheet instead of being cut."""

_NAVY = "#1D3C5E"
_RULED = {"bottom": 1, "bottom_color": "#D9DEE4", "valign": "top"}
_STYLES: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 14, "font_color": _NAVY},
    "part": {"bold": True, "font_size": 11, "font_color": _NAVY},
    "note": {"font_color": "#566270"},
    "heading": {"bold": True, "font_color": "#FFFFFF", "bg_color": _NAVY, "text_wrap": True},
    "code": {"font_color": "#566270", "bg_color": "#F3F5F8", "align": "center", **_RULED},
    "cell": {"text_wrap": True, **_RULED},
    "failed": {"bold": True, "font_color": "#A32C22", **_RULED},
    "breach": {"bold": True, "font_color": "#FFFFFF", "bg_color": "#A32C22", "text_wrap": True},
    "absent": {"bg_color": "#E6E9ED", **_RULED},
    "plain": {},
    "large": {"num_format": "#,##0.00"},
}
_LINE_HEIGHT = 13.5
_NAME_WIDTH, _TEXT_WIDTH, _LABEL_WIDTH, _FIGURE_WIDTH = 22, 120, 72, 20
_EUROS = "#,##0;-#,##0;0"
_CELL_FORMATS = {
    ("S.22.01", "R0120"): "0.0%",
    ("S.22.01", "R0130"): "0.0%",
    ("S.23.01", "R0620"): "0.0%",
    ("S.23.01", "R0640"): "0.0%",
    ("S.25.01", "R0590"): '"Yes";;"No"',
    ("S.26.02", "C0060"): "0.000%",
}
"""By row or by column. Like the totals, they hold for the quarterly and the funds' forms too."""
_CHOICES = dict.fromkeys(
    (eiopa.NO_SIMPLIFICATION, eiopa.NONE_OF_THE_SIMPLIFICATIONS), "Simplifications not used"
)
_OF_A_VALUATION = ("workings", "validation_rules")
_TOTALS = {
    "S.02.01": "R0500 R0900 R1000",
    "S.12.01": "R0200",
    "S.23.01": "R0290 R0540 R0550 R0620 R0640 R0760",
    "S.25.01": "R0100 R0220",
    "S.26.01": "R0800",
    "S.26.02": "R0400",
    "S.26.03": "R0900",
    "S.26.04": "R0800 R1700",
    "S.26.06": "R0340",
    "S.28.01": "R0400",
    "S.28.02": "R0400 R0560",
}


class _Book:
    def __init__(self, output: io.BytesIO) -> None:
        font = {"font_name": "Calibri", "font_size": 10}
        options = {"in_memory": True, "remove_timezone": True, "default_format_properties": font}
        self.book = xlsxwriter.Workbook(output, options)
        self._formats: dict[str, Any] = {}

    def sheet(self, name: str, widths: list[float]) -> Any:
        taken = {sheet.name.lower() for sheet in self.book.worksheets()}
        name = re.sub(r"[^\w. ]", "_", name)[:31]
        sheet = self.book.add_worksheet(None if name.lower() in taken else name)
        sheet.hide_gridlines(2)
        sheet.set_paper(9)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        sheet.set_footer("&L&A&R&P / &N")
        for column, width in enumerate(widths):
            sheet.set_column(column, column, width)
        return sheet

    def put(self, sheet: Any, row: int, column: int, value: Any, style: str, **more: Any) -> None:
        if isinstance(value, datetime.date):
            more["num_format"] = "yyyy-mm-dd"
        key = f"{style}{more}"
        if key not in self._formats:
            self._formats[key] = self.book.add_format(_STYLES[style] | more)
        look = self._formats[key]
        if value is None:
            sheet.write_blank(row, column, None, look)
        elif isinstance(value, bool):
            sheet.write_boolean(row, column, value, look)
        elif isinstance(value, int | float) and math.isfinite(value):
            sheet.write_number(row, column, value, look)
        elif isinstance(value, datetime.date):
            sheet.write_datetime(row, column, value, look)
        else:
            text = str(value)
            # XlsxWriter takes a string wrapped in <r> tags for its own rich text, unescaped.
            sheet.write_string(row, column, f"{text} " if text.endswith("</r>") else text, look)


def _make_room(sheet: Any, row: int, width: int, *texts: str) -> None:
    """Spreadsheets do not all make a row as tall as the text that wraps in it."""
    heights = (
        sum(len(textwrap.wrap(line, width)) or 1 for line in text.split("\n")) for text in texts
    )
    sheet.set_row(row, min(_LINE_HEIGHT * max(heights) + 2, 409))


def write(view: RunView, language: Language) -> bytes:
    output = io.BytesIO()
    book = _Book(output)
    book.book.set_properties({"title": f"Perenne run {view.run}", "created": view.created_at})
    templates = view.result.tables.get("templates")
    names = [n for n in view.result.tables if view.kind != "valuation" or n in _OF_A_VALUATION]
    tables = {n: view.result.tables[n] for n in names if n not in ("templates", "policy_values")}
    left_out = {
        name: f"More than {MAX_ROWS:,} rows: query it in SQL"
        for name, frame in tables.items()
        if frame.height > MAX_ROWS
    }
    if "policy_values" in names:  # A workbook is passed around.
        left_out["policy_values"] = "It holds every contract: query it in SQL"
    _cover(book, view, left_out, language)
    if templates is not None:
        # Release 0.1.0 stored neither of these columns.
        lacking = {
            n: pl.lit(None, pl.String) for n in ("text", "fund") if n not in templates.columns
        }
        forms = templates.with_columns(**lacking).partition_by("template", as_dict=True)
        for (name,), cells in forms.items():
            _template(book, view, name, cells, language)
    if view.result.metrics:
        _plain(book, "metrics", pl.DataFrame(view.result.metrics).unpivot(variable_name="name"))
    for name, frame in tables.items():
        if name not in left_out:
            _plain(book, name, frame)
    book.book.close()
    return output.getvalue()


def _cover(book: _Book, view: RunView, left_out: dict[str, str], language: Language) -> None:
    report, say = report_of(view), language.words
    facts = [(say(f.label), language.value(Value(f.value, f.unit))) for f in report.facts]
    facts += [("Entity", view.entity)] if view.entity else []
    facts += [("Engine version", view.engine_version), ("Source hash", view.source_hash)]
    checks = sorted(view.result.checks, key=lambda check: check.passed)
    found: dict[str, list[tuple[str, str]]] = {severity: [] for severity in SEVERITIES}
    for group in by_subject(view.result.findings).values():
        for finding in group:
            found[finding.severity].append((label(finding.severity), say(finding)))
    parts = {
        "Breaches": found["breach"],
        "Serious findings": found["serious"],
        "Run": [*facts, ("Review", say(report.status)), ("Checks", say(report.verdict))],
        "Units": [("Metrics and tables", say(_stored_units(view)))],
        "Notes": found["note"],
        "Checks": [("Passed" if c.passed else "Failed", say(label(c.name))) for c in checks],
        "Inputs": [
            (label(i.role), f"{i.name}{f'@{i.version}' if i.version else ''}, SHA-256 {i.digest}")
            for i in view.inputs
        ],
        "Approvals": [
            (label(a.decision), f"{a.by}, {language.value(Value(a.at))}. {a.comment}".strip())
            for a in view.approvals
        ],
        "Tables left out": list(left_out.items()),
        "Annex: register of rules": found["rule"],
    }
    sheet = book.sheet("Run", [_NAME_WIDTH, _TEXT_WIDTH])
    book.put(sheet, 0, 0, say(report.title), "title")
    row = 2
    for title, lines in parts.items():
        if lines:
            book.put(sheet, row, 0, say(title), "part")
            for offset, (name, text) in enumerate(lines, start=1):
                style = "breach" if title == "Breaches" else "cell"
                book.put(sheet, row + offset, 0, say(name), "failed" if name == "Failed" else style)
                book.put(sheet, row + offset, 1, text, style)
                _make_room(sheet, row + offset, _TEXT_WIDTH, text)
            row += len(lines) + 2


def _stored_units(view: RunView) -> str:
    kind = kind_of_figures(view.kind, view.study)
    money = "euros" if money_of(kind) == "euro" else "the unit supplied"
    return f"Amounts are in {money}. Rates and ratios are decimals."


def _template(
    book: _Book, view: RunView, name: str, cells: pl.DataFrame, language: Language
) -> None:
    """A fund's form has the tables of each fund in turn, then those of the remaining part."""
    tables, say = cells.partition_by("fund", "table_code", as_dict=True), language.words
    widest = max(table["column_code"].n_unique() for table in tables.values())
    sheet = book.sheet(name, [_LABEL_WIDTH, 8, *[_FIGURE_WIDTH] * widest])
    if widest <= 2:
        sheet.set_portrait()
    book.put(sheet, 0, 0, f"{name}  {say(TITLES.get(name, ''))}", "title")
    origin = [view.entity, str(view.study.get("valuation_date", "")), f"run {view.run}"]
    book.put(sheet, 1, 0, ", ".join(filter(None, origin)), "note")
    book.put(sheet, 2, 0, say("Amounts in euros. A grey cell is not calculated."), "note")
    top, shown = 4, None
    for (fund, code), table in tables.items():
        if fund != shown:
            book.put(sheet, top, 0, say("Remaining part") if fund == REMAINING else fund, "part")
            top, shown = top + 1, fund
        top = _template_table(book, sheet, top, code, table, language) + 1
    sheet.freeze_panes(6 if len(tables) == 1 and shown is None else 0, 2)


def _template_table(
    book: _Book, sheet: Any, top: int, code: str, cells: pl.DataFrame, language: Language
) -> int:
    """Write one table from row `top`, and return the first row after it."""
    columns = cells.select("column_code", "column_label").unique().sort("column_code").rows()
    name, values = code.replace("SR", "S")[:7], {}
    for row_code, column, value, text in cells["row_code", "column_code", "value", "text"].rows():
        is_choice = column == "C0010" and text in _CHOICES
        worded = language.words(_CHOICES[text]) if is_choice else text
        values[row_code, column] = worded if value is None else value
    for at, text in enumerate((code, None)):
        book.put(sheet, top, at, text, "heading")
        book.put(sheet, top + 1, at, None, "code")
    parents = {c: eiopa.headings()[code, c].parent for c, _ in columns}
    headings = {c: ": ".join(filter(None, (parents[c], text))) for c, text in columns}
    _make_room(sheet, top, _FIGURE_WIDTH, *headings.values())
    for at, (column, heading) in enumerate(headings.items(), start=2):
        book.put(sheet, top, at, heading, "heading", align="center")
        book.put(sheet, top + 1, at, column, "code")
    row = top + 2
    rows = cells.select("row_code", "row_label", "row_parent").unique(maintain_order=True).rows()
    above: list[str] = []
    for row_code, text, parent in rows:
        if parent and parent not in above:
            book.put(sheet, row, 0, parent, "plain", bold=True)
            above, row = [parent], row + 1
        above = above[: above.index(parent) + 1] if parent else []
        total = row_code in _TOTALS.get(name, "")
        book.put(sheet, row, 0, text, "cell", align="left", indent=len(above), bold=total)
        # Text in a narrow column wraps as if it were this many times as long.
        texts = (values.get((row_code, column)) for column, _ in columns)
        stretched = (
            f"{t} " * (_LABEL_WIDTH // _FIGURE_WIDTH + 1) for t in texts if isinstance(t, str)
        )
        _make_room(sheet, row, _LABEL_WIDTH - len(above), text, *stretched)
        book.put(sheet, row, 1, row_code, "code")
        for at, (column, _) in enumerate(columns, start=2):
            value = values.get((row_code, column))
            number = _CELL_FORMATS.get((name, row_code)) or _CELL_FORMATS.get(
                (name, column), _EUROS
            )
            style = "absent" if value is None else "cell"
            book.put(sheet, row, at, value, style, num_format=number, bold=total)
        above, row = [*above, text], row + 1
    return row


def _plain(book: _Book, name: str, frame: pl.DataFrame) -> None:
    sheet = book.sheet(name, [_width(series) for series in frame])
    sheet.freeze_panes(1, 0)
    sheet.repeat_rows(0)
    for column, series in enumerate(frame):
        side = {"align": "right"} if series.dtype.is_numeric() else {"align": "left", "indent": 1}
        book.put(sheet, 0, column, series.name, "heading", **side)
        for row, value in enumerate(series, start=1):
            large = isinstance(value, float) and abs(value) >= 1e4
            style = "large" if large else "plain"
            book.put(sheet, row, column, value, style, **side)


def _width(series: pl.Series) -> float:
    longest = series.str.len_chars().max() if series.dtype == pl.String else 16
    return min(max(len(series.name), longest if isinstance(longest, int) else 0), _LABEL_WIDTH) + 3
