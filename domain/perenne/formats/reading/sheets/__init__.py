"""Any file as sheets of raw cells, numbered as the user sees them."""

import csv
import io
import itertools
import re
import weakref
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property

import polars as pl

from perenne.datasets import ROW, Reading, Source
from perenne.errors import Fault, InputError
from perenne.formats.reading.files import as_utf8, file_format, refusal, unpacked
from perenne.formats.reading.sheets.parquet import check_unpacked_size
from perenne.formats.reading.sheets.workbooks import MAX_CELLS, Workbook
from perenne.messages import Message

HEAD_ROWS = 100
"""How far down a header is looked for."""

MAX_ROWS = 20_000_000
MAX_COLUMNS = 5_000
MAX_LINE = 1_000_000

_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|"}
_FULL_ROWS = 5
_HEAD_BYTES = 1 << 20
_POLARS_ERRORS = (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError)


class Sheet(ABC):
    """A text file, a Parquet file, or one sheet of a workbook. Only the last has a `name`."""

    name = ""
    separator: str | None = None
    description: str
    needs_trimming = True

    def __init__(self, source: str) -> None:
        self.source = source

    @property
    @abstractmethod
    def head(self) -> list[list[str]]:
        """The first rows, trimmed, with "" for a blank cell. `head[0]` is row 1."""

    @abstractmethod
    def cells(self, below: int = 0, numbers: Collection[int] = ()) -> pl.DataFrame:
        """Every row under row `below`: columns "0", "1"... of text, null if blank, then `row`.

        Columns at the positions `numbers` may come as numbers already, where that is quicker.
        """

    def holds_numbers(self, below: int) -> pl.DataFrame | None:
        """For each of the `cells` of a workbook, whether it is a number. None for other files."""
        return None

    def hollow_cells(self) -> Iterable[tuple[int, int, str]]:
        """Merged cells and formulas with no result, which read as blank: row, column and cause."""
        return ()

    @property
    def first_column(self) -> int:
        """The position in its workbook of the first column of `cells`, once they are read."""
        return 0

    def ends_mid_row(self, below: int) -> bool:
        """The last line has no end and too few cells, in a file whose rows are otherwise full."""
        return False

    @property
    def place(self) -> str:
        """The file and the sheet, for a fault."""
        return f'{self.source}, sheet "{self.name}"' if self.name else self.source

    def _check_size(self, rows: int, columns: int) -> None:
        if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
            cause = Message(
                "has {rows:,} rows of {columns:,} columns; the limits are {most_rows:,} rows, "
                "{most_columns:,} columns and {most_cells:,} cells",
                rows=rows,
                columns=columns,
                most_rows=MAX_ROWS,
                most_columns=MAX_COLUMNS,
                most_cells=MAX_CELLS,
            )
            raise refusal(self.source, cause)


_OPENED: weakref.WeakKeyDictionary[Source, list[Sheet]] = weakref.WeakKeyDictionary()


def sheets(source: Source) -> list[Sheet]:
    """The sheets of a file. They are kept while the source lives: many readers try one file."""
    opened = _OPENED.get(source)
    if opened is None:
        opened = _OPENED[source] = _open(source.name, unpacked(source), source.reading)
    wanted = source.reading.sheet
    if wanted is None:
        return opened
    chosen = [sheet for sheet in opened if sheet.name.strip() == wanted.strip()]
    if not chosen:
        names = quoted(sheet.name for sheet in opened if sheet.name) or [Message("none")]
        cause = Message('has no sheet "{sheet}"; it has {names}', sheet=wanted, names=names)
        raise refusal(source.name, cause)
    return chosen


def cut_out(source: Source, sheet: Sheet, rows: Iterable[Sequence[str | None]]) -> Source:
    """Rows of a sheet as a file of their own. Empty ones before them keep their numbers."""
    text = io.StringIO()
    csv.writer(text, delimiter=sheet.separator or ",", lineterminator="\n").writerows(rows)
    return source.rewritten(text.getvalue())


def quoted(names: Iterable[str]) -> list[str]:
    return [f'"{name}"' for name in names]


def _open(name: str, content: bytes, reading: Reading) -> list[Sheet]:
    match file_format(content):
        case "text":
            return [_TextSheet(name, content, reading)]
        case "parquet":
            return [_ParquetSheet(name, content)]
        case _:
            workbook = Workbook(name, content)
            return [_WorkbookSheet(name, workbook, sheet) for sheet in workbook.sheet_names]


