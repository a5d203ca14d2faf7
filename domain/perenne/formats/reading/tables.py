"""A user's table, from CSV, Excel or Parquet to a typed frame, with every fault at once."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import polars as pl

from perenne.datasets import ROW, Dataset, PartlyReadError, Reading, Source
from perenne.errors import Fault, InputError
from perenne.formats.reading.cells import (
    DAY_FIRST,
    EITHER_MARK,
    date_orders,
    decimal_marks,
    trimmed,
)
from perenne.formats.reading.columns import Column
from perenne.formats.reading.files import refusal
from perenne.formats.reading.headers import (
    PER_CENT,
    Header,
    find_header,
    find_headers,
    header_faults,
    unknown_columns,
)
from perenne.formats.reading.records import records_only
from perenne.formats.reading.sheets import sheets
from perenne.formats.reading.values import DTYPES, Habits, read_values

MAX_FAULTS = 50
"""How many rows are listed for one cause in one column. The rest are counted."""

Rules = Callable[[pl.DataFrame], Iterable[Fault]]

_NUMERIC = ("number", "rate", "integer")
_MARKS = {"point": frozenset("."), "comma": frozenset(",")}
_SAMPLE = 2_000
_UNREAD = "unread:"


@dataclass(frozen=True)
class Table:
    """Every declared column, typed, then `row`. `notes` say how the file was read."""

    frame: pl.DataFrame
    notes: tuple[str, ...]
    faults: tuple[Fault, ...] = ()
    unread: tuple[pl.Series, ...] = ()
    """For each column that has faulty cells, which they are. `row_faults` passes over them."""


def has_columns(source: Source, columns: Sequence[Column]) -> bool:
    """Whether some sheet has a header with all the required columns. It never raises."""
    try:
        return any(header.holds(columns) for header in find_headers(source, columns))
    except InputError:
        return False


def resembles(source: Source, columns: Sequence[Column]) -> bool:
    """Like `has_columns`, but one required column of four or more may lack.

    Such a file is better told which column it lacks than that it is not recognised.
    """
    required = {column.name for column in columns if column.required}
    try:
        lacking = [len(required - set(h.positions)) for h in find_headers(source, columns)]
    except InputError:
        return False
    return any(count <= (len(required) >= 4) for count in lacking)


def read_dataset(
    kind: str, source: Source, columns: Sequence[Column], rules: Rules | None = None
) -> Dataset:
    """`read_table` for a dataset that is one table, with at least one row."""
    table = read_table(source, columns, rules)
    if table.frame.is_empty():
        raise refusal(source.name, "has a header but no row under it")
    return Dataset(kind, source.name, table.frame, notes=table.notes)


def checked(kind: str, name: str, table: Table, vital: Sequence[str] = ()) -> Dataset:
    """The dataset of an examined table. If it has faults, they are raised with what was read.

    That leaves out the rows whose `vital` cells are faulty, where a blank would mislead a check.
    """
    dataset = Dataset(kind, name, table.frame, notes=table.notes)
    if not table.faults:
        if table.frame.is_empty():
            raise refusal(name, "has a header but no row under it")
        return dataset
    faults, rows = in_row_order(table.faults), table.frame[ROW]
    listed = {fault.row for fault in faults if fault.row is not None}
    if len(rows.filter(rows.is_in(listed)).unique()) < len(listed):
        raise InputError(*faults)  # A fault of the header leaves no row to trust.
    lost = (cells for cells in table.unread if cells.name.removeprefix(_UNREAD) in vital)
    readable = table.frame.hstack(list(table.unread)).filter(True, *(~cells for cells in lost))
    error = PartlyReadError(*faults)
    error.readable = replace(dataset, table=readable)
    raise error


def in_row_order(faults: Iterable[Fault]) -> list[Fault]:
    return sorted(faults, key=lambda fault: (fault.row is None, fault.row or 0))


def read_table(
    source: Source, columns: Sequence[Column], rules: Rules | None = None, sheet: str | None = None
) -> Table:
    """Read the table that has these columns, or raise every fault. It may have no row.

    `rules` finds the faults that join several columns or rows. It runs even when some cells could
    not be read: those are null, and `row_faults` passes over them.

    For a wide table, declare a column for each of `find_header(source, leading_columns).others`.
    """
    table = examine_table(source, columns, rules, sheet)
    if table.faults:
        raise InputError(*in_row_order(table.faults))
    return table


def examine_table(
    source: Source, columns: Sequence[Column], rules: Rules | None = None, sheet: str | None = None
) -> Table:
    """Like `read_table`, but the faults of the header and of the rows come with the table."""
    header = find_header(source, columns, sheet)
    if len({column.name for column in columns}) < len(columns):
        cause = "has a header that is also the name of a column mapped to another; rename it"
        raise refusal(source.name, cause)
    source.columns_read.update(header.positions)
    cells, skipped = records_only(_cells(header, columns, source.reading), header, columns)
    habits = _habits(cells, header, columns, source.reading)
    faults = header_faults(header, columns, source.reading) + _overflow_faults(cells, header)
    notes = [f"Read as {header.sheet.description}, with the header on row {header.row}", *skipped]
    others = [each.name for each in sheets(source) if each is not header.sheet]
    if others and sheet is None:
        notes.append(f"Sheets not read: {', '.join(others)}")
    rows = cells[ROW]
    values, unread = [], []
    for column in columns:
        if column.name not in header.positions:
            filler = pl.repeat(column.default, len(rows), dtype=DTYPES[column.type], eager=True)
            values.append(filler.alias(column.name))
            if column.required:
                unread.append(rows.is_not_null().alias(_UNREAD + column.name))
            continue
        raw = cells.drop_in_place(str(header.positions[column.name]))
        reading = read_values(raw, column, habits, header.units[column.name])
        values.append(reading.values.alias(column.name))
        notes += reading.notes
        if reading.causes is not None:
            unread.append(reading.causes.is_not_null().alias(_UNREAD + column.name))
            faults += _cell_faults(source.name, column.name, rows, raw, reading.causes)
    frame = pl.DataFrame([*values, rows])
    if rules:
        faults += rules(frame.hstack(unread))
    return Table(frame, (*notes, *unknown_columns(header, columns)), tuple(faults), tuple(unread))


class Rule(NamedTuple):
    """A fault on each row `where` it is broken, showing the value of `column`.

    `cause` may be an expression, to quote other cells.
    """

    where: pl.Expr
    column: str
    cause: str | pl.Expr


def rule_faults(frame: pl.DataFrame, source_name: str, rules: Sequence[Rule]) -> list[Fault]:
    """The first `MAX_FAULTS` rows that break each rule."""
    marks = {name for name in frame.columns if name.startswith(_UNREAD)}

    def on_cells_read(rule: Rule) -> pl.Expr:
        if not marks:
            return rule.where
        unread = {_UNREAD + name for name in (rule.column, *rule.where.meta.root_names())} & marks
        return pl.all_horizontal(rule.where, *(~pl.col(name) for name in unread))

    tests = frame.select(on_cells_read(rule).alias(str(n)) for n, rule in enumerate(rules))
    faults = []
    for (_, column, cause), broken in zip(rules, tests, strict=True):
        if broken.any():
            listed = frame.select(
                pl.col(ROW) if ROW in frame.columns else pl.lit(None).alias(ROW),
                value=pl.col(column),
                cause=pl.lit(cause) if isinstance(cause, str) else cause,
            )
            faults += _listed(source_name, column, listed.filter(broken))
    return faults


def row_faults(
    frame: pl.DataFrame, source_name: str, where: pl.Expr, column: str, cause: str | pl.Expr
) -> list[Fault]:
    """The faults of a single `Rule`."""
    return rule_faults(frame, source_name, [Rule(where, column, cause)])


def repeat_faults(frame: pl.DataFrame, source_name: str, key: Sequence[str]) -> list[Fault]:
    """A fault on each row that repeats the `key` of an earlier one, which it names."""
    if frame.select(pl.struct(key).hash().n_unique()).item() == frame.height:
        return []
    first = pl.col(ROW).first().over(key)
    told = [name for name in key if frame[name].n_unique() > 1] or key[:1]
    cause = pl.format(f"is repeated: row {{}} has the same {', '.join(told)}", first)
    return row_faults(frame, source_name, pl.col(ROW) != first, key[0], cause)


def _listed(source: str, column: str, broken: pl.DataFrame) -> list[Fault]:
    faults = [
        Fault(source, cause, row, column, _shown(value))
        for row, value, cause in broken.head(MAX_FAULTS).iter_rows()
    ]
    if broken.height > MAX_FAULTS:
        cause = (
            f"{broken.height - MAX_FAULTS:,} more rows have a fault like this: {faults[0].cause}"
        )
        faults.append(Fault(source, cause, column=column))
    return faults


def _shown(value: object) -> str | None:
    if value is None:
        return None
    text = f"{value:.15g}" if isinstance(value, float) else str(value)
    return text if len(text) <= 80 else text[:77] + "..."


def _cell_faults(
    source: str, column: str, rows: pl.Series, raw: pl.Series, causes: pl.Series
) -> list[Fault]:
    broken = pl.DataFrame({ROW: rows, "value": raw, "cause": causes}).drop_nulls("cause")
    # What follows a semicolon is advice, which may differ from one row to the next.
    groups = broken.group_by(
        pl.col("cause").str.extract("^([^;]*)").alias("_"), maintain_order=True
    )
    return [fault for _, group in groups for fault in _listed(source, column, group[:, :3])]


def _cells(header: Header, columns: Sequence[Column], reading: Reading) -> pl.DataFrame:
    """The cells under the header. Plain numbers are parsed on the way in, which is quickest."""
    numbers = [
        header.positions[column.name]
        for column in columns
        if column.type in _NUMERIC and header.units.get(column.name, PER_CENT) != PER_CENT
        if column.name not in reading.units and column.name not in reading.values
    ]
    sheet = header.sheet
    if sheet.separator:
        sample = [row[i] for row in sheet.head[header.row :] for i in numbers if i < len(row)]
        marks = decimal_marks([pl.Series(sample, dtype=pl.String)])
        if reading.decimal == "comma" or "," in marks or (not marks and sheet.separator != ","):
            numbers = []
    cells = sheet.cells(header.row, numbers)
    for name in cells.columns:
        if sheet.needs_trimming and cells[name].dtype == pl.String:
            cells.replace_column(int(name), trimmed(cells[name]))
    numeric = (c.name for c in columns if c.type in _NUMERIC and c.name not in reading.values)
    names = [str(header.positions[name]) for name in numeric if name in header.positions]
    return _with_text_marked(cells, names, header) if sheet.name else cells


def _with_text_marked(cells: pl.DataFrame, numeric: list[str], header: Header) -> pl.DataFrame:
    """In a workbook the number 6.125 has decimals, but the text 6.125 may have thousands.

    If there is such a text, figures typed as text get the apostrophe that Excel shows before them.
    """
    doubtful = {name: cells[name].str.contains(EITHER_MARK) for name in numeric}
    if not any(where.any() for where in doubtful.values()):
        return cells
    native = header.sheet.holds_numbers(header.row)
    if native is None or not any((where & ~native[n]).any() for n, where in doubtful.items()):
        return cells
    return cells.with_columns(
        pl.when(~native[name] & cells[name].cast(pl.Float64, strict=False).is_finite())
        .then("'" + pl.col(name))
        .otherwise(name)
        .alias(name)
        for name in numeric
    )


def _habits(
    cells: pl.DataFrame, header: Header, columns: Sequence[Column], reading: Reading
) -> Habits:
    """How the file writes numbers and dates, from its first rows and failing that its format."""

    def samples(*types: str) -> list[pl.Series]:
        names = (header.positions.get(column.name) for column in columns if column.type in types)
        found = [cells[str(name)].head(_SAMPLE) for name in names if name is not None]
        texts = [sample for sample in found if sample.dtype == pl.String]
        return [pl.concat(texts)] if texts else []

    separator = header.sheet.separator
    numbers = samples(*_NUMERIC)
    if separator is None:
        # A workbook's own numbers say nothing of how those typed as text are written.
        numbers = [s.filter(s.cast(pl.Float64, strict=False).is_null()) for s in numbers]
    french = frozenset() if separator == "," else frozenset([DAY_FIRST])
    return Habits(
        marks=_MARKS[reading.decimal] if reading.decimal else decimal_marks(numbers),
        orders=date_orders(samples("date")) or french,
        separator=separator,
        reading=reading,
    )


def _overflow_faults(cells: pl.DataFrame, header: Header) -> list[Fault]:
    """In text, a cell beyond the header means that the row's cells have slipped."""
    named = max(position for position, name in enumerate(header.names) if name) + 1
    beyond = cells.columns[named:-1]
    if header.sheet.separator is None or not beyond:
        return []
    cause = f"lies beyond the last header; is there a stray {header.sheet.separator!r} in this row?"
    column = str(named + 1)
    extra = cells.select(ROW, pl.coalesce(beyond).alias(column))
    return row_faults(extra, header.sheet.source, pl.col(column).is_not_null(), column, cause)
