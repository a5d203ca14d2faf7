"""Finding a table's header, and which declared column each of its cells names."""

import re
import weakref
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import msgspec

from perenne.datasets import Reading, Source
from perenne.errors import Fault
from perenne.formats.reading.cells import plain, words
from perenne.formats.reading.columns import Column
from perenne.formats.reading.dates import DAY_FIRST, MONTH_FIRST
from perenne.formats.reading.files import reading_key, refusal
from perenne.formats.reading.sheets import Sheet, quoted, sheets
from perenne.formats.reading.units import (
    IN_A_YEAR,
    IN_THOUSANDS,
    PER_MILLE,
    period_years,
    split_unit,
    unit_named,
    units_of,
)
from perenne.messages import Message

_LONGEST = 200
_CODE = re.compile(r"(?i)(?<![a-z0-9])(C[0-9]{4})(?![0-9])|^([0-9]{1,3}[a-z]?)[_ .-]+[a-z].{6}")
"""Regulatory templates number their columns: C0040, or 12 in 12_CIC_code_of_the_instrument."""
_LINKS = re.compile(r"\b(?:d'|(?:de|du|des|en) )")
_ANY_COLUMN = ("", "years", "per_cent", DAY_FIRST, MONTH_FIRST)
"""Units that never keep a header from naming its column."""
_AS_MAPPED, _OWN_WORDS, _ALIAS, _FALLBACK, _ODD_UNIT = range(5)
"""How well a header names a column, the best first."""
_FIRST_SERIAL = 2_300


@dataclass
class Header:
    """A header as it stands in the file. `positions`, `units` and `constants` are by column."""

    sheet: Sheet
    row: int
    names: list[str]
    positions: dict[str, int] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    constants: dict[str, str] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)
    depth: int = 1
    """The rows that it takes, from `row` down."""
    under: list[str] = field(default_factory=list)
    """The row of units, if there is one."""
    filters: dict[str, int] = field(default_factory=dict)
    """The position of each key of the reading's `rows`."""
    ignored: set[int] = field(default_factory=set)
    outdone: set[int] = field(default_factory=set)
    """Positions that name a column which has a better header."""

    @property
    def unclaimed(self) -> dict[int, str]:
        """By position, the names that are no declared column: a wide table's years, say."""
        used = {*self.positions.values(), *self.filters.values(), *self.ignored}
        return {at: name for at, name in enumerate(self.names) if name and at not in used}

    @property
    def others(self) -> list[str]:
        return list(self.unclaimed.values())

    @property
    def title(self) -> str:
        """All that stands above it."""
        return " ".join(cell for row in self.sheet.head[: self.row - 1] for cell in row if cell)

    @property
    def note(self) -> str:
        """How its file was read."""
        return Message(
            "Read as {file}, with the header on row {row}",
            file=self.sheet.description,
            row=self.row,
        )

    def has(self, column: str) -> bool:
        return column in self.positions or column in self.constants

    def name_of(self, column: str) -> str:
        return self.names[self.positions[column]] if column in self.positions else ""

    def top(self, position: int) -> list[str]:
        """The first filled cells of a column."""
        rows = self.sheet.head[self.row + self.depth - 1 :]
        return [row[position] for row in rows if len(row) > position and row[position]]

    def holds_remarks(self, position: int) -> bool:
        """Whether a column starts with words and no figure. A series may start late, as "n/a"."""
        text = re.sub(r"(?i)#?n[/.]?a|null|none|\bn\.?[dc]\b|nan", "", " ".join(self.top(position)))
        letters = re.sub(r"(?i)\bn\b", "", text)
        return any(map(str.isalpha, letters)) and not any(map(str.isdigit, text))

    def holds(self, columns: Sequence[Column]) -> bool:
        return all(self.has(column.name) for column in columns if column.required)

    def fault(self, cause: str, column: str, value: str | None = None) -> Fault:
        return Fault(self.sheet.source, cause, self.row, column, value)