def _numbered(frame: pl.DataFrame, first: int) -> pl.DataFrame:
    frame.columns = [str(position) for position in range(frame.width)]
    return frame.with_columns(pl.int_range(first, first + frame.height, eager=True).alias(ROW))


class _WorkbookSheet(Sheet):
    def __init__(self, source: str, workbook: Workbook, name: str) -> None:
        super().__init__(source)
        self.name = name
        self.description = Message('sheet "{name}" of an Excel workbook', name=name)
        if not workbook.shows_errors:
            self.description = Message(
                "{sheet} (xls: an error value such as #N/A reads as blank)", sheet=self.description
            )
        self._workbook = workbook

    @cached_property
    def head(self) -> list[list[str]]:
        rows = self._workbook.grid(self.name, HEAD_ROWS).rows()
        return [[(cell or "").strip() for cell in row] for row in rows]

    def cells(self, below: int = 0, numbers: Collection[int] = ()) -> pl.DataFrame:
        return _numbered(self._workbook.grid(self.name), 1).slice(below)

    def holds_numbers(self, below: int) -> pl.DataFrame:
        return _numbered(self._workbook.holds_numbers(self.name), 1).slice(below)

    def hollow_cells(self) -> Iterable[tuple[int, int, str]]:
        return self._workbook.hollow_cells(self.name)

    @property
    def first_column(self) -> int:
        return self._workbook.first_columns.get(self.name, 0)


class _ParquetSheet(Sheet):
    """The column names stand for row 1, as they would in a spreadsheet."""

    description = Message("a Parquet file")

    def __init__(self, source: str, content: bytes) -> None:
        super().__init__(source)
        try:
            self._scan = pl.scan_parquet(io.BytesIO(content))
            self._schema = self._scan.collect_schema()
            self._check_size(self._scan.select(pl.len()).collect().item(), len(self._schema))
            check_unpacked_size(source, content)
        except _POLARS_ERRORS as error:
            raise refusal(source, Message("is a damaged Parquet file")) from error

    @property
    def head(self) -> list[list[str]]:
        return [[name.strip() for name in self._schema]]

    def cells(self, below: int = 0, numbers: Collection[int] = ()) -> pl.DataFrame:
        def column(position: int, dtype: pl.DataType) -> pl.Expr:
            values = pl.nth(position)
            if dtype.is_nested() or dtype in (pl.Binary, pl.Duration):
                values = pl.when(values.is_not_null()).then(pl.lit(f"<{dtype}>"))
            elif below and position in numbers and (dtype.is_integer() or dtype == pl.Float64):
                return values.cast(pl.Float64).alias(str(position))
            elif dtype.is_float():
                values = values.cast(pl.String).str.strip_suffix(".0")
            return values.cast(pl.String).alias(str(position))

        try:
            columns = itertools.starmap(column, enumerate(self._schema.dtypes()))
            frame = self._scan.select(columns).collect()
        except _POLARS_ERRORS as error:
            raise refusal(self.source, Message("is a damaged Parquet file")) from error
        if not below:
            frame = pl.concat([pl.DataFrame(self.head, frame.schema, orient="row"), frame])
        return _numbered(frame, 2 if below else 1).slice(max(below - 1, 0))


