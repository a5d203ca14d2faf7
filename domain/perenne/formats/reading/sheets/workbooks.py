"""Excel workbooks as grids of text, with every digit and every error value kept."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, reduce
from xml.etree import ElementTree

import fastexcel
import polars as pl

from perenne.errors import InputError
from perenne.formats.reading.files import ARCHIVE_ERRORS, check_expansion, file_format, refusal
from perenne.messages import Message

MAX_CELLS = 250_000_000
MAX_SHEET_CELLS = 60_000_000
"""Of the rectangle around a sheet's cells: a million rows of 57 columns."""

_ERROR_CELL = re.compile(rb'r="([A-Z]+)(\d+)"[^<>]* t="e"[^<>]*>(?:(?!c>).)*?v>(#[^<]*)<', re.S)
_FILLED_CELL = r'c r="[A-Z]{1,3}[0-9]+"[^<>]*[^/]>|c r="[A-Z]{1,3}[0-9]+">'
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+)([0-9]+):([A-Z]+)[0-9]+"')
_NO_RESULT = re.compile(
    rb'<c r="([A-Z]+)([0-9]+)"(?![^<>]* t="str")[^<>]*>'
    rb"<f[^<>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>"
)


class Workbook:
    """An xlsx or xls file."""

    def __init__(self, name: str, content: bytes) -> None:
        self._name = name
        self._content = content
        self.shows_errors = file_format(content) == "xlsx"
        self.first_columns: dict[str, int] = {}
        """Where the `grid` of each sheet that was read starts: 0 for column A."""
        self._error_cells: dict[str, list[tuple[int, int, str]]] = {}
        with self._reading():
            if file_format(content) == "xlsx":
                size = sum(member.file_size for member in self._archive().infolist())
                check_expansion(name, len(content), size)
            self.sheet_names = fastexcel.read_excel(content).sheet_names

    def grid(self, sheet: str, rows: int | None = None) -> pl.DataFrame:
        """The cells from row 1 and from the first column in use. Dates come as ISO text."""
        with self._reading():
            if sheet not in self._error_cells:
                self._error_cells[sheet] = self._survey(sheet)
            reader = fastexcel.read_excel(self._content)
            loaded = reader.load_sheet(
                sheet, header_row=None, skip_rows=0, n_rows=rows, dtypes="string"
            )
            text = loaded.to_polars()
            if rows is not None or text.is_empty():
                return text
            numbers = reader.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="float")
            grid = pl.DataFrame(map(_with_every_digit, text, numbers.to_polars()))
            first = self.first_columns[sheet] = loaded.selected_columns[0].absolute_index
            for position in {column for _, column, _ in self._error_cells[sheet]}:
                found = [cell for cell in self._error_cells[sheet] if cell[1] == position]
                at, _, values = zip(*found, strict=True)
                column = grid.to_series(position - first).scatter(at, values)
                grid.replace_column(position - first, column)
            return grid

    def holds_numbers(self, sheet: str) -> pl.DataFrame:
        """For each cell of `grid`, whether Excel holds it as a number rather than as text."""
        with self._reading():
            reader = fastexcel.read_excel(self._content)
            # Only a number converts to a boolean: text that looks like one does not.
            cells = reader.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="boolean")
            return cells.to_polars().select(pl.all().is_not_null())

    def hollow_cells(self, sheet: str) -> Iterator[tuple[int, int, str]]:
        """The row and column in `grid` of cells that read as blank but do not look it, and why."""
        merged = Message("is merged with other cells; give each its own value")
        unknown = Message("is a formula with no result; open the workbook in Excel and save it")
        first = self.first_columns.get(sheet, 0)
        with self._reading():
            for xml in self._blocks(sheet) if self.shows_errors else ():
                found = [(at, row, merged) for _, row, at in _MERGED.findall(xml)]
                found += [(at, row, unknown) for at, row in _NO_RESULT.findall(xml)]
                for letters, row, cause in found:
                    yield int(row) - 1, _position(letters.decode()) - first, cause

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except BaseException as error:
            damage = (fastexcel.FastExcelError, LookupError, SyntaxError, *ARCHIVE_ERRORS)
            # The Rust reader's panics are not Exceptions, and their class cannot be imported.
            if not isinstance(error, damage) and type(error).__name__ != "PanicException":
                raise
            cause = Message("is a damaged or password-protected workbook")
            raise refusal(self._name, cause) from error

    def _archive(self) -> zipfile.ZipFile:
        return zipfile.ZipFile(io.BytesIO(self._content))

    @cached_property
    def _parts(self) -> dict[str, str]:
        """Where each sheet's XML is in the archive."""
        archive = self._archive()
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        return {
            sheet.attrib["name"]: posixpath.join("xl", targets[value]).lstrip("/")
            for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(
                ".//{*}sheet"
            )
            for key, value in sheet.items()
            if key.endswith("}id")
        }

    def _survey(self, sheet: str) -> list[tuple[int, int, str]]:
        """The row, column and text of each error value, which the reader would give as a blank.

        The reader also allocates the whole rectangle around the cells, so its size is checked.
        """
        if not self.shows_errors:
            return []
        errors: list[tuple[int, int, str]] = []
        height = width = 0
        for xml in self._blocks(sheet):
            if b't="e"' in xml:
                errors += [
                    (int(row) - 1, _position(letters.decode()), value.decode())
                    for letters, row, value in _ERROR_CELL.findall(xml)
                ]
            cells = pl.Series([xml.decode(errors="ignore")]).str.extract_all(_FILLED_CELL)[0]
            if len(cells):
                rows = cells.str.extract(r"([0-9]+)").cast(pl.Float64)
                height = max(height, int(rows.to_numpy().max()))
                columns = cells.str.extract(r"([A-Z]+)").unique()
                width = max(width, 1 + max(map(_position, columns)))
            if height * width > MAX_SHEET_CELLS:
                cause = Message(
                    'has cells spread over {rows:,} rows and {columns:,} columns in "{sheet}"; '
                    "the limit is {limit:,} cells",
                    rows=height,
                    columns=width,
                    sheet=sheet,
                    limit=MAX_SHEET_CELLS,
                )
                raise refusal(self._name, cause)
        return errors

    def _blocks(self, sheet: str) -> Iterator[bytes]:
        """A sheet's XML, cut between rows."""
        with self._archive().open(self._parts[sheet]) as stream:
            rest = b""
            while chunk := stream.read(1 << 23):
                block, _, rest = (rest + chunk).rpartition(b"row>")
                yield block
            yield rest


def _position(letters: str) -> int:
    """0 for column A."""
    return reduce(lambda number, letter: 26 * number + ord(letter) - 64, letters, 0) - 1


def column_letters(position: int) -> str:
    """A for 0."""
    rest, last = divmod(position, 26)
    return (column_letters(rest - 1) if rest else "") + chr(65 + last)


def _with_every_digit(text: pl.Series, numbers: pl.Series) -> pl.Series:
    """The reader rounds numbers to nine decimals when it gives them as text."""
    rounded = (text.cast(pl.Float64, strict=False) != numbers).fill_null(False)
    return numbers.cast(pl.String).zip_with(rounded, text).alias(text.name)
