"""What a waiting file holds, read as its sender says. `examine` is a task for the pool."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import polars as pl

from perenne.datasets import ROW, Reading, Source
from perenne.errors import Fault, InputError, grouped
from perenne.formats.mappings import decode_reading
from perenne.formats.reading.cells import trimmed
from perenne.formats.reading.columns import Column
from perenne.formats.reading.files import members
from perenne.formats.reading.grids import habits_of
from perenne.formats.reading.headers import Header, find_headers, header_at, same_header
from perenne.formats.reading.records import records_only, wanted_rows
from perenne.formats.reading.sheets import sheets
from perenne.formats.reading.values import Habits, read_values
from perenne_api.intake.tables import suggestions
from perenne_api.intake.tables.layouts import LAYOUTS, choices_of
from perenne_api.intake.tables.mappings import mapping_of, require_impersonal
from perenne_api.services import uploads
from perenne_api.services.received import Received
from perenne_db.privacy.contracts import PERSONAL
from perenne_db.store import Store

MOST_CODES, MOST_HEADERS = 40, 150
_FIRST_ROWS, _LONGEST_CELL = 5, 200
_CODED = ("rating", "currency")
"""Their readers check them by a rule, and a wrong one is wrong on any row."""
_TOTAL = re.compile(r"Control total of (.*): ([0-9,]+) rows?, (.*)", re.S)


class FileColumn(NamedTuple):
    """`read_as` is blank if it is not read. It is `chosen` by the reading, or else recognised."""

    header: str
    samples: list[str]
    read_as: str
    chosen: bool
    ignored: bool
    suggested: str
    sorts_rows: bool
    """It has few values, so it may choose the rows to read."""


class Code(NamedTuple):
    """`meaning` is what the reader makes of it unaided, and `chosen` what the reading says."""

    text: str
    rows: int
    meaning: str
    chosen: str
    suggested: str


@dataclass
class Examination:
    """`reading` is the one asked for, less what is `dropped` as having no column in this file."""

    reading: dict[str, Any]
    dropped: list[str] = field(default_factory=list)
    found: uploads.Inspection | None = None
    faults: list[Fault] = field(default_factory=list)
    sheets: list[str] = field(default_factory=list)
    columns: dict[int, FileColumn] = field(default_factory=dict)
    """By position. There is none unless the file is a table that is mapped from lists."""
    codes: dict[str, list[Code]] = field(default_factory=dict)
    first_rows: list[int] = field(default_factory=list)
    rows: dict[int, dict[int, str]] = field(default_factory=dict)
    """The file's own cells, on its first rows and on those at fault."""
    mendable: dict[tuple[int, str], str] = field(default_factory=dict)
    """By row and column, the text of each cell that is wrong whatever the rest of its row."""


def examine(store: Store, file: Received, kind: str, reading: dict[str, Any]) -> Examination:
    source, seen = file.source(), Examination(reading)
    header = None
    try:
        if (header := header_of(source, kind, reading)) is not None:
            seen.reading, seen.dropped = _fitted(reading, header)
            header = header_of(source, kind, seen.reading) if seen.dropped else header
        require_impersonal(seen.reading, header)
        seen.found = uploads.inspect(source, kind or None, mapping_of(seen.reading))
    except InputError as error:
        seen.faults = list(error.faults)
    with suppress(InputError):
        if seen.faults and seen.reading.get("totals"):  # To show what the file adds up to.
            unchecked = mapping_of(seen.reading | {"totals": {}})
            seen.found = uploads.inspect(source, kind or None, unchecked)
    with suppress(InputError):
        if kind in LAYOUTS and len(members(source)) == 1:
            seen.sheets = [sheet.name for sheet in sheets(source) if sheet.name]
    if header is not None:
        _describe(seen, kind, header)
    return seen


def header_of(source: Source, kind: str, reading: Mapping[str, Any]) -> Header | None:
    """Of the likeliest table. If no header is known, it is the first of the fullest rows."""
    source = Source(source.name, source.content, decode_reading(reading, source.name))
    if kind not in LAYOUTS or len(members(source)) > 1 or LAYOUTS[kind].published(source):
        return None
    columns = LAYOUTS[kind].columns
    known = max(find_headers(source, columns), key=lambda h: len(h.positions), default=None)
    if known and len(known.positions) > 1:
        return known
    rows = ((sheet, n, row) for sheet in sheets(source) for n, row in enumerate(sheet.head, 1))
    fullest = max(rows, key=lambda each: sum(map(bool, each[2])), default=None)
    return header_at(source, *fullest, columns) if fullest and any(fullest[2]) else None


def totals_in(notes: Iterable[str]) -> list[tuple[str, dict[str, float]]]:
    """A reader's control totals, from its notes: by group, and last for the whole file."""
    found = []
    for match in filter(None, map(_TOTAL.fullmatch, notes)):
        amounts = re.findall(r"([a-z_]+) (-?[0-9,]+\.[0-9]+)", match[3])
        texts = {"rows": match[2], **dict(amounts)}
        found.append((match[1], {name: float(t.replace(",", "")) for name, t in texts.items()}))
    return found


