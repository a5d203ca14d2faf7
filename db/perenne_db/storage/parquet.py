"""Tables as Parquet files. A file is written first and registered after, in a transaction."""

import io
from dataclasses import dataclass
from typing import Any

import polars as pl
import sqlalchemy as sa

from perenne_db import schema
from perenne_db.storage.files import Files


@dataclass(frozen=True)
class TableFile:
    """A table that is safely on disk, whether or not a row refers to it yet."""

    digest: str
    size: int
    row_count: int
    column_types: dict[str, str]

    def register(self, connection: sa.Connection) -> dict[str, Any]:
        """The columns by which another row refers to the file."""
        register_file(connection, self.digest, self.size)
        return {"file": self.digest, "row_count": self.row_count, "column_types": self.column_types}


def register_file(connection: sa.Connection, digest: str, size: int) -> None:
    known = sa.select(schema.files.c.size).where(schema.files.c.digest == digest)
    if connection.scalar(known) is None:
        connection.execute(schema.files.insert(), {"digest": digest, "size": size})


def column_types(table: pl.DataFrame) -> dict[str, str]:
    return {name: dtype.base_type().__name__ for name, dtype in table.schema.items()}


def parquet_bytes(table: pl.DataFrame) -> bytes:
    buffer = io.BytesIO()
    table.write_parquet(buffer, compression="zstd", compression_level=1)
    return buffer.getvalue()


def write_table(files: Files, table: pl.DataFrame) -> TableFile:
    content = parquet_bytes(table)
    return TableFile(files.put(content), len(content), table.height, column_types(table))


def read_table(content: bytes) -> pl.DataFrame:
    return pl.read_parquet(io.BytesIO(content))


def scan_table(content: bytes) -> pl.LazyFrame:
    """For a reader of a few rows or columns, which then decodes no others."""
    return pl.scan_parquet(io.BytesIO(content))
