"""Finding a table's header, and which declared column each of its cells names."""

import difflib
import re
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from perenne.datasets import NOT_READ, Reading, Source
from perenne.errors import Fault
from perenne.formats.reading.cells import DAY_FIRST, MONTH_FIRST, plain
from perenne.formats.reading.columns import Column
from perenne.formats.reading.files import refusal
from perenne.formats.reading.sheets import Sheet, sheets

PER_CENT = "%"
_LONGEST = 200
_UNITS = {
    **dict.fromkeys(("%", "en%", "in%"), PER_CENT),
    **dict.fromkeys(("ddmmyyyy", "jjmmaaaa"), DAY_FIRST),
    "mmddyyyy": MONTH_FIRST,
    **dict.fromkeys(("", "en", "eur", "euro", "euros", "eneur", "eneuros", "ans", "annees"), ""),
    **dict.fromkeys(("years", "yyyymmdd", "aaaammjj"), ""),
}
_CODE = re.compile(r"(?i)(?<![a-z0-9])(C[0-9]{4})(?![0-9])|^([0-9]{1,3}[a-z]?)[_ .-]+[a-z].{6}")
"""Regulatory templates number their columns: C0040, or 12 in 12_CIC_code_of_the_instrument."""
_LINKS = re.compile(r"\b(?:d'|(?:de|du|des|en) )")
_IN_THOUSANDS = re.compile(
    r"(?i)\b[km](?:€|eur(?:os?)?\b)|(?:€|eur) ?'?000\b"
    r"|\b(?:en|in) (?:milliers|millions|thousands)\b"
)
PER_MILLE = re.compile(r"(?i)‰|\b(?:pour|per) (?:mille|thousand|1[ ,.\u00a0]?000(?![ ,.]?[0-9]))")
_WITH_UNIT = re.compile(r"(.+?)\s*(?:[(\[]([^()\[\]]*)[)\]]|((?:en |in )?(?:%|[kKM]?€)))")


@dataclass(frozen=True)
class Header:
    """A header as it stands in the file.

    `positions` and `units` are by declared column; a unit is what the header adds in brackets.
    """

    sheet: Sheet
    row: int
    names: list[str]
    positions: dict[str, int]
    units: dict[str, str]
    faults: list[Fault]

    @property
    def others(self) -> list[str]:
        """The names that are no declared column: a wide table's years, say."""
        used = set(self.positions.values())
        return [name for position, name in enumerate(self.names) if name and position not in used]

    @property
    def title(self) -> str:
        """All that stands above it."""
        return " ".join(cell for row in self.sheet.head[: self.row - 1] for cell in row if cell)

    def first_cells(self, name: str) -> str:
        """The top of the column under this header, as one text."""
        at = self.names.index(name)
        return "".join(row[at] for row in self.sheet.head[self.row :] if len(row) > at)

    def holds_remarks(self, name: str) -> bool:
        """Whether a column starts with words and no figure. A series may start late, as "n/a"."""
        words = re.sub(r"(?i)#?n/?a|null|none", "", self.first_cells(name))
        return any(map(str.isalpha, words)) and not any(map(str.isdigit, words))

    def holds(self, columns: Sequence[Column]) -> bool:
        return all(column.name in self.positions for column in columns if column.required)


def find_headers(source: Source, columns: Sequence[Column]) -> list[Header]:
    """In each sheet that names some of the columns, the first row that names the most."""
    known = {
        plain(spelling): column.name
        for column in columns
        for alias in column.aliases
        for spelling in (alias, _LINKS.sub("", alias))
    }
    known |= {plain(column.name): column.name for column in columns}
    mapped = {c.name: text for c in columns if (text := source.reading.columns.get(c.name))}
    known = {key: name for key, name in known.items() if name not in mapped}
    known |= {plain(text): name for name, text in mapped.items()}
    spelled = {column.name: mapped.get(column.name, column.name) for column in columns}
    codes = {code: name for name, text in spelled.items() if (code := _code(text))}
    required = {column.name for column in columns if column.required}
    headers = []
    for sheet in sheets(source):
        index = _rows_by_key(sheet)
        numbers = sorted({row for key in (*known, *codes) for row in index.get(key, ())})
        rows = (_header(sheet, row, known, codes, source.reading) for row in numbers)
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
            raise refusal(source.name, "is empty")
        wanted = [column.name for column in columns if column.required] or [columns[0].name]
        raise refusal(source.name, f"has no header row with the columns {', '.join(wanted)}")
    complete = [header for header in headers if header.holds(columns)]
    if len(complete) > 1:
        names = ", ".join(f'"{header.sheet.name}"' for header in complete)
        choose = "keep one, or set the reading's sheet"
        raise refusal(source.name, f"has this table on several sheets ({names}); {choose}")
    return max(complete or headers, key=lambda header: len(header.positions))


