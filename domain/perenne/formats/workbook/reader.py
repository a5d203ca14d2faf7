"""Settings from a workbook of `topics`, with each fault at its sheet, row and column.

No label is read, so the workbook may be in any language. A hidden first row says what each column
is, and a hidden first column has each row's key. A sheet of words gives the code of each choice.
"""

import re
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import polars as pl
from msgspec import inspect

from perenne.datasets import ROW, Source
from perenne.errors import Fault, InputError
from perenne.formats.reading.cells import DECIMAL_MARKS, plain
from perenne.formats.reading.columns import Column
from perenne.formats.reading.dates import DAY_FIRST
from perenne.formats.reading.files import file_format, refusal
from perenne.formats.reading.sheets import Sheet, sheets
from perenne.formats.reading.sheets.workbooks import column_letters
from perenne.formats.reading.tables import sheets_not_read
from perenne.formats.reading.values import Habits, read_values
from perenne.formats.settings import KeyPath, decode
from perenne.formats.workbook.topics import (
    Axis,
    Document,
    HoleError,
    Index,
    Owner,
    Setting,
    Topic,
    as_cell,
    from_cell,
)
from perenne.messages import Message

T = TypeVar("T")

SHEET, WORDS = "perenne:", "words"
"""What comes before the name of a sheet's topic, and the topic of the sheet of words."""
NAMES, INDEXES = "perenne.names", ("perenne.index", "perenne.subindex")
FIXED, REMARK = "perenne.fixed", "perenne.remark"
"""The column of the fixed owner, and one that is not read. Any other holds an entry."""

_MOST_CELLS = 2_000_000
_LARGEST_RATE = 20


def is_workbook(source: Source) -> bool:
    return file_format(source.content) in ("xlsx", "xls")


def has_topics(source: Source) -> bool:
    return is_workbook(source) and any(map(_mark, sheets(source)))


def read_workbook(
    source: Source, into: type[T], topics: Mapping[str, Topic]
) -> tuple[T, tuple[str, ...]]:
    """The settings, and notes on how they were read."""
    marked: dict[str, _Grid] = {}
    for sheet in sheets(source):
        if mark := _mark(sheet):
            if mark[0] in marked:
                cause = Message('is a copy of "{sheet}"; keep one', sheet=marked[mark[0]].name)
                raise refusal(sheet.place, cause)
            marked[mark[0]] = _Grid(sheet, *mark[1:])
    if not marked:
        cause = Message("is not a workbook of assumptions; download one, and fill it in")
        raise refusal(source.name, cause)
    if lacking := [name for name in (*topics, WORDS) if name not in marked]:
        cause = Message(
            "lacks the sheet of {topics:and}, or its hidden first row or column; to have none of "
            "something, empty its sheet",
            topics=lacking,
        )
        raise refusal(source.name, cause)
    if later := [grid for name, grid in marked.items() if name not in (*topics, WORDS)]:
        raise refusal(later[0].sheet.place, Message("is a sheet that this version does not know"))
    reader = _Reader(source, marked[WORDS].words())
    for name, topic in topics.items():
        reader.read(topic, marked[name])
    try:
        settings = decode(reader.document, into, source.name)
    except InputError as error:
        # A cell that could not be read is blank, which may break a rule among several.
        found = [f for f in error.faults if f.value is not None or not reader.faults]
        raise InputError(*reader.faults, *map(reader.located, found)) from error
    if reader.faults:
        raise InputError(*reader.faults)
    unread = sheets_not_read(source, [grid.name for grid in marked.values()])
    return settings, tuple(dict.fromkeys([*reader.notes, *unread]))


def _mark(sheet: Sheet) -> tuple[str, int, int] | None:
    """A sheet's topic, with the row and the column of the cell that gives it."""
    for row, cells in enumerate(sheet.head):
        for column, text in enumerate(cells):
            if text.lower().startswith(SHEET):
                return text.lower().removeprefix(SHEET), row, column
    return None


