"""A user's table, from CSV, Excel or Parquet to a typed frame, with every fault at once."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import msgspec
import polars as pl

from perenne.datasets import ROW, Dataset, PartlyReadError, Source
from perenne.errors import Fault, InputError, more_like
from perenne.formats.reading.columns import Column, Foreign
from perenne.formats.reading.files import reading_key, refusal
from perenne.formats.reading.grids import cells_under, habits_of, overflow
from perenne.formats.reading.headers import Header, as_key, find_header, find_headers, title_faults
from perenne.formats.reading.records import first_values, records_only, wanted_rows
from perenne.formats.reading.sheets import sheets
from perenne.formats.reading.unread import missing_faults, unread_columns
from perenne.formats.reading.values import DTYPES, Habits, Values, read_values
from perenne.messages import Message

MAX_FAULTS = 50
"""How many rows are listed for one cause in one column. The rest are counted."""

NO_ROW = Message("has a header but no row under it")
OTHER = "other:"
"""In the frame that rules see, it starts the name of each column that is not read."""

Rules = Callable[[pl.DataFrame], Iterable[Fault]]
RowCause = str | pl.Expr | Callable[[dict[str, Any]], str]

_UNREAD = "unread:"
_SHEETS_NOT_READ = "Sheets not read: {names}"
_RENAMED = "Headers read: {pairs}"
_MOST_CHOICES = 200


@dataclass(frozen=True)
class Table:
    """Every declared column, typed, then `row`. `notes` say how the file was read."""

    frame: pl.DataFrame
    notes: tuple[str, ...]
    faults: tuple[Fault, ...] = ()
    unread: tuple[pl.Series, ...] = ()
    """For each column that has faulty cells, which they are. `row_faults` passes over them."""
    in_decimals: frozenset[str] = field(default_factory=frozenset)
    """The columns whose unit the file or the reading gave, and which were converted."""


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
    required = [column.name for column in columns if column.required]
    try:
        lacking = [sum(not h.has(name) for name in required) for h in find_headers(source, columns)]
    except InputError:
        return False
    return any(count <= (len(required) >= 4) for count in lacking)


def read_dataset(
    kind: str, source: Source, columns: Sequence[Column], rules: Rules | None = None, **options: Any
) -> Dataset:
    """`read_table` for a dataset that is one table, with at least one row."""
    table = read_table(source, columns, rules, **options)
    if table.frame.is_empty():
        raise refusal(source.name, NO_ROW)
    return Dataset(kind, source.name, table.frame, notes=table.notes)


def checked(kind: str, name: str, table: Table, vital: Sequence[str] = ()) -> Dataset:
    """The dataset of an examined table. If it has faults, they are raised with what was read.

    That leaves out the rows whose `vital` cells are faulty, where a blank would mislead a check.
    """
    dataset = Dataset(kind, name, table.frame, notes=table.notes)
    if not table.faults:
        if table.frame.is_empty():
            raise refusal(name, NO_ROW)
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
    return sorted(dict.fromkeys(faults), key=lambda fault: (fault.row is None, fault.row or 0))


def read_table(
    source: Source, columns: Sequence[Column], rules: Rules | None = None, **options: Any
) -> Table:
    """Read the table that has these columns, or raise every fault. It may have no row.

    `rules` finds the faults that join several columns or rows. It runs even when some cells could
    not be read: those are null, and `row_faults` passes over them.
    """
    table = examine_table(source, columns, rules, **options)
    if table.faults:
        raise InputError(*in_row_order(table.faults))
    return table


def examine_table(
    source: Source,
    columns: Sequence[Column],
    rules: Rules | None = None,
    *,
    header: Header | None = None,
    foreign: Sequence[Foreign] = (),
) -> Table:
    """Like `read_table`, but the faults of the header and of the rows come with the table."""
    header, reading = header or find_header(source, columns), source.reading
    if len({column.name for column in columns}) < len(columns):
        cause = Message(
            "has a header that is also the name of a column mapped to another; rename it"
        )
        raise refusal(source.name, cause)
    _mark_used(source, header, columns)
    cells, skipped = records_only(cells_under(header, columns, reading), header, columns)
    cells, kept = wanted_rows(cells, header, reading)
    habits, rows = habits_of(cells, header, columns, reading), cells[ROW]
    spare = {at: cells[str(at)] for at in header.unclaimed if str(at) in cells.columns}
    doubts, unread_notes = unread_columns(header, spare, columns, foreign)
    faults = [*header.faults, *title_faults(header, columns), *doubts]
    faults += [*missing_faults(header, columns, reading), *_overflow_faults(cells, header)]
    notes: list[str] = [header.note, *skipped, *kept]
    notes += sheets_not_read(source, [header.sheet.name])
    values: dict[str, Values] = {}
    unread, renamed = [], {}
    for column in columns:
        first = values.get(column.stands_for)
        whole = column.spare and first is not None and not first.values.has_nulls()
        if column.name in header.constants:
            values[column.name] = _constant(header, column, len(rows), habits, faults)
        elif column.name not in header.positions or whole:
            filler = pl.Series(column.name, [column.default], DTYPES[column.read_as])
            values[column.name] = Values(filler.new_from_index(0, len(rows)))
            faults = [f for f in faults if f.column != column.name] if whole else faults
            if column.required:
                unread.append(rows.is_not_null().alias(_UNREAD + column.name))
        else:
            raw = cells[str(header.positions[column.name])]
            read = values[column.name] = read_values(raw, column, habits, header.units[column.name])
            if read.broken.width:
                unread.append(read.broken["cause"].is_not_null().alias(_UNREAD + column.name))
                faults += _cell_faults(source.name, column.name, rows, raw, read)
            if header.name_of(column.name) != column.name and not column.key:
                renamed[column.name] = header.name_of(column.name)
        notes += values[column.name].notes
    frame = pl.DataFrame([*(read.values for read in values.values()), rows])
    if rules:
        named = {OTHER + header.names[at]: column for at, column in spare.items()}
        faults += rules(frame.hstack([*unread, *(c.alias(name) for name, c in named.items())]))
    if renamed:
        notes.append(Message(_RENAMED, pairs=[f'{a} = "{b}"' for a, b in renamed.items()]))
    return Table(
        frame,
        tuple(dict.fromkeys([*notes, *unread_notes])),
        tuple(quoting(faults, notes)),
        tuple(unread),
        frozenset(name for name, read in values.items() if read.in_decimals),
    )


def sheets_not_read(source: Source, read: Collection[str]) -> list[str]:
    others = [sheet.name for sheet in sheets(source) if sheet.name not in read]
    return [Message(_SHEETS_NOT_READ, names=others)] if others else []


def of_its_own(notes: Iterable[str]) -> list[str]:
    """The notes of one table, for a reader that goes on to the other sheets."""
    return [note for note in notes if getattr(note, "template", "") != _SHEETS_NOT_READ]


def quoting(faults: Iterable[Fault], notes: Sequence[str]) -> list[Fault]:
    """The faults of a table, each with the file's own header, which its stored notes keep."""
    start = _RENAMED.partition("{")[0]
    pairs = (
        pair.partition(' = "')
        for note in notes
        if note.startswith(start)
        for pair in note[len(start) : -1].split('", ')
    )
    headers = {column: header for column, _, header in pairs}
    return [replace(f, header=headers[f.column]) if f.column in headers else f for f in faults]


