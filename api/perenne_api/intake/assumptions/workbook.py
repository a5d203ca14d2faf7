"""The assumptions as an Excel workbook, which `perenne.formats.workbook.reader` reads back."""

import datetime
import io
from collections.abc import Mapping, Sequence
from typing import Any

import xlsxwriter
from xlsxwriter.utility import xl_range_abs

from perenne.company.assumptions import KIND, TOPICS, with_document
from perenne.datasets import Dataset, Source
from perenne.errors import Fault, InputError
from perenne.formats.workbook import reader
from perenne.formats.workbook.topics import Index, Owner, Setting, Topic, as_cell, chosen
from perenne.messages import Message
from perenne_api.intake.assumptions import layout
from perenne_api.intake.assumptions.words import Wording, shape_at, wording
from perenne_api.reports.words.language import Code
from perenne_api.web.forms.shapes import Shape

_KEY, _LABEL, _INDEX, _DEFAULT, _FIRST = 0, 1, 2, 4, 5
_NAMES_ROW, _SPARE = 3, 3
_LEAST_SENIORITIES = 12
_REMARKS = ("Assumption", "Default", "Meaning", "Your notes")
"""The headings of the columns that are not read."""
_LINE = {"bottom": 1, "bottom_color": "#D9DEE4", "valign": "top"}
_BOX = {"border": 1, "border_color": "#D9DEE4", "valign": "top", "align": "right"}
_STYLES: dict[str, dict[str, Any]] = {
    "title": {"font_size": 14, "font_color": "#1D3C5E"},
    "names": {"bold": True, "font_color": "#FFFFFF", "bg_color": "#1D3C5E", "text_wrap": True},
    "name": {"bold": True, "font_color": "#FFFFFF", "bg_color": "#1D3C5E", "text_wrap": True}
    | {"align": "right", "num_format": "@"},
    "heading": {"bold": True, "font_color": "#1D3C5E", "bg_color": "#E9EEF4"},
    "label": _LINE | {"align": "left"},
    "remark": _LINE | {"font_color": "#566270", "indent": 1},
    "default": _LINE | {"font_color": "#566270", "italic": True, "align": "right"},
    "quiet": {"font_color": "#566270"},
    "idle": _BOX | {"bg_color": "#E4E7EB"},
    "value": _BOX | {"font_color": "#0B3FA8"},
}
_NUMBER_FORMATS = {"decimal": "0.00##%", "money": '#,##0.00 "€"', "text": "@"}


class _Exact(float):
    """XlsxWriter formats a number with 16 digits, and some need 17."""

    def __format__(self, specification: str) -> str:
        return float.__repr__(self).upper()


def assumptions_workbook(dataset: Dataset, code: Code) -> bytes:
    """It is read back before it is given, so that one that would change a value never is."""
    if dataset.kind != KIND.name:
        cause = Message("holds {kind}, and only assumptions go to a workbook", kind=dataset.kind)
        raise InputError(Fault(dataset.name, cause))
    whole = with_document(Dataset(KIND.name, ""), dict(dataset.document), dataset.name)
    content = draft_workbook(whole.document, code)
    if KIND.read(Source(dataset.name, content)).digest != whole.digest:
        cause = Message("has a value that a workbook cannot hold; ask for JSON")
        raise InputError(Fault(dataset.name, cause))
    return content


def draft_workbook(document: Mapping[str, Any], code: Code) -> bytes:
    """Of assumptions that need not be complete."""
    content, draft = io.BytesIO(), chosen(document, TOPICS)
    book = _Book(content, wording(code))
    for topic in TOPICS.values():
        _Sheet(book, topic, topic.owners(draft)).write()
    book.close()
    return content.getvalue()


