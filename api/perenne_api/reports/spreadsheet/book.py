"""A workbook's styles and cells. Text is always written as text, never as a formula or a link."""

import datetime
import io
import math
import re
import textwrap
import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

import xlsxwriter

from perenne_api.reports.layout.look import NAVY
from perenne_api.reports.parts.returns import TERMS
from perenne_api.reports.words.labels import label
from perenne_api.reports.words.language import Language
from perenne_api.reports.words.plain import printable

EUROS = "#,##0"
_NIL = 5e-7
_RULED = {"bottom": 1, "bottom_color": "#D9DEE4", "valign": "top"}
_STYLES: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 14, "font_color": NAVY},
    "part": {"bold": True, "font_size": 11, "font_color": NAVY},
    "note": {"font_color": "#566270"},
    "heading": {
        "bold": True,
        "font_color": "#FFFFFF",
        "bg_color": NAVY,
        "text_wrap": True,
        "valign": "vcenter",
    },
    "code": {"font_color": "#566270", "bg_color": "#F3F5F8", "align": "center", **_RULED},
    "cell": {"text_wrap": True, **_RULED},
    "failed": {"bold": True, "font_color": "#A32C22", **_RULED},
    "breach": {"bold": True, "font_color": "#FFFFFF", "bg_color": "#A32C22", "text_wrap": True},
    "absent": {"bg_color": "#E6E9ED", **_RULED},
    "plain": {},
    "total": {"bold": True, "bg_color": "#F3F5F8", **_RULED},
}
_LINE_HEIGHT = 13.5


@cache
def _french() -> dict[str, dict[str, str]]:
    return tomllib.loads((files(__package__) / "french.toml").read_text(encoding="utf-8"))


class Book:
    def __init__(self, output: io.BytesIO, language: Language) -> None:
        self.language = language.on_paper()
        self.say = self.language.words
        font = {"font_name": "Arial", "font_size": 10}
        options = {"in_memory": True, "remove_timezone": True, "default_format_properties": font}
        self.book = xlsxwriter.Workbook(output, options)
        self._formats: dict[str, Any] = {}

    def official(self, words: str) -> str:
        """One of EIOPA's labels."""
        return _french()["templates"].get(words, words) if self.language.code == "fr" else words

    def name(self, identifier: str) -> str:
        """That of a column or an item: in English as SQL has it, and in French if it is known."""
        if self.language.code != "fr":
            return identifier
        known = self.language.catalogue.get(TERMS.get(identifier) or label(identifier), identifier)
        return _french()["names"].get(identifier, known)

    def title(self, sheet: Any, title: str, origin: str, note: str) -> int:
        """Returns the first row left free."""
        self.put(sheet, 0, 0, title, "title")
        self.put(sheet, 1, 0, origin, "note")
        self.put(sheet, 2, 0, self.say(note), "note")
        return 4

    def sheet(self, name: str, widths: list[float]) -> Any:
        taken = {sheet.name.lower() for sheet in self.book.worksheets()}
        name = re.sub(r"[^\w. ]", "_", name)[:31]
        sheet = self.book.add_worksheet(None if name.lower() in taken else name)
        sheet.hide_gridlines(2)
        sheet.set_paper(9)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        sheet.set_margins(0.5, 0.5, 0.6, 0.7)
        sheet.set_footer("&L&A&R&P / &N")
        for column, width in enumerate(widths):
            sheet.set_column(column, column, width)
        return sheet

    def put(self, sheet: Any, row: int, column: int, value: Any, style: str, **more: Any) -> None:
        if isinstance(value, datetime.date):
            more["num_format"] = "dd/mm/yyyy" if self.language.code == "fr" else "yyyy-mm-dd"
        elif isinstance(value, float) and abs(value) < _NIL:
            more["num_format"] = "0;0"  # Neither an exponent nor a sign.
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
            text = printable(str(value))
            # XlsxWriter takes a string wrapped in <r> tags for its own rich text, unescaped.
            sheet.write_string(row, column, f"{text} " if text.endswith("</r>") else text, look)


def make_room(sheet: Any, row: int, width: int, *texts: str) -> None:
    """Spreadsheets do not all make a row as tall as the text that wraps in it."""
    heights = (
        sum(len(textwrap.wrap(line, width)) or 1 for line in text.split("\n")) for text in texts
    )
    sheet.set_row(row, min(_LINE_HEIGHT * max(heights) + 2, 409))