class _Grid:
    """Rows and columns count from 0."""

    def __init__(self, sheet: Sheet, top: int, keys: int) -> None:
        cells = sheet.cells().drop(ROW)
        if cells.height * cells.width > _MOST_CELLS:
            cause = Message(
                "has over the {limit:,} cells that settings may take", limit=_MOST_CELLS
            )
            raise refusal(sheet.place, cause)
        self.sheet, self.name, self.top, self.keys = sheet, sheet.name, top, keys
        self.rows = [[(cell or "").strip() for cell in row] for row in cells.rows()]
        marks, self.numbers = map(str.lower, self.rows[top]), sheet.holds_numbers(0)
        self.roles = [
            mark if mark.startswith((SHEET, FIXED, REMARK, *INDEXES)) else "" for mark in marks
        ]

    def cell(self, row: int, role: str) -> str:
        return self.rows[row][self.roles.index(role)] if role in self.roles else ""

    def is_number(self, row: int, column: int) -> bool:
        return self.numbers is not None and bool(self.numbers[row, column])

    def fault(self, cause: str, row: int, column: int, name: str | None = None) -> Fault:
        letters, text = column_letters(self.sheet.first_column + column), self.rows[row][column]
        return Fault(self.sheet.place, cause, row + 1, letters, text or None, header=name)

    def words(self) -> dict[str, set[str]]:
        codes = defaultdict(set)
        for row in range(self.top + 1, len(self.rows)):
            codes[plain(self.cell(row, FIXED))].add(self.rows[row][self.keys])
        return codes


