"""Telling a table's records from its empty rows, totals and footnotes, and from unwanted rows."""

import math
import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import polars as pl

from perenne.datasets import ROW, Cell, Reading
from perenne.errors import Fault, InputError
from perenne.findings import Finding
from perenne.formats.reading.cells import decimal_marks, parse_numbers, plain, trimmed, words
from perenne.formats.reading.columns import Column
from perenne.formats.reading.dates import parse_dates
from perenne.formats.reading.files import reading_key
from perenne.formats.reading.headers import Header
from perenne.messages import Message

_SUM = "(sous|ss|sub|grand)? ?(total|totaux|somme|sum)"
_BARE_TOTAL = re.compile(rf"{_SUM}( ?(general|generale|generaux))?|(sous|ss|sub) ?total\b.*")
_NAMED_TOTAL = re.compile(rf"{_SUM}.*|.* total")
_SUMMARY = re.compile(r"moyenne|average|ensemble|esperance\b.*|e ?[0-9]{1,2}")
"""Under a column of ages or years: a mean, or an expectation of life such as e60."""
_REMARK = (
    r"(sources?|notes?|nb|n\.b|remarques?|champ|lecture|copyright|disclaimer|avertissement)\b"
    r"|(extrait|extraction|[ée]dit[ée]|g[ée]n[ée]r[ée]|generated|extracted|printed) \w"
    r"|(fin d[eu]|end of) |©|[#*]+ |\(\d\) "
)
_FOOTNOTE = re.compile(rf"(?i){_REMARK}")
_LONE_FOOTNOTE = re.compile(
    rf"(?i){_REMARK}|[#*]|\(?\d+ (rows|lignes|enregistrements|records)|[^:]{{4,40}}: "
)
_MOST_TOTALS = 2_000
_SHOWN = 12


def records_only(
    cells: pl.DataFrame, header: Header, columns: Sequence[Column]
) -> tuple[pl.DataFrame, list[str]]:
    """The rows that are records, and a note for every other row that is not empty.

    A row goes only on firm evidence. A doubtful one stays, to be refused for what it lacks.
    """
    last = cells[ROW].max()
    cells = cells.slice(header.depth - 1)
    if all(column.null_count() for column in cells.drop(ROW)):
        cells = cells.filter(pl.any_horizontal(pl.exclude(ROW).is_not_null()))
    first = [
        str(cell) for row in cells.drop(ROW).head(1).rows() for cell in row if cell is not None
    ]
    if first and not "".join(first).strip("-"):
        cells = cells.slice(1)  # Database tools underline the header.
    present = {str(header.positions[c.name]): c for c in columns if c.name in header.positions}
    footnotes = _footnotes(cells, header, present)
    cells = cells.head(cells.height - len(footnotes))
    repeats = _repeated_headers(cells, header)
    cells = _without(cells, repeats)
    totals, doubts = _Totals(cells, present).found()
    cells = _without(cells, totals)
    if cells.height and cells[ROW][-1] == last and header.sheet.ends_mid_row(header.row):
        cause = Message("stops in the middle of this row; was the file cut short?")
        raise InputError(Fault(header.sheet.source, cause, cells[ROW][-1]))
    notes: list[str] = [
        *[Message("Row {row} gives the units", row=header.row + 1)] * bool(header.under),
        *(Message("Row {row} repeats the header and was left out", row=row) for row in repeats),
        *(Message("Row {row} is a total and was left out", row=row) for row in totals),
        *(Message("Row {row} is a footnote and was left out", row=row) for row in footnotes),
    ]
    if len(notes) > 4 * _SHOWN:
        more = Message("{count:,} more rows are no records", count=len(notes) - _SHOWN)
        notes = [*notes[:_SHOWN], more]
    return cells, notes + doubts