def _mark_used(source: Source, header: Header, columns: Sequence[Column]) -> None:
    source.columns_read.update(column.setting for column in columns if header.has(column.name))
    source.columns_read.update(f"rows.{key}" for key in header.filters)


def _constant(
    header: Header, column: Column, height: int, habits: Habits, faults: list[Fault]
) -> Values:
    text = header.constants[column.name]
    # It was typed in the reading, so the file's decimal mark says nothing of it.
    reading = msgspec.structs.replace(habits.reading, decimal=None)
    typed, unit = (
        Habits(frozenset(), habits.orders, None, reading),
        reading.units.get(column.name, ""),
    )
    read = read_values(pl.Series([text or None], dtype=pl.String), column, typed, unit)
    if read.broken.width:
        cause = Message(
            "{cause} (in {key})",
            cause=_worded(read, *read.broken.row(0)),
            key=reading_key("constants", column.name),
        )
        faults.append(header.fault(cause, column.name, text))
    note = Message('Column {column} is "{value}" on every row', column=column.name, value=text)
    return Values(read.values.new_from_index(0, height), notes=[note])


def _overflow_faults(cells: pl.DataFrame, header: Header) -> list[Fault]:
    beyond = overflow(cells, header)
    if beyond is None:
        return []
    cause = Message(
        "lies beyond the last header; is there a stray {sign} in this row?",
        sign=repr(header.sheet.separator),
    )
    extra = cells.select(ROW, beyond)
    return row_faults(extra, header.sheet.source, pl.nth(1).is_not_null(), beyond.name, cause)