def _fitted(reading: Mapping[str, Any], header: Header) -> tuple[dict[str, Any], list[str]]:
    """A choice of rows stays, to be refused: without it, other rows would be read."""
    fitted = dict(reading)
    dropped = [
        text for name, text in reading.get("columns", {}).items() if not header.name_of(name)
    ]
    fitted["columns"] = {
        n: header.name_of(n) for n in reading.get("columns", ()) if header.name_of(n)
    }
    for key in ("values", "units"):
        fitted[key] = {n: v for n, v in reading.get(key, {}).items() if header.has(n)}
    ignored = reading.get("ignore", ())
    fitted["ignore"] = [
        *dict.fromkeys(name for name in header.names if any(same_header(name, x) for x in ignored))
    ]
    return {key: value for key, value in fitted.items() if value}, dropped


def _describe(seen: Examination, kind: str, header: Header) -> None:
    declared, reading = LAYOUTS[kind].by_name, decode_reading(seen.reading, "")
    try:
        raw = header.sheet.cells(header.row)
    except InputError:
        return
    records = cells = pl.DataFrame([c if c.name == ROW else trimmed(c) for c in raw])
    with suppress(InputError):
        records = cells = records_only(cells, header, list(declared.values()))[0]
        cells = wanted_rows(records, header, reading)[0]
    named = {at: text for at, text in enumerate(header.names) if text and str(at) in cells.columns}
    read_as = {at: name for name, at in header.positions.items()}
    shown = [at for rank, at in enumerate(named) if rank < MOST_HEADERS or at in read_as]
    tops = {
        at: records[str(at)].drop_nulls().head(1000).unique(maintain_order=True) for at in shown
    }
    samples = {at: [text[:_LONGEST_CELL] for text in top.head(3)] for at, top in tops.items()}
    given = {c.stands_for or c.name for c in declared.values() if header.has(c.name)}
    suggested = suggestions.columns_for(
        kind,
        {at: (named[at], samples[at]) for at in header.unclaimed if samples.get(at)},
        (c for c in declared.values() if (c.stands_for or c.name) not in given),
    )
    for at in shown:
        name = read_as.get(at, "")
        few = len(tops[at]) <= min(MOST_CODES, records.height / 2) and name not in PERSONAL
        state = (name, name in reading.columns, at in header.ignored, suggested.get(at, ""), few)
        seen.columns[at] = FileColumn(named[at], samples[at], *state)

    habits = habits_of(cells, header, list(declared.values()), Reading(decimal=reading.decimal))
    for name, at in header.positions.items():
        if at in named and (choices_of(declared[name]) or name in reading.values):
            chosen = {code: str(meant) for code, meant in reading.values.get(name, {}).items()}
            seen.codes[name] = _codes(kind, declared[name], cells[str(at)], chosen, habits)
    faults = [f for group in grouped(seen.faults) for f in group.first if (f.row or 0) > header.row]
    seen.first_rows = cells[ROW].head(_FIRST_ROWS).to_list()
    wanted = {*seen.first_rows, *(fault.row for fault in faults)}
    for row in records.filter(pl.col(ROW).is_in(wanted)).iter_rows(named=True):
        seen.rows[row[ROW]] = {at: (row[str(at)] or "")[:_LONGEST_CELL] for at in shown}
    for fault in faults:
        name, number = fault.column or "", fault.row or 0
        text = seen.rows.get(number, {}).get(header.positions.get(name, -1), "")
        if 0 < len(text) < _LONGEST_CELL and _is_mendable(
            declared[name], fault, text, habits, header
        ):
            seen.mendable[number, name] = text


def _is_mendable(column: Column, fault: Fault, text: str, habits: Habits, header: Header) -> bool:
    """A correction replaces every like cell of the column, and is written in the version's notes.
    So it is for no cell that only its row makes wrong, and for nothing that tells who is insured.
    """
    if column.name in PERSONAL or choices_of(column) or text.startswith("#"):
        return False
    alone = read_values(pl.Series([text]), column, habits, header.units[column.name])
    return bool(alone.broken.width) or (
        column.name in _CODED and fault.cause.startswith("is not a")
    )


def _codes(
    kind: str, column: Column, cells: pl.Series, chosen: dict[str, str], habits: Habits
) -> list[Code]:
    """Those that need a choice come first. A column with no list has only those that were given."""
    counts = (
        cells.drop_nulls()
        .rename("code")
        .value_counts()
        .sort("count", "code", descending=[True, False])
    )
    if not choices_of(column):
        return [
            Code(t, n, "", chosen[t], "")
            for t, n in counts.filter(pl.col("code").is_in(list(chosen))).rows()
        ]
    read = read_values(counts["code"], column, habits, "")
    wrong = read.broken["cause"].is_not_null() if read.broken.width else [False] * counts.height
    meanings = read.values.cast(pl.String).fill_null("–")
    found = [
        Code(text, count, "" if unknown else meaning, chosen.get(text, ""), "")
        for (text, count), meaning, unknown in zip(counts.rows(), meanings, wrong, strict=True)
        if len(text) < _LONGEST_CELL
    ]
    found.sort(key=lambda code: bool(code.meaning or code.chosen))
    return [
        code
        if code.meaning or code.chosen
        else code._replace(suggested=suggestions.choice_for(kind, column, code.text))
        for code in found[:MOST_CODES]
    ]