def header_faults(header: Header, columns: Sequence[Column], reading: Reading) -> list[Fault]:
    """Repeated and missing columns, and those whose unit the title puts in doubt."""
    faults = [*header.faults, *_title_faults(header, columns, reading)]
    for column in columns:
        if column.required and column.name not in header.positions:
            mapped = reading.columns.get(column.name)
            close = _closest([mapped or column.name, *column.aliases], header.others)
            cause = "this column is missing" + (f' (mapped to "{mapped}")' if mapped else "")
            cause += f'; is it "{close}"?' if close else ""
            if header.others and not mapped and not close:
                cause += f"; if it has another header, set the reading's columns.{column.name}"
            faults.append(Fault(header.sheet.source, cause, header.row, column.name))
    return faults


def _title_faults(header: Header, columns: Sequence[Column], reading: Reading) -> Iterator[Fault]:
    for column in columns:
        if column.name in header.positions and column.name not in reading.units:
            scale = _IN_THOUSANDS if column.in_euros else PER_MILLE
            if (column.in_euros or column.type == "rate") and (said := scale.search(header.title)):
                cause = f"stands above the header; set the reading's units.{column.name}"
                yield Fault(header.sheet.source, cause, header.row, column.name, said[0])


def unknown_columns(header: Header, columns: Sequence[Column]) -> list[str]:
    """The note on the columns that are not read, if there are any."""
    absent = [column for column in columns if column.name not in header.positions]
    spellings = {name: column.name for column in absent for name in (column.name, *column.aliases)}
    listed = []
    for name in header.others:
        close = _closest([name], list(spellings))
        listed.append(f'"{name}" (did you mean {spellings[close]}?)' if close else f'"{name}"')
    return [NOT_READ + ", ".join(listed)] if listed else []


def _closest(names: list[str], candidates: list[str]) -> str | None:
    by_key = {plain(candidate): candidate for candidate in candidates}
    for name in names:
        close = difflib.get_close_matches(plain(name), by_key, n=1, cutoff=0.75)
        if close and len(close[0] + name) > 5:
            return by_key[close[0]]
    return None


_INDEXES: weakref.WeakKeyDictionary[Sheet, dict[str, set[int]]] = weakref.WeakKeyDictionary()


def _rows_by_key(sheet: Sheet) -> dict[str, set[int]]:
    """The rows on which each name or code may stand. It is kept: many readers try one sheet."""
    if sheet not in _INDEXES:
        index: dict[str, set[int]] = {}
        for row, names in enumerate(sheet.head, start=1):
            for text in {text for text in names if 0 < len(text) <= _LONGEST}:
                parts = _WITH_UNIT.fullmatch(text) if text[-1] in ")]%€" else None
                for key in (plain(text), parts and plain(parts[1]), _code(text)):
                    if key is not None:
                        index.setdefault(key, set()).add(row)
        _INDEXES[sheet] = index
    return _INDEXES[sheet]


def _code(text: str) -> str | None:
    found = _CODE.search(text) if len(text) <= _LONGEST else None
    return (found[1] or found[2]).upper() if found else None


def _header(
    sheet: Sheet, row: int, known: dict[str, str], codes: dict[str, str], reading: Reading
) -> Header:
    names = sheet.head[row - 1]
    if row > 1 and sum(_code(text) in codes for text in names) > 1:
        # A column added to a template has no code: its name is among the labels, one row up.
        labels = dict(enumerate(sheet.head[row - 2]))
        names = [code or labels.get(position, "") for position, code in enumerate(names)]
    header = Header(sheet, row, names, {}, {}, [])
    odd_units = {}
    keys = {plain(text) for text in names if len(text) <= _LONGEST}
    for position, text in enumerate(names):
        if not text or len(text) > _LONGEST:
            continue
        column, unit = known.get(plain(text)), ""
        if column is None and codes:
            column = codes.get(_code(text) or "")
            unit = scale[0] if (scale := _IN_THOUSANDS.search(text)) else ""
        parts = _WITH_UNIT.fullmatch(text) if column is None or column in reading.columns else None
        # In "Duration (C0360)" the brackets hold no unit, but the code that names the column.
        if parts and not (codes and _code(parts[2] or "")):
            column, unit = column or known.get(plain(parts[1])), plain(parts[2] or parts[3] or "")
        if column is None:
            continue
        # Beside holding_id, a column named ISIN is just another column.
        own = plain(column)
        if column not in reading.columns and own in keys and own != plain(text):
            continue
        if column in reading.units:
            unit = ""
        if unit not in _UNITS:
            odd_units[column] = position
        elif column in header.positions:
            cause = f'names the same column as "{names[header.positions[column]]}"; '
            cause += f"keep one, or set the reading's columns.{column}"
            header.faults.append(Fault(sheet.source, cause, row, column, text))
        else:
            header.positions[column], header.units[column] = position, _UNITS[unit]
    for column, position in odd_units.items():
        if column not in header.positions:
            header.positions[column], header.units[column] = position, ""
            cause = f"has a unit that is not converted; set the reading's units.{column}"
            header.faults.append(Fault(sheet.source, cause, row, column, names[position]))
    return header
