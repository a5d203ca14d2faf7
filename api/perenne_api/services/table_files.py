"""A table as JSON, CSV, Parquet or Excel, written a batch of rows at a time."""

import codecs
import io
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, Literal

import msgspec
import polars as pl

from perenne.wording import Language
from perenne_api.services.sheets import Sheet, write_sheets
from perenne_db.store import Store

TableFormat = Literal["json", "csv", "parquet"]
FileFormat = TableFormat | Literal["xlsx"]
Download = Literal["csv", "parquet", "xlsx"]
"""What a page offers."""

_CELLS_IN_A_BATCH = 200_000

_FORMULA = r"^([=+@\t\r]|-.*[^\d.,])"
"""A spreadsheet would run text that begins like this; an apostrophe keeps it text."""
_INNER_FORMULA = r'([;\r\n])("*[=+@-])'
"""A French spreadsheet splits any file at semicolons, and heeds quotes only where a cell begins.

So quotes do not protect a file with commas between its columns.
"""


def table_file(table: pl.DataFrame, form: FileFormat, language: Language = "en") -> bytes:
    content = io.BytesIO()
    write_table(table, form, content, language)
    return content.getvalue()


def convert(
    store: Store, parquet: Path, target: Path, form: FileFormat, language: Language
) -> None:
    """A task for the pool."""
    with target.open("wb") as file:
        write_table(pl.scan_parquet(parquet, glob=False), form, file, language)


def write_table(
    table: pl.DataFrame | pl.LazyFrame, form: FileFormat, file: IO[bytes], language: Language
) -> None:
    """A French CSV file has semicolons, decimal commas and the mark by which Excel knows UTF-8."""
    if form == "parquet":
        table.lazy().sink_parquet(file, compression="zstd", compression_level=1)
    elif form == "xlsx":
        write_sheets(file, [Sheet("Perenne", table.collect_schema().names(), rows_of(table))])
    elif form == "json":
        file.write(b"[")
        for number, rows in enumerate(_batches(table)):
            file.write(b"," * bool(number) + msgspec.json.encode(rows.to_dicts())[1:-1])
        file.write(b"]")
    else:
        french = language == "fr"
        file.write(codecs.BOM_UTF8 if french else b"")
        header = pl.DataFrame(schema=table.collect_schema())
        for number, rows in enumerate(itertools.chain([header], _batches(table))):
            text = _as_text(rows, french).write_csv(
                include_header=not number,
                separator=";" if french else ",",
                decimal_comma=french,
                quote_style="non_numeric",
            )
            file.write(text.encode())


def rows_of(table: pl.DataFrame | pl.LazyFrame) -> Iterator[tuple[Any, ...]]:
    return (row for batch in _batches(table) for row in batch.iter_rows())


def _batches(table: pl.DataFrame | pl.LazyFrame) -> Iterator[pl.DataFrame]:
    rows = _CELLS_IN_A_BATCH // max(len(table.collect_schema()), 1) + 1
    if isinstance(table, pl.DataFrame):
        return table.iter_slices(rows)
    return (batch for batch in table.collect_batches(chunk_size=rows, lazy=True) if batch.height)


def _as_text(rows: pl.DataFrame, french: bool) -> pl.DataFrame:
    """Lists become JSON, and no text, a header included, can be taken for a formula."""

    def harmless(text: pl.Series) -> pl.Series:
        text = text.cast(pl.String).str.replace(_FORMULA, "'$1")
        return text if french or rows.width == 1 else text.str.replace_all(_INNER_FORMULA, "$1'$2")

    columns = []
    for column in rows:
        if column.dtype.is_nested():
            written = [msgspec.json.encode(value).decode() for value in column.to_list()]
            column = pl.Series(column.name, written, dtype=pl.String)
        if column.dtype in (pl.String, pl.Categorical, pl.Enum):
            column = harmless(column)
        columns.append(column.alias(harmless(pl.Series([column.name])).item()))
    return pl.DataFrame(columns)