class _Book:
    def __init__(self, content: io.BytesIO, words: Wording) -> None:
        font = {"font_name": "Calibri", "font_size": 10}
        options = {"in_memory": True, "default_format_properties": font}
        self.book, self.words = xlsxwriter.Workbook(content, options), words
        self._formats: dict[tuple[str, str], Any] = {}
        self._listed: list[Any] = []
        self._lists: dict[str, str] = {}

    def style(self, name: str, number_format: str = "") -> Any:
        if (name, number_format) not in self._formats:
            more = {"num_format": number_format} if number_format else {}
            self._formats[name, number_format] = self.book.add_format(_STYLES[name] | more)
        return self._formats[name, number_format]

    def listed(self, choices: Sequence[Any]) -> str:
        """Where these choices stand on the sheet of words."""
        if repr(choices) not in self._lists:
            first = len(self._listed) + 2
            self._listed += choices
            cells = xl_range_abs(first, 1, first + len(choices) - 1, 1)
            self._lists[repr(choices)] = f"='{self.words.say('Lists')}'!{cells}"
        return self._lists[repr(choices)]

    def close(self) -> None:
        sheet = self.book.add_worksheet(self.words.say("Lists"))
        sheet.write_row(0, 0, [reader.SHEET + reader.WORDS, reader.FIXED])
        sheet.set_row(0, options={"hidden": True})
        sheet.set_column(0, 1, 36)
        headings = [self.words.say("Code"), self.words.say("Word in this workbook")]
        sheet.write_row(1, 0, headings, self.style("names"))
        for row, choice in enumerate(self._listed, start=2):
            sheet.write_string(row, 0, str(choice))
            sheet.write_string(row, 1, self.words.choice(choice))
        for row, heading in enumerate(_REMARKS, start=len(self._listed) + 2):
            sheet.write_row(row, 0, [reader.REMARK, self.words.say(heading)])
        sheet.protect()
        self.book.close()