@dataclass
class _Reader:
    source: Source
    words: dict[str, set[str]]
    document: Document = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    places: dict[str, Fault] = field(default_factory=dict)
    """By dotted key, its cell, or the first of its group."""

    def read(self, topic: Topic, grid: _Grid) -> None:
        head = next((n for n, row in enumerate(grid.rows) if row[grid.keys] == NAMES), None)
        if head is None or grid.roles.count(FIXED) != (topic.fixed is not None):
            cause = Message(
                "has lost its row of names, or has lost or copied its first column of values; "
                "take this sheet from a new download"
            )
            raise refusal(grid.sheet.place, cause)
        below = range(head + 1, len(grid.rows))
        columns = [
            column
            for column, role in enumerate(grid.roles)
            if role == FIXED or (not role and any(grid.rows[r][column] for r in (head, *below)))
        ]
        self.faults += self._overwritten(grid, head)
        for row, column, why in grid.sheet.hollow_cells():
            if row >= head and not "".join(grid.roles[column : column + 1]).replace(FIXED, ""):
                letters = column_letters(grid.sheet.first_column + column)
                self.faults.append(Fault(grid.sheet.place, why, row + 1, letters))
        rows, taken = self._rows(topic, grid, below, columns), set[str]()
        self.places.setdefault(".".join(topic.table), Fault(grid.sheet.place, "", head + 1))
        for column in columns:
            try:
                name = self._name(topic, grid, head, column, taken)
            except ValueError as error:
                self.faults.append(grid.fault(error.args[0], head, column))
                continue
            owner = topic.owner(self.document, name)
            self.places.setdefault(".".join(owner.path), grid.fault("", head, column, name))
            self._fill(owner, grid, column, rows)

    def located(self, fault: Fault) -> Fault:
        key = fault.column or ""
        while key and key not in self.places:
            key = key.rpartition(".")[0]
        place = self.places[key] if key else Fault(self.source.name, "")
        return replace(place, cause=fault.cause, value=fault.value)

    def _overwritten(self, grid: _Grid, head: int) -> list[Fault]:
        """Entries that are pasted past the empty columns land on those of remarks."""
        cause = Message("heads a column that is not read; insert columns for more entries")
        remarks = [column for column, role in enumerate(grid.roles) if role == REMARK][1:]
        return [
            grid.fault(cause, head, column)
            for column in remarks
            if (heading := grid.rows[head][column])
            if REMARK not in self.words.get(plain(heading), ())
        ]

    def _name(
        self, topic: Topic, grid: _Grid, head: int, column: int, taken: set[str]
    ) -> str | None:
        if grid.roles[column] == FIXED:
            return None
        if not topic.table:
            raise ValueError(Message("heads a column that is not read; use that for notes"))
        if topic.numbered:
            return ""
        if not grid.rows[head][column]:
            raise ValueError(Message("is blank, though the column has values; give it a name"))
        name = from_cell(grid.rows[head][column])
        if name in taken:
            raise ValueError(Message("is the name of an earlier column too"))
        taken.add(name)
        return name

    def _rows(
        self, topic: Topic, grid: _Grid, below: range, columns: list[int]
    ) -> dict[str, dict[Index, int]]:
        """By key and index. A row that was inserted in a law has no key, and continues the law."""
        found: dict[str, dict[Index, int]] = defaultdict(dict)
        law = ""
        for row in below:
            cells = grid.rows[row]
            filled = [column for column in columns if cells[column]]
            key = cells[grid.keys] or (law if grid.cell(row, INDEXES[0]) else "")
            setting = topic.settings.get(key)
            law = key if setting and setting.axes else law if not any(cells) else ""
            try:
                if setting is None:
                    raise ValueError(Message("is on a row that is no known setting"))
                steps = zip(setting.axes, INDEXES, strict=False)
                index = tuple(self._step(axis, grid.cell(row, role)) for axis, role in steps)
                earlier = found[key].get(index)
                if earlier is not None and any(grid.rows[earlier][column] for column in columns):
                    raise ValueError(Message("is on a row that repeats row {row}", row=earlier + 1))
                found[key][index] = row
            except ValueError as error:
                self.faults += [grid.fault(error.args[0], row, column) for column in filled[:1]]
        return found

    def _step(self, axis: Axis, text: str) -> str:
        if not text:
            raise ValueError(Message("is on a row of a law that does not say what it is for"))
        if axis.kind == "text":
            return as_cell(from_cell(text))
        with suppress(ValueError):
            if axis.choices:
                return str(self._choice(text, axis.choices))
            number = self._typed(text, "integer")
            if axis.kind == "integer" or number >= axis.first:
                return str(number)
        raise ValueError(Message('is on a row for "{index}", which this law has not', index=text))

    def _fill(
        self, owner: Owner, grid: _Grid, column: int, rows: Mapping[str, Mapping[Index, int]]
    ) -> None:
        def fault(cause: str, row: int) -> Fault:
            return grid.fault(cause, row, column, owner.name)

        for key in rows.keys() - owner.settings.keys():
            filled = (row for row in rows[key].values() if grid.rows[row][column])
            self.faults += [fault(Message("does not apply to this column"), row) for row in filled]
        off: list[Setting] = []
        for key, setting in owner.settings.items():
            cells, before = dict[Index, Any](), len(self.faults)
            for index, row in rows.get(key, {}).items():
                self._place((*owner.path, *setting.keys_at(index)), fault("", row))
                if not (text := grid.rows[row][column]):
                    continue
                try:
                    if any(map(setting.lies_in, off)):
                        raise ValueError(Message("counts only if the head of its part says yes"))
                    value = self._cell(text, setting.type_at(index), grid.is_number(row, column))
                    cells |= {} if value is None else {index: value}
                except ValueError as error:
                    self.faults.append(fault(error.args[0], row))
            off += [setting] * bool(setting.switch and not cells.get(()))
            try:
                setting.put(owner.values, cells)
            except HoleError as hole:
                first = min(rows[key].values())
                cause = Message("starts a law that has no row for {index}", index=hole.index)
                blank = rows[key].get(hole.index)
                found = fault(cause, first) if blank is None else fault(hole.args[0], blank)
                self.faults += [found] * (len(self.faults) == before)

    def _place(self, path: KeyPath, cell: Fault) -> None:
        for length in range(2, len(path) + 1):
            self.places.setdefault(".".join(path[:length]), cell)
        self.places.setdefault(path[0], cell)

    def _cell(self, text: str, expected: inspect.Type, is_number: bool) -> Any:
        match expected:
            case inspect.LiteralType():
                return self._choice(text, expected.values)
            case inspect.BoolType():
                return self._typed(text, "boolean")
            case inspect.DateType():
                date = self._typed(text, "date")
                return date and date.isoformat()
            case inspect.StrType():
                return from_cell(text)
        whole = isinstance(expected, inspect.IntType)
        if is_number:
            with suppress(ValueError):
                return int(text) if whole else float(text)
        limit = getattr(expected, "le", None) or float("inf")
        # The apostrophe marks a figure that was typed as text, in which 1.250 may have thousands.
        typed = f"'{text}" if re.fullmatch(r"[0-9]+\.[0-9]+", text) else text
        return self._typed(
            typed, "integer" if whole else "rate" if limit <= _LARGEST_RATE else "number"
        )

    def _choice(self, text: str, choices: tuple[Any, ...]) -> Any:
        meant = {text.lower(), text, *self.words.get(plain(text), ())}
        if found := [choice for choice in choices if str(choice) in meant]:
            return found[0]
        raise ValueError(Message("is not one of {choices}", choices=list(map(str, choices))))

    def _typed(self, text: str, kind: Any) -> Any:
        """As in any table."""
        if kind == "integer" and text.isascii() and text.isdecimal():
            return int(text)
        reading = self.source.reading
        marks = DECIMAL_MARKS.get(reading.decimal or "", frozenset())
        habits = Habits(marks, frozenset([DAY_FIRST]), None, reading)
        read = read_values(pl.Series([text]), Column(text, kind, "", required=True), habits, "")
        if read.broken.width:
            raise ValueError(read.causes[read.broken["cause"][0]])
        if kind == "date" and read.notes:
            self.notes.append(
                Message('The text "{text}" was read as {date}', text=text, date=read.values[0])
            )
        return read.values[0]