class _Claim(NamedTuple):
    rank: int
    position: int
    unit: str | None


def same_header(one: str, other: str) -> bool:
    """Punctuation aside, so that a header can be typed as a key."""
    return plain(words(one)) == plain(words(other))


def as_key(header: str) -> str:
    return words(header).replace(" ", "_")


class _Vocabulary:
    """The headers of some columns, once a reading has had its say."""

    def __init__(self, columns: Sequence[Column], reading: Reading) -> None:
        self.columns, self.reading = columns, reading
        self.known: dict[str, list[tuple[Column, int]]] = {}
        mapped = {c.name: text for c in columns if (text := reading.columns.get(c.name))}
        free = [column for column in columns if column.name not in mapped]
        for rank, field_name in ((_FALLBACK, "fallbacks"), (_ALIAS, "aliases")):
            for column in free:
                for alias in getattr(column, field_name):
                    for spelling in (alias, _LINKS.sub("", alias)):
                        self.known[plain(spelling)] = [(column, rank)]
        self.known |= {plain(column.name): [(column, _OWN_WORDS)] for column in free}
        self.known |= {
            plain(text): [
                (c, _OWN_WORDS) for c in columns if plain(mapped.get(c.name, "")) == plain(text)
            ]
            for text in mapped.values()
            if plain(text)
        }
        self.codes = {code: c for c in columns if (code := _code(mapped.get(c.name, c.name)))}

    def claims(self, text: str, position: int) -> Iterator[tuple[Column, _Claim]]:
        """The columns that a header may name."""
        found, written = self.known.get(plain(text), []), ""
        if not found and (coded := self.codes.get(_code(text) or "")):
            found = [(coded, _ALIAS)]
            written = scale[0] if (scale := IN_THOUSANDS.search(text)) else ""
        parts = split_unit(text)
        # In "Duration (C0360)" the brackets hold no unit, but the code that names the column.
        if parts and not (self.codes and _code(parts[1])):
            if not found:
                named = self.known.get(plain(parts[0]), [])
                found, written = [(c, max(rank, _ALIAS)) for c, rank in named], parts[1]
            elif any(column.name in self.reading.columns for column, _ in found):
                written = parts[1]
        for column, rank in found:
            unit = unit_named(written)
            if column.in_years and not written and unit_named(text) in IN_A_YEAR:
                unit = unit_named(text)
            if unit not in (*_ANY_COLUMN, *units_of(column)):
                unit = None
            if unit is None and text[-1].isalpha() and parts:
                # The last word of "Prime mois" is no unit of euros: this is another column.
                if column.name not in self.reading.columns:
                    continue
                unit = ""
            if column.name not in self.reading.columns and column.name not in self.reading.units:
                converts = unit not in _ANY_COLUMN or (written and text[-1].isalpha())
                rank = _ODD_UNIT if unit is None else max(rank, _FALLBACK) if converts else rank
            exact = text == self.reading.columns.get(column.name)
            yield column, _Claim(_AS_MAPPED if exact else rank, position, unit)


def find_headers(source: Source, columns: Sequence[Column]) -> list[Header]:
    """In each sheet that names some of the columns, the first row that names the most."""
    vocabulary = _Vocabulary(columns, source.reading)
    required = {column.name for column in columns if column.required}
    headers = []
    for sheet in sheets(source):
        index = _rows_by_key(sheet)
        keys = (*vocabulary.known, *vocabulary.codes)
        numbers = sorted({row for key in keys for row in index.get(key, ())})
        rows = (_header(sheet, row, _names(sheet, row, vocabulary), vocabulary) for row in numbers)
        best = max(
            (header for header in rows if header.positions),
            key=lambda header: (len(required & set(header.positions)), len(header.positions)),
            default=None,
        )
        if best:
            headers.append(best)
    return headers