def wanted_rows(
    cells: pl.DataFrame, header: Header, reading: Reading
) -> tuple[pl.DataFrame, list[str]]:
    """The records that the reading's `rows` keep."""
    notes: list[str] = []
    for key, position in header.filters.items():
        asked, name, column = reading.rows[key], header.names[position], cells[str(position)]
        wanted = asked if isinstance(asked, list) else [asked]
        held = column.drop_nulls().unique(maintain_order=True)
        kept = pl.repeat(False, cells.height, eager=True)
        for value in wanted:
            matching = column.is_in(_spellings(value, held).implode()).fill_null(value == "")
            if not matching.any():
                cause = Message(
                    "is on no row; in {key}, choose from {values}",
                    key=reading_key("rows", key),
                    values=first_values(held),
                )
                raise InputError(header.fault(cause, name, str(value)))
            kept |= matching
        notes.append(
            Message(
                'Kept the {kept:,} rows of {count:,} in which "{header}" is {values:or}',
                kept=kept.sum(),
                count=cells.height,
                header=name,
                values=[f'"{value}"' for value in wanted],
            )
        )
        cells = cells.filter(kept)
    return cells, notes


def first_values(values: pl.Series) -> list[str]:
    return [*map(str, values.head(_SHOWN)), *["..."] * (len(values) > _SHOWN)]


def _spellings(value: Cell, held: pl.Series) -> pl.Series:
    """The cells that are this text whatever its case, this number, or this date."""
    text = str(value).strip()
    same = held.str.to_lowercase() == text.lower()
    if not isinstance(value, str | bool):
        same |= (parse_numbers(held, rate=True).values == value).fill_null(False)
    elif re.fullmatch("[0-9]{4}-[0-9]{2}-[0-9]{2}", text):
        same |= (parse_dates(held).values.cast(pl.String) == text).fill_null(False)
    return held.filter(same)


def _without(cells: pl.DataFrame, rows: list[int]) -> pl.DataFrame:
    return cells.filter(~pl.col(ROW).is_in(rows)) if rows else cells


def _repeated_headers(cells: pl.DataFrame, header: Header) -> list[int]:
    """Printed listings and joined extracts have the header on each page."""
    written = header.sheet.head[header.row - 1]
    names = {str(at): name for at, name in enumerate(written) if name and str(at) in cells.columns}
    if len(names) < 2 or any(cells[at].dtype != pl.String for at in names):
        return []
    for at, name in names.items():
        cells = cells.filter(pl.col(at) == name)
    return cells[ROW].to_list()


def _footnotes(cells: pl.DataFrame, header: Header, present: dict[str, Column]) -> list[int]:
    """The last rows, if none holds a figure and the first reads like a remark or is below a gap."""
    if sum(map(bool, header.names)) < 2:
        return []
    figures = [name for name, column in present.items() if column.read_as != "text"]
    tail = cells.tail(30).rows(named=True)
    found: list[int] = []
    for index in range(len(tail) - 1, 0, -1):
        record = tail[index]
        texts = [value for name, value in record.items() if value is not None and name != ROW]
        lone = len(texts) == 1
        numbers = (re.fullmatch(r"[-+(]?[0-9][^a-df-z]*", str(record[name])) for name in figures)
        if not isinstance(texts[0], str) or (not lone and (not figures or any(numbers))):
            break
        apart = " " in texts[0] and record[ROW] > tail[index - 1][ROW] + 1
        if apart or (_LONE_FOOTNOTE if lone else _FOOTNOTE).match(texts[0]):
            found = [later[ROW] for later in tail[index:]]
        elif not lone:
            break
    return found