class Rule(NamedTuple):
    """A fault on each row `where` it is broken, showing the value of `column`.

    To quote other cells, `cause` may be a function of the row.
    """

    where: pl.Expr
    column: str
    cause: RowCause


def has_faulty_cells(frame: pl.DataFrame) -> bool:
    """Of the frame that rules see."""
    return any(name.startswith(_UNREAD) for name in frame.columns)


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
        if not broken.any():
            continue
        rows = frame.with_columns(_cause=cause) if isinstance(cause, pl.Expr) else frame
        rows = rows.filter(broken)
        listed = [
            Fault(source_name, _cause_on(row, cause), row.get(ROW), column, _shown(row[column]))
            for row in rows.head(MAX_FAULTS).iter_rows(named=True)
        ]
        faults += _counted(listed, rows.height)
    return faults


def row_faults(
    frame: pl.DataFrame, source_name: str, where: pl.Expr, column: str, cause: RowCause
) -> list[Fault]:
    """The faults of a single `Rule`."""
    return rule_faults(frame, source_name, [Rule(where, column, cause)])


def repeat_faults(
    frame: pl.DataFrame, source_name: str, key: Sequence[str], part: str | None = None
) -> list[Fault]:
    """A fault on each row that repeats the `key` of an earlier one, which it names.

    If an unread column tells them apart, the fault is its own. It may be the column `part`.
    """
    distinct = frame.select(pl.struct(key).hash().n_unique()).item()
    if distinct == frame.height:
        return []
    if 3 * distinct <= 2 * frame.height and (apart := _telling_apart(frame, key)):
        return [_choice_of_rows(frame[name], source_name, part) for name in apart]
    first = pl.col(ROW).first().over(key)
    told = [name for name in key if frame[name].n_unique() > 1] or key[:1]
    return row_faults(
        frame.with_columns(_first=first),
        source_name,
        pl.col(ROW) != first,
        key[0],
        lambda row: Message(
            "is repeated: row {row} has the same {columns}", row=row["_first"], columns=told
        ),
    )


def _telling_apart(frame: pl.DataFrame, key: Sequence[str]) -> list[str]:
    """The fewest unread columns of few values that make each row one of its kind."""
    counts = {name: frame[name].n_unique() for name in frame.columns if name.startswith(OTHER)}
    most = min(_MOST_CHOICES, frame.height // 2)
    apart = sorted((name for name in counts if 1 < counts[name] <= most), key=counts.__getitem__)
    if frame.n_unique([*key, *apart]) < frame.height:
        return []
    for name in apart[::-1]:
        if frame.n_unique([*key, *(other for other in apart if other != name)]) == frame.height:
            apart.remove(name)
    return apart


def _choice_of_rows(cells: pl.Series, source_name: str, part: str | None) -> Fault:
    header = cells.name.removeprefix(OTHER)
    cause = Message(
        "tells apart rows that are otherwise repeated; to read only some, set {key} to {values:or}",
        key=reading_key("rows", as_key(header)),
        values=first_values(cells.drop_nulls().unique(maintain_order=True)),
    )
    if part:
        cause = Message(
            "{cause}. If they are parts of one whole, give its header in {key}",
            cause=cause,
            key=reading_key("columns", part),
        )
    return Fault(source_name, cause, column=header)


def _cause_on(row: dict[str, Any], cause: RowCause) -> str:
    if isinstance(cause, pl.Expr):
        return str(row["_cause"])
    return cause if isinstance(cause, str) else cause(row)


def _counted(listed: list[Fault], count: int) -> list[Fault]:
    return [*listed, more_like(listed[0], count - len(listed))] if count > len(listed) else listed


def _shown(value: object) -> str | None:
    if value is None:
        return None
    text = f"{value:.15g}" if isinstance(value, float) else str(value)
    return text if len(text) <= 80 else text[:77] + "..."


def _worded(read: Values, value: Any, position: int) -> str:
    cause = read.causes[position]
    return cause if isinstance(cause, str) else cause(value)


def _cell_faults(
    source: str, column: str, rows: pl.Series, raw: pl.Series, read: Values
) -> list[Fault]:
    broken = pl.DataFrame([rows, raw.alias("raw"), *read.broken]).drop_nulls("cause")
    faults = []
    for _, group in broken.group_by("cause", maintain_order=True):
        listed = [
            Fault(source, _worded(read, value, cause), row, column, _shown(cell))
            for row, cell, value, cause in group.head(MAX_FAULTS).iter_rows()
        ]
        faults += _counted(listed, group.height)
    return faults