class _TextSheet(Sheet):
    separator: str

    def __init__(self, source: str, content: bytes, reading: Reading) -> None:
        super().__init__(source)
        self._content, encoding = as_utf8(source, content, reading.encoding)
        sample = self._content.lstrip(b"\n")[: 1 << 16].decode(errors="ignore")
        self.separator = _SEPARATORS[reading.separator] if reading.separator else _separator(sample)
        self.description = {
            ",": Message("{encoding} text separated by commas", encoding=encoding),
            ";": Message("{encoding} text separated by semicolons", encoding=encoding),
            "\t": Message("{encoding} text separated by tabs", encoding=encoding),
            "|": Message("{encoding} text separated by bars", encoding=encoding),
        }[self.separator]
        if "Windows" in encoding:
            self.description = Message(
                "{text} (if accents look wrong, set the reading's encoding)", text=self.description
            )
        blanks = (sign.encode() for sign in ' \t"' if sign != self.separator)
        self.needs_trimming = any(x in self._content for x in blanks) or not self._content.isascii()

    @cached_property
    def _head(self) -> list[tuple[list[str], int]]:
        """The first records, each with the number of the line on which it ends."""
        text = self._content[:_HEAD_BYTES].decode(errors="ignore")
        # A table cut out of a longer file keeps its line numbers under empty lines.
        count = HEAD_ROWS + len(text) - len(text.lstrip("\n"))
        lines = io.StringIO(text, newline="")
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        try:
            rows = [(row, reader.line_num) for row in itertools.islice(reader, count)]
        except csv.Error as error:
            cause = Message("has an endless cell; is a closing quote missing?")
            raise InputError(Fault(self.source, cause, reader.line_num)) from error
        self._check_size(len(rows), max((len(row) for row, _ in rows), default=0))
        return rows

    @cached_property
    def head(self) -> list[list[str]]:
        return [[cell.strip() for cell in row] for row, _ in self._head]

    def cells(self, below: int = 0, numbers: Collection[int] = ()) -> pl.DataFrame:
        skipped = self._head[below - 1][1] if below else 0
        width = len(self.head[below - 1]) if below else max(map(len, self.head), default=0)
        lines = self._content.count(b"\n") + (not self._content.endswith(b"\n")) - skipped
        self._check_size(lines, width)
        frame = self._regular(skipped, lines, width, numbers) if numbers else None
        if frame is None:
            frame = self._regular(skipped, lines, width, ())
        if frame is None:
            frame = self._irregular(skipped, below, width)
        return _numbered(frame, below + 1)

    def ends_mid_row(self, below: int) -> bool:
        last = self._content[self._content.rfind(b"\n") + 1 :]
        rows, width = self.head[below:-1], len(self.head[below - 1])
        full = len(rows) >= _FULL_ROWS and all(len(row) == width for row in rows)
        return full and 0 < last.count(self.separator.encode()) < width - 1

    def _regular(
        self, skipped: int, lines: int, width: int, numbers: Collection[int]
    ) -> pl.DataFrame | None:
        """The quick way, for one record a line and none wider than the header."""
        if not width or f'{self.separator} "'.encode() in self._content[:_HEAD_BYTES]:
            return None
        if numbers and b'"' in self._content and self._content.count(b'"') % 2:
            return None  # Polars panics on a lone quote in a column of numbers.
        try:
            frame = pl.read_csv(
                self._content,
                has_header=False,
                separator=self.separator,
                skip_lines=skipped,
                schema={str(i): pl.Float64 if i in numbers else pl.String for i in range(width)},
            )
        except _POLARS_ERRORS:
            return None
        return frame if frame.height == lines else None

    def _irregular(self, skipped: int, below: int, width: int) -> pl.DataFrame:
        """For ragged rows, stray quotes and cells of several lines."""
        blocks = [pl.DataFrame(schema={str(i): pl.String for i in range(width)})]
        records, height = self._records(skipped, below), 0
        while block := list(itertools.islice(records, 20_000)):
            height, width = height + len(block), max(width, *map(len, block))
            self._check_size(height, width)
            columns = itertools.zip_longest(*(row or [""] for row in block))
            frame = pl.DataFrame(
                [pl.Series(str(i), values, pl.String) for i, values in enumerate(columns)]
            )
            blocks.append(frame.select(pl.all().replace("", None)))
        return pl.concat(blocks, how="diagonal")

    def _records(self, skipped: int, below: int) -> Iterator[list[str]]:
        text = io.TextIOWrapper(io.BytesIO(self._content), "utf-8", newline="")
        bounded = iter(lambda: text.readline(MAX_LINE + 1), "")
        lines = map(self._line, itertools.islice(bounded, skipped, None))
        row = below
        try:
            for record in csv.reader(
                lines, delimiter=self.separator, skipinitialspace=True, strict=True
            ):
                row += 1
                yield record
        except csv.Error as error:
            cause = Message("has a quote that is not closed at the end of its cell")
            raise InputError(Fault(self.source, cause, row + 1)) from error

    def _line(self, line: str) -> str:
        if len(line) > MAX_LINE:
            cause = Message("has a line over the limit of {limit:,} characters", limit=MAX_LINE)
            raise refusal(self.source, cause)
        return line.rstrip(" \r\n") + "\n"


def _separator(sample: str) -> str:
    """The most frequent sign outside quotes. Commas count less: numbers and titles have them."""
    declared = re.match(r'"?sep=([,;\t|])', sample)
    if declared:
        return declared[1]
    bare = re.sub(r'"[^"\n]*"', "", sample)
    weights = {sign: float(bare.count(sign)) for sign in ";\t|"}
    weights[","] = 0.5 * bare.count(",") - 0.4 * bare.count(", ") + 0.01
    # Bars also occur inside names, as in Price|Carbon, but then not in the header.
    lines = bare.split("\n")[:HEAD_ROWS]
    if sum("|" in line for line in lines) < sum("," in line for line in lines):
        weights["|"] = 0
    return max(weights, key=lambda sign: weights[sign])