class _Sheet:
    def __init__(self, book: _Book, topic: Topic, owners: list[Owner]) -> None:
        self.book, self.words, self.topic, self.owners = book, book.words, topic, owners
        self.sheet = book.book.add_worksheet(self.words.title(topic)[:31])
        self.end = _FIRST + len(owners) + _SPARE * bool(topic.table)
        self.row = _NAMES_ROW

    def write(self) -> None:
        self._top()
        rare = False
        for part in layout.parts_of(self.topic):
            if part.rare and not rare:
                self.row += 1
                self._heading(self.words.say("Advanced"), "names")
            rare = part.rare
            if part.settings[0].axes:
                self._law(part.settings[0])
                continue
            if part.heading:
                self._heading(self.words.heading(part.heading))
            for setting in part.settings:
                self._values(setting, ())
                self._about(setting)
        self.sheet.print_area(1, _LABEL, self.row, self.end - 1)
        refusal = self.words.say("This column is not read. Type in a column to its right.")
        guard = {"validate": "custom", "value": "=FALSE", "error_message": refusal}
        self.sheet.data_validation(_NAMES_ROW, _DEFAULT, self.row, _DEFAULT, guard)

    def _top(self) -> None:
        sheet, say, topic = self.sheet, self.words.say, self.topic
        fixed = [reader.FIXED] * (topic.fixed is not None)
        marks = [reader.SHEET + topic.name, reader.REMARK, *reader.INDEXES, reader.REMARK, *fixed]
        sheet.write_row(0, 0, marks)
        sheet.write_row(0, self.end, [reader.REMARK] * 2)
        sheet.set_row(0, options={"hidden": True})
        depth = max(len(setting.axes) for setting in topic.settings.values())
        for column, width in enumerate((30, 42, 20 * (depth > 0), 11 * (depth > 1), 13)):
            hidden = column == _KEY or not width
            sheet.set_column(column, column, width or 10, options={"hidden": hidden})
        sheet.set_column(_FIRST, self.end - 1, 17)
        sheet.set_column(self.end, self.end, 90)
        sheet.set_column(self.end + 1, self.end + 1, 40)
        sheet.freeze_panes(_NAMES_ROW + 1, _FIRST)
        sheet.hide_gridlines(2)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        self._text(1, _LABEL, self.words.title(topic), "title")
        advice = [say("A blank cell keeps the default.")]
        advice += [say("To add an entry, fill in an empty column.")] * bool(topic.table)
        advice += [say("To lengthen a law, insert rows.")] * bool(depth)
        self._text(2, _LABEL, " ".join(advice), "quiet")
        sheet.write_string(self.row, _KEY, reader.NAMES)
        for column, text in enumerate((say(_REMARKS[0]), "", "", say(_REMARKS[1])), start=_LABEL):
            self._text(self.row, column, text, "name" if column == _DEFAULT else "names")
        names = [self.words.owner(topic, owner.name) for owner in self.owners]
        names = [as_cell(name) for name in names] + [""] * _SPARE
        for column, name in zip(range(_FIRST, self.end), names, strict=False):
            self._text(self.row, column, name, "name")
        sheet.write_row(self.row, self.end, list(map(say, _REMARKS[2:])), self.book.style("names"))

    def _text(self, row: int, column: int, text: str, style: str) -> None:
        if text:
            self.sheet.write_string(row, column, text, self.book.style(style))
        else:
            self.sheet.write_blank(row, column, None, self.book.style(style))

    def _heading(self, text: str, style: str = "heading") -> None:
        self.row += 1
        for column in range(_LABEL, self.end + 2):
            self._text(self.row, column, text * (column == _LABEL), style)

    def _about(self, setting: Setting, style: str = "") -> None:
        unit = self.words.unit(shape_at(self.topic, setting))
        name = self.words.label(self.topic, setting) + f" ({unit})" * (unit.isalpha())
        self.sheet.write_string(self.row, _KEY, setting.key)
        self._text(self.row, _LABEL, name, style or "label")
        self._text(self.row, _DEFAULT, self.words.default(self.topic, setting), "default")
        self._text(self.row, self.end, self.words.help(self.topic, setting), "remark")

    def _law(self, setting: Setting) -> None:
        self._heading("")
        self._about(setting, "heading")
        for column, name in enumerate(self.words.axes(setting), start=_INDEX):
            self._text(self.row, column, name, "heading")
        held = {index for owner in self.owners for index in setting.cells(owner.values)}
        if setting.axes[0].first == 0:
            held.add((str(_LEAST_SENIORITIES),))
        for axis in (axis for axis in setting.axes if axis.choices):
            self.book.listed(axis.choices)
        for index in layout.rows_of(setting.axes, held, _SPARE):
            self._values(setting, index)
            steps = zip(setting.axes, self.words.steps(setting, index), strict=True)
            for column, (axis, step) in enumerate(steps, start=_INDEX):
                if step and axis.kind in ("position", "integer"):
                    self.sheet.write_number(self.row, column, int(step), self.book.style("label"))
                else:
                    self._text(self.row, column, step, "label")

    def _values(self, setting: Setting, index: Index) -> None:
        self.row += 1
        sheet, row, shape = self.sheet, self.row, shape_at(self.topic, setting, index)
        sheet.write_string(row, _KEY, setting.key)
        for column in range(_LABEL, _FIRST):
            self._text(row, column, "", "label")
        form = _NUMBER_FORMATS.get(shape.unit or shape.kind, "")
        if shape.kind == "date":
            form = "dd/mm/yyyy" if self.words.language.code == "fr" else "yyyy-mm-dd"
        owners = [*self.owners, *[None] * _SPARE]
        for column, owner in zip(range(_FIRST, self.end), owners, strict=False):
            idle = owner is not None and not layout.applies(self.topic, owner, setting)
            value = None if owner is None or idle else setting.cells(owner.values).get(index)
            self._cell(column, shape, value, self.book.style("idle" if idle else "value", form))
        if shape.kind == "choice":
            choices = {"validate": "list", "source": self.book.listed(shape.choices)}
            sheet.data_validation(row, _FIRST, row, self.end - 1, choices)

    def _cell(self, column: int, shape: Shape, value: Any, style: Any) -> None:
        sheet, row = self.sheet, self.row
        if value is None:
            sheet.write_blank(row, column, None, style)
        elif shape.kind == "date":
            sheet.write_datetime(row, column, datetime.date.fromisoformat(value), style)
        elif shape.kind == "choice":
            sheet.write_string(row, column, self.words.choice(value), style)
        elif shape.kind == "text":
            sheet.write_string(row, column, as_cell(value), style)
        else:
            sheet.write_number(row, column, _Exact(value), style)