def find_header(source: Source, columns: Sequence[Column], sheet: str | None = None) -> Header:
    """The header of the one table that has these columns, or else of the closest."""
    headers = [h for h in find_headers(source, columns) if sheet in (None, h.sheet.name)]
    if not headers:
        if not any(any(row) for each in sheets(source) for row in each.head):
            raise refusal(source.name, Message("is empty"))
        wanted = [column.name for column in columns if column.required] or [columns[0].name]
        cause = Message("has no header row with the columns {columns}", columns=wanted)
        raise refusal(source.name, cause)
    complete = [header for header in headers if header.holds(columns)]
    if len(complete) > 1:
        raise on_several_sheets(source, [header.sheet for header in complete])
    return max(complete or headers, key=lambda header: len(header.positions))


def on_several_sheets(source: Source, found: Sequence[Sheet]) -> Exception:
    cause = Message(
        "has this table on several sheets ({names}); keep one, or set {key}",
        names=quoted(sheet.name for sheet in found),
        key=reading_key("sheet"),
    )
    return refusal(source.name, cause)


def with_own_columns(file: Source) -> Source:
    """One of several files that share a reading, without the mapped headers that it lacks."""
    if not file.reading.columns:
        return file
    held = {key for sheet in sheets(file) for key in _rows_by_key(sheet)}
    columns = {name: text for name, text in file.reading.columns.items() if plain(text) in held}
    return replace(file, reading=msgspec.structs.replace(file.reading, columns=columns))


def header_at(
    source: Source, sheet: Sheet, row: int, names: list[str], columns: Sequence[Column]
) -> Header:
    """The header that a reader found by its layout, with the `names` that it stands for."""
    return _header(sheet, row, names, _Vocabulary(columns, source.reading))


def title_faults(header: Header, columns: Sequence[Column]) -> Iterator[Fault]:
    """A unit above the header may concern any of the columns, or none."""
    doubtful = {
        column.setting: IN_THOUSANDS if column.in_euros else PER_MILLE
        for column in columns
        if column.in_euros or column.type == "rate" or column.key == "qx"
        if header.units.get(column.name) == ""
    }
    for name, scale in doubtful.items():
        if said := scale.search(header.title):
            cause = Message("stands above the header; set {key}", key=reading_key("units", name))
            yield header.fault(cause, name, said[0])


def settle_unit(header: Header, column: Column, unit: str | None, reading: Reading) -> None:
    """Record a placed column's unit: the reading's, else its header's, else the one under it."""
    position = header.positions[column.name]
    written = header.names[position]
    if unit == "" and (below := "".join(header.under[position : position + 1])):
        unit, written = unit_named(below), below
        unit = unit if unit in (*_ANY_COLUMN, *units_of(column)) else None
    stated = reading.units.get(column.setting)
    if stated in ("months", "days", "returns") and stated not in units_of(column):
        cause = Message(
            "is not a unit of this column; correct {key}", key=reading_key("units", column.setting)
        )
        header.faults.append(header.fault(cause, column.setting, stated))
    # `plain` denies a multiple, such as per cent. It does not turn months into years.
    elif stated and not (stated == "plain" and unit in IN_A_YEAR):
        unit = stated
    elif unit is None and column.read_as not in ("text", "boolean") and not column.key:
        cause = Message(
            "has a unit that is not converted; if it means {units:or}, say so in {key}, where "
            "plain leaves the cells as they are; otherwise convert the column",
            units=["plain", *units_of(column)],
            key=reading_key("units", column.setting),
        )
        header.faults.append(header.fault(cause, column.setting, written))
    header.units[column.name] = unit or ""


_INDEXES: weakref.WeakKeyDictionary[Sheet, dict[str, set[int]]] = weakref.WeakKeyDictionary()


