"""The regulatory templates, one to a sheet, with EIOPA's row and column codes."""

from typing import Any

import polars as pl

from perenne.solvency.reporting import eiopa
from perenne.solvency.reporting.templates import TITLES
from perenne.solvency.ring_fencing import REMAINING
from perenne_api.reports.spreadsheet.book import EUROS, Book, make_room

_LABEL_WIDTH, _LETTERS, _FIGURE_WIDTH = 72, 80, 20
_MOST_UPRIGHT, _MOST_ACROSS = 5, 14
"""Columns that a printed page takes."""
_CELL_FORMATS = {
    ("S.22.01", "R0120"): "0.0%",
    ("S.22.01", "R0130"): "0.0%",
    ("S.23.01", "R0620"): "0.0%",
    ("S.23.01", "R0640"): "0.0%",
    ("S.26.02", "C0060"): "0.000%",
}
"""By row or by column. Like the totals, they hold for the quarterly and the funds' forms too."""
_CHOICES = dict.fromkeys(
    (eiopa.NO_SIMPLIFICATION, eiopa.NONE_OF_THE_SIMPLIFICATIONS), "Simplifications not used"
)
_YES_OR_NO = "R0590"
_WORDED = {"S.01.03": ("C0060", "C0070", "C0080", "C0090"), "S.25.01": ("R0450",)}
"""The cells whose text is a choice. In the others it is a name."""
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


def write(book: Book, templates: pl.DataFrame, origin: str) -> None:
    # Release 0.1.0 stored neither of these columns.
    lacking = {n: pl.lit(None, pl.String) for n in ("text", "fund") if n not in templates.columns}
    forms = templates.with_columns(**lacking).partition_by("template", as_dict=True)
    for (name,), cells in forms.items():
        _template(book, name, cells, origin)


def _template(book: Book, name: str, cells: pl.DataFrame, origin: str) -> None:
    """A fund's form has the tables of each fund in turn, then those of the remaining part."""
    tables, say = cells.partition_by("fund", "table_code", as_dict=True), book.official
    widest = max(table["column_code"].n_unique() for table in tables.values())
    is_wide = widest > _MOST_ACROSS
    sheet = book.sheet(name, [_LABEL_WIDTH, 8, *[_FIGURE_WIDTH] * widest])
    sheet.repeat_columns(0, 1)
    sheet.fit_to_pages(-(-widest // 8) if is_wide else 1, int(cells["fund"].is_null().all()))
    if widest <= _MOST_UPRIGHT:
        sheet.set_portrait()
    title = f"{name}  {say(TITLES.get(name, ''))}"
    top = book.title(sheet, title, origin, "Amounts in euros. A grey cell is not calculated.")
    shown, starts = None, []
    for (fund, code), table in tables.items():
        if fund != shown:
            book.put(sheet, top, 0, say("Remaining part") if fund == REMAINING else fund, "part")
            starts.append(top)
            top, shown = top + 1, fund
        top = _template_table(book, sheet, top, code, table) + 1
    sheet.set_h_pagebreaks(starts[1:])
    sheet.freeze_panes(6 if len(tables) == 1 and shown is None else 0, 2)


def _template_table(book: Book, sheet: Any, top: int, code: str, cells: pl.DataFrame) -> int:
    """Write one table from row `top`, and return the first row after it."""
    columns = cells.select("column_code", "column_label").unique().sort("column_code").rows()
    name, values = code.replace("SR", "S")[:7], {}
    for row_code, column, value, text in cells["row_code", "column_code", "value", "text"].rows():
        is_choice = column == "C0010" and text in _CHOICES
        is_ours = is_choice or column in _WORDED.get(name, ()) or row_code in _WORDED.get(name, ())
        worded = book.official(_CHOICES.get(text, text)) if text and is_ours else text
        values[row_code, column] = worded if value is None else value
    for at, text in enumerate((code, None)):
        book.put(sheet, top, at, text, "heading")
        book.put(sheet, top + 1, at, None, "code")
    parents = {c: eiopa.headings()[code, c].parent for c, _ in columns}
    headings = {
        c: " – ".join(map(book.official, filter(None, (parents[c], text)))) for c, text in columns
    }
    make_room(sheet, top, _FIGURE_WIDTH, *headings.values())
    for at, (column, heading) in enumerate(headings.items(), start=2):
        book.put(sheet, top, at, heading, "heading", align="center", left=1, left_color="#FFFFFF")
        book.put(sheet, top + 1, at, column, "code")
    row = top + 2
    rows = cells.select("row_code", "row_label", "row_parent").unique(maintain_order=True).rows()
    above: list[str] = []
    for row_code, text, parent in rows:
        if parent and parent not in above:
            book.put(sheet, row, 0, book.official(parent), "plain", bold=True)
            above, row = [parent], row + 1
        above = above[: above.index(parent) + 1] if parent else []
        total = row_code in _TOTALS.get(name, "")
        book.put(
            sheet, row, 0, book.official(text), "cell", align="left", indent=len(above), bold=total
        )
        # Text in a narrow column wraps as if it were this many times as long.
        texts = (values.get((row_code, column)) for column, _ in columns)
        stretched = (f"{t} " * (_LETTERS // _FIGURE_WIDTH) for t in texts if isinstance(t, str))
        make_room(sheet, row, _LETTERS - 2 * len(above), book.official(text), *stretched)
        book.put(sheet, row, 1, row_code, "code")
        for at, (column, _) in enumerate(columns, start=2):
            value = values.get((row_code, column))
            number = _CELL_FORMATS.get((name, row_code)) or _CELL_FORMATS.get((name, column), EUROS)
            if row_code == _YES_OR_NO and name.endswith("25.01"):
                number = '"{}";;"{}"'.format(*map(book.official, ("Yes", "No")))
            style = "absent" if value is None else "cell"
            book.put(sheet, row, at, value, style, num_format=number, bold=total)
        above, row = [*above, text], row + 1
    return row
