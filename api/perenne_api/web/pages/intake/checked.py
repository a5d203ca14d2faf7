"""An examined file as its page shows it: faults beside their rows, suggestions, and totals."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import polars as pl

from perenne.errors import FaultGroup, grouped
from perenne.formats.reading.columns import Column
from perenne.formats.reading.units import units_of
from perenne_api.intake.sentences import in_words
from perenne_api.intake.tables.examination import Examination, totals_in
from perenne_api.intake.tables.layouts import LAYOUTS, choices_of, names_of
from perenne_api.reports.words.language import MISSING, Scale
from perenne_api.web.forms import numbers
from perenne_api.web.tables import grids
from perenne_api.web.visit import Visit
from perenne_db.contents.versions import VersionDetail

_CONTROLS = {
    "columns": "the list under “Columns”",
    "ignore": "the list under “Columns”, as left out",
    "units": "its unit under “Columns”",
    "values": "its meaning under “Codes and corrections”",
    "rows": "the rows to read, under “Other options”",
    "constants": "its one value, under “Other options”",
    "decimal": "the decimal mark, under “Other options”",
    "sheet": "the sheet, above",
    "totals": "the total that you expect",
}
"""Where the page sets each key of a reading."""


class FaultyRow(NamedTuple):
    """`control` names the correction, if the cell takes one."""

    number: int
    value: str
    cause: str
    control: str
    cells: list[tuple[str, bool]]


class Cause(NamedTuple):
    place: str
    sentence: str
    times: int
    rows: list[FaultyRow]


class Suggestion(NamedTuple):
    control: str
    value: str
    written: str
    meant: str


@dataclass
class Checked:
    """`previous` is the version that the file would follow."""

    visit: Visit
    kind: str
    seen: Examination
    previous: VersionDetail | None

    @cached_property
    def names(self) -> dict[str, str]:
        return names_of(self.kind, self.visit.language)

    @property
    def declared(self) -> dict[str, Column]:
        return LAYOUTS[self.kind].by_name

    def sentence(self, english: str) -> str:
        def control(key: str) -> str:
            return self.visit.say(_CONTROLS.get(key.partition(".")[0], "“Other options”"))

        return in_words(english, self.visit.language, self.names, control)

    def choices(self, name: str) -> tuple[str, ...]:
        return choices_of(self.declared[name])

    def units(self, name: str) -> list[str]:
        column = self.declared[name]
        units = units_of(column) if column.type != "integer" or column.in_years else ()
        stated = self.seen.reading.get("units", {}).get(name)
        return list(dict.fromkeys(filter(None, ("plain" * bool(units), *units, stated))))

    @cached_property
    def causes(self) -> list[Cause]:
        offered = {(name, c.text) for name, codes in self.seen.codes.items() for c in codes}
        return [self._cause(group, offered) for group in grouped(self.seen.faults)]

    def _cause(self, group: FaultGroup, offered: set[tuple[str, str]]) -> Cause:
        seen, first = self.seen, group.first[0]
        one = len({fault.column for fault in group.first}) == 1
        sentences = [self.sentence(fault.cause) for fault in group.first]
        alike = one and len(set(sentences)) == 1
        rows = []
        for fault, sentence in zip(group.first, sentences, strict=True):
            number, name = fault.row or 0, fault.column or ""
            text, control = seen.mendable.get((number, name)), ""
            if text and (name, text) not in offered:
                offered.add((name, text))
                control = f"{name}|row{number}"
            own = "" if alike else sentence if one else " · ".join([self._place(name), sentence])
            cells = seen.rows.get(number, {})
            shown = [(cell, seen.columns[at].read_as == name) for at, cell in cells.items()]
            rows.append(FaultyRow(number, text or fault.value or "", own, control, shown))
        if alike and group.count == 1 and not rows[0].cells:
            value = self.visit.say("“{name}”", name=first.value) + " " if first.value else ""
            return Cause(self._place(first.column or ""), value + sentences[0], 1, [])
        place = self._place(first.column or "") if one else ""
        return Cause(place, sentences[0] if alike else "", group.count, rows)

    def _place(self, name: str) -> str:
        header = next((c.header for c in self.seen.columns.values() if c.read_as == name), "")
        words = self.names.get(name, name)
        return f"{header} ({words})" if name and header and header != words else words

    @cached_property
    def suggestions(self) -> list[Suggestion]:
        found = [
            Suggestion(f"column|{at}", each.suggested, each.header, self.names[each.suggested])
            for at, each in self.seen.columns.items()
            if each.suggested
        ]
        return found + [
            Suggestion(f"code|{name}|{n}", code.suggested, code.text, self.names[code.suggested])
            for name, codes in self.seen.codes.items()
            for n, code in enumerate(codes)
            if code.suggested
        ]

    @cached_property
    def totals(self) -> list[tuple[str, dict[str, float]]]:
        return totals_in(self.seen.found.notes) if self.seen.found else []

    def amount(self, name: str, figures: dict[str, float]) -> str:
        figure = figures.get(name, 0.0)
        counted = name in ("rows", "policy_count") and not figure % 1
        return self.visit.language.cell(figure, "number", Scale(decimals=0 if counted else 2))

    def expected(self, name: str) -> str:
        stated = self.seen.reading.get("totals", {}).get(name)
        return numbers.written(stated, self.visit.language) if isinstance(stated, float) else ""

    def beside_previous(self) -> Iterator[tuple[str, list[str]]]:
        """Its totals, and how far these are from them."""
        earlier = totals_in(self.previous.notes) if self.previous else []
        if self.previous and earlier:
            old, new, language = earlier[-1][1], self.totals[-1][1], self.visit.language
            scale = Scale(100, 1, pattern="{}%", signed=True)
            yield self.previous.reference, [self.amount(name, old) for name in new]
            moves = (new[name] / old[name] - 1 if old.get(name) else None for name in new)
            shown = [
                MISSING if m is None else language.with_unit(m, "percent", scale) for m in moves
            ]
            yield self.visit.say("Change since then"), shown

    @property
    def notes(self) -> list[str]:
        """Without those that a table of the page gives."""
        notes = self.seen.found.notes if self.seen.found else []
        given = ("Control total of ", "Headers read: ", "Read with the mapping ")
        return [note for note in notes if not (self.seen.columns and note.startswith(given))]

    def preview(self) -> grids.Grid:
        rows = pl.DataFrame(self.seen.found.first_rows if self.seen.found else [])
        grid = grids.laid_out(self.visit, grids.filled(rows), self.kind)
        titles = [self.names.get(each.key) or self.visit.name(each.key) for each in grid.headings]
        headings = [replace(h, title=t) for h, t in zip(grid.headings, titles, strict=True)]
        for position, heading in enumerate(headings):
            if self.kind in LAYOUTS and heading.key in self.declared and self.choices(heading.key):
                for row in grid.page.items:
                    row[position] = (self.names.get(row[position][0], row[position][0]), None)
        return replace(grid, headings=headings)