def _rows_by_key(sheet: Sheet) -> dict[str, set[int]]:
    """The rows on which each name or code may stand. It is kept: many readers try one sheet."""
    if sheet not in _INDEXES:
        index: dict[str, set[int]] = {}
        for row, names in enumerate(sheet.head, start=1):
            for text in {text for text in names if 0 < len(text) <= _LONGEST}:
                parts = None if text[-1].isdigit() else split_unit(text)
                for key in (plain(text), parts and plain(parts[0]), _code(text)):
                    if key is not None:
                        index.setdefault(key, set()).add(row)
        _INDEXES[sheet] = index
    return _INDEXES[sheet]


def _code(text: str) -> str | None:
    found = _CODE.search(text) if len(text) <= _LONGEST else None
    return (found[1] or found[2]).upper() if found else None


def _names(sheet: Sheet, row: int, vocabulary: _Vocabulary) -> list[str]:
    names = sheet.head[row - 1]
    if row > 1 and sum(_code(text) in vocabulary.codes for text in names) > 1:
        # A column added to a template has no code: its name is among the labels, one row up.
        labels = dict(enumerate(sheet.head[row - 2]))
        return [code or labels.get(position, "") for position, code in enumerate(names)]
    return names


def _header(sheet: Sheet, row: int, names: list[str], vocabulary: _Vocabulary) -> Header:
    header, reading = Header(sheet, row, names), vocabulary.reading
    if under := _row_of_units(sheet.head[row : row + 2]):
        header.under, header.depth = under, 2
    ignored = [reading.ignore] if isinstance(reading.ignore, str) else reading.ignore
    by_name = {column.name: column for column in vocabulary.columns}
    claims: dict[str, list[_Claim]] = defaultdict(list)
    for position, text in enumerate(names):
        if any(same_header(text, other) for other in ignored):
            header.ignored.add(position)
        elif 0 < len(text) <= _LONGEST:
            for column, claim in vocabulary.claims(text, position):
                free = column.undated in by_name and column.name not in reading.columns
                if free and _holds_years(header.top(position)):
                    column, claim = by_name[column.undated], claim._replace(rank=_ODD_UNIT)
                    claim = claim._replace(unit=unit_named((split_unit(text) or ("", ""))[1]))
                claims[column.name].append(claim)
    for name, found in claims.items():
        best, *rest = sorted(found, key=lambda claim: claim[:2])
        header.positions[name] = best.position
        header.outdone |= {claim.position for claim in rest}
        settle_unit(header, by_name[name], best.unit, reading)
        for rival in (claim for claim in rest if claim.rank == best.rank != _ODD_UNIT):
            cause = Message(
                'names the same column as "{other}"; keep one, or set {key}',
                other=names[best.position],
                key=reading_key("columns", name),
            )
            header.faults.append(header.fault(cause, name, names[rival.position]))
    for name, value in reading.constants.items():
        if name in header.positions:
            cause = Message("is in the file, so remove {key}", key=reading_key("constants", name))
            header.faults.append(header.fault(cause, name))
        elif name in by_name:
            header.constants[name] = str(value)
    for key in reading.rows:
        named = (at for at, text in enumerate(names) if same_header(text, key))
        if (at := next(named, header.positions.get(key))) is not None:
            header.filters[key] = at
    return header


def _row_of_units(rows: list[list[str]]) -> list[str]:
    """The first of two rows, if it has no figure but has a unit above one."""
    if len(rows) < 2 or any(re.search("[0-9]", c) and unit_named(c) is None for c in rows[0]):
        return []
    above_figures = (a for a, b in zip(*rows, strict=False) if re.match(r"[-+(]?[0-9]", b))
    named = (cell for cell in above_figures if plain(cell) or "€" in cell)
    return rows[0] if any(unit_named(cell) is not None for cell in named) else []


def _holds_years(cells: list[str]) -> bool:
    """Years or periods, which no date could be."""
    years = [period_years(cell) for cell in cells if re.search("[0-9]", cell)]
    return bool(years) and all(each is not None and each < _FIRST_SERIAL for each in years)