class _Totals:
    """Rows labelled as totals that are no valid record, or that add up the rows beside them."""

    def __init__(self, cells: pl.DataFrame, present: dict[str, Column]) -> None:
        self.cells, self.present = cells, present
        self.required = [n for n, c in present.items() if c.required and not c.may_be_blank]
        self.texts = [name for name, column in present.items() if column.read_as == "text"]
        rare = min(_MOST_TOTALS, cells.height // 2)
        usual = [n for n in present if n in self.required or 0 < cells[n].null_count() <= rare]
        lacking = pl.any_horizontal(False, *(pl.col(name).is_null() for name in usual))
        last = pl.col("index") == cells.height - 1
        doubtful = cells.with_row_index().filter(lacking | last).tail(_MOST_TOTALS)
        self.suspects = {
            record["index"]: (record, evidence)
            for record in doubtful.iter_rows(named=True)
            if (evidence := self._evidence(record))
        }

    def found(self) -> tuple[list[int], list[str]]:
        """Their rows, and a finding for the last if the records do not add up to it."""
        rows, doubts = [], []
        for index, (record, evidence) in self.suspects.items():
            if evidence == "firm" or self._adds_up(index, 1 if evidence == "likely" else 2):
                rows.append(record[ROW])
        last = self.cells.height - 1
        if rows and rows[-1] == self.cells[ROW][-1] and not self._adds_up(last, 1):
            stated = [
                n for n, sums in self._sums.items() if self.present[n].in_euros and sums[last]
            ]
            doubts = [
                Finding(
                    "total_differs",
                    "serious",
                    "The total of {column} on row {row} is {stated:,.2f}, but the records add up "
                    "to {found:,.2f}, so some may be missing.",
                    column=self.present[name].name,
                    row=rows[-1],
                    stated=self._sums[name][last],
                    found=self._running[name][-1],
                )
                for name in stated[:1]
            ]
        return rows, list(doubts)

    def _evidence(self, record: dict[str, Any]) -> str | None:
        """TOTAL is also a share, and TotalEnergies an issuer: unless "firm", the sum must agree."""
        filled = [(n, v) for n, v in record.items() if v is not None and n not in (ROW, "index")]
        incomplete = any(record[name] is None for name in self.required)
        for position, (name, value) in enumerate(filled[:2]):
            column, label = self.present.get(name), words(str(value))
            if column and plain(label) in map(plain, (*column.choices, *dict(column.synonyms))):
                continue
            misplaced = column is not None and (column.read_as != "text" or bool(column.choices))
            if misplaced and not position and _SUMMARY.fullmatch(label):
                return "firm"
            if position and not (incomplete or misplaced):
                return None
            if _BARE_TOTAL.fullmatch(label):
                firm = (incomplete or misplaced) and not (position and name in self.texts)
                return "firm" if firm else "likely" if incomplete else "possible"
            if _NAMED_TOTAL.fullmatch(label):
                blanks = sum(record[name] is None for name in self.present)
                return "likely" if incomplete or misplaced else "possible" if blanks else None
        unnamed = all(record[name] is None for name in self.texts)
        return "possible" if incomplete and unnamed else None

    @cached_property
    def _sums(self) -> dict[str, pl.Series]:
        """The columns that can be added: those of euros, if there are any."""
        numeric = {n: c for n, c in self.present.items() if c.type in ("number", "rate")}
        euros = {name: column for name, column in numeric.items() if column.in_euros}
        found = {}
        for name, column in (euros or numeric).items():
            values = self.cells[name]
            if values.dtype == pl.String:
                marks = decimal_marks([values.head(_MOST_TOTALS)])
                values = parse_numbers(trimmed(values), marks, column.type == "rate").values
            found[name] = values.fill_null(0.0)
        return found

    @cached_property
    def _running(self) -> dict[str, pl.Series]:
        """The sum of the records down to each row."""
        suspects = list(self.suspects)
        return {n: v.clone().scatter(suspects, 0.0).cum_sum() for n, v in self._sums.items()}

    def _adds_up(self, index: int, fewest: int) -> bool:
        """Whether a row is the sum of the records between it and another total, or an end."""
        stated = {name: sums[index] for name, sums in self._sums.items() if sums[index]}
        in_euros = any(self.present[name].in_euros for name in stated)
        others = sorted(self.suspects, key=lambda other: abs(other - index))[1 : 4 * _SHOWN]
        for end in (-1, self.cells.height, *others):
            agreed = []
            for name, value in stated.items():
                running = self._running[name]
                there = running[min(end, len(running) - 1)] if end >= 0 else 0.0
                between = (running[index] - there) * (1 if end < index else -1)
                agreed.append(math.isclose(between, value, rel_tol=1e-6, abs_tol=0.5 * in_euros))
            if abs(end - index) > fewest and agreed and (all if in_euros else any)(agreed):
                return True
        return False
