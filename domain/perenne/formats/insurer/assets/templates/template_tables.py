"""A template of positions and their descriptions: its tables, found and joined by identifier."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import polars as pl

from perenne.datasets import ROW, Source
from perenne.errors import Fault, Faults, InputError
from perenne.formats.insurer.assets.lots import added_together, lot_faults
from perenne.formats.reading.columns import Column
from perenne.formats.reading.files import members
from perenne.formats.reading.headers import find_headers
from perenne.formats.reading.tables import of_its_own, read_table, repeat_faults, row_faults
from perenne.formats.reading.unread import lists_unread
from perenne.formats.reading.values import DTYPES
from perenne.messages import Message

col = pl.col
ID = "C0040"
NamedRules = Callable[[str, pl.DataFrame], Iterable[Fault]]
"""Those of the plain table, given the name of the template's."""
_OF_THE_TEMPLATE = re.compile("C0[0-9]{3}")


@dataclass(frozen=True)
class Part:
    """One table of the file, with only the columns that it has."""

    name: str
    frame: pl.DataFrame


def has_part(source: Source, *marks: str) -> bool:
    """Whether a table has the identifier and one of these columns. It never raises."""
    columns = [Column(name, "text", "") for name in (ID, *marks)]
    try:
        headers = [header for file in members(source) for header in find_headers(file, columns)]
    except InputError:
        return False
    return any(ID in header.positions and len(header.positions) > 1 for header in headers)


def with_added(template: Sequence[Column], columns: Sequence[Column]) -> tuple[Column, ...]:
    """The template's columns, and Perenne's own, any of which the user may add."""
    added = (
        replace(c, required=False, default=None, spare=False, fallbacks=(), hint="")
        for c in columns
        if c.name != "holding_id"
    )
    return (*template, *added)


def read_parts(source: Source, columns: Sequence[Column]) -> tuple[list[Part], list[str]]:
    parts, notes, faults = [], list[str](), Faults()
    for file in members(source):
        for header in find_headers(file, columns):
            if ID not in header.positions:
                continue
            name = header.sheet.place
            header.ignored |= {
                at for at, x in header.unclaimed.items() if _OF_THE_TEMPLATE.search(x)
            }
            try:
                table = read_table(file, columns, header=header)
            except InputError as error:
                faults.extend(replace(fault, source=name) for fault in error.faults)
                continue
            frame = table.frame.with_columns(col(ID).str.strip_prefix("ISIN/"))
            parts.append(Part(name, frame.select(*header.positions, ROW)))
            notes += [
                note if lists_unread(note) else Message("{place}: {note}", place=name, note=note)
                for note in of_its_own(table.notes)
            ]
    faults.raise_any()
    return parts, notes


def without_unit_linked(positions: Part, column: str) -> tuple[Part, list[str]]:
    """An option of a closed list comes as its number, its label, both, or its code in XBRL."""
    frame = positions.frame
    if column not in frame.columns:
        return positions, []
    linked = col(column).str.contains(r"(?i)^1\b|[:_]x119$|^unit.linked")
    neither = col(column).str.contains(r"(?i)^2\b|[:_]x91$|^(neither|ni) ")
    cause = Message("is not 1 (unit-linked or index-linked) or 2 (neither)")
    if unclear := row_faults(frame, positions.name, ~linked & ~neither, column, cause):
        raise InputError(*unclear)
    kept = frame.filter(~linked.fill_null(False))
    note = Message(
        "{count:,} unit-linked positions were left out: the policies give them",
        count=len(frame) - len(kept),
    )
    return Part(positions.name, kept.drop(column)), [note] * (len(kept) < len(frame))


def joined(
    positions: Part, others: Sequence[Part], amounts: Sequence[str], columns: Sequence[Column]
) -> pl.DataFrame:
    """With all the `columns`. The `amounts` add up over the positions of one identifier, and
    whatever else they say of it must agree."""
    faults, frame = Faults(), positions.frame
    amounts = [column for column in amounts if column in frame.columns]
    facts = [column for column in frame.columns if column not in (*amounts, ID, ROW)]
    faults.extend(lot_faults(frame, positions.name, ID, amounts, facts))
    frame = added_together(frame, ID, amounts, facts)
    for part in others:
        faults.extend(_overlaps(part, frame))
        fresh = [column for column in part.frame.columns if column not in frame.columns]
        other = part.frame.select(ID, *fresh).unique(ID)
        frame = frame.join(other, on=ID, how="left", maintain_order="left")
    faults.raise_any()
    return frame.with_columns(
        pl.lit(None, DTYPES[each.type]).alias(each.name)
        for each in columns
        if each.name not in frame.columns
    )


def _overlaps(part: Part, frame: pl.DataFrame) -> Iterator[Fault]:
    yield from repeat_faults(part.frame, part.name, [ID])
    for column in sorted(set(part.frame.columns) & set(frame.columns) - {ID, ROW}):
        yield Fault(part.name, Message("is also in another table; keep one"), column=column)


def add_column(column: str | None) -> str:
    return Message(
        "add a column {column} to either table, or a table of holding_id and {column}",
        column=column,
    )


def advised(fault: Fault, identifiers: dict[int, str]) -> Fault:
    """A fault of the translated table, with how to give what the template lacks."""
    if fault.row is None or not fault.cause.startswith("is required"):
        return fault
    cause = Message(
        "{cause}; the list gives none for {holding}: {advice}",
        cause=fault.cause,
        holding=identifiers[fault.row],
        advice=add_column(fault.column),
    )
    return replace(fault, cause=cause)
