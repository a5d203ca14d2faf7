"""How large a Parquet file is once unpacked, found before any of it is spelt out in memory."""

import io
from typing import Any

import polars as pl

from perenne.errors import Fault, InputError
from perenne.formats.reading.files import MAX_BYTES, MAX_EXPANSION
from perenne.messages import Message

_ALWAYS_UNPACKED = 250_000_000
"""More than for an archive: Parquet packs an honest column of one repeated code to nothing."""

# The numbers of fields in parquet.thrift, of the Apache Parquet format.
_ROW_GROUPS, _COLUMNS, _ABOUT_A_COLUMN, _VALUES, _PAGE_BYTES = 4, 1, 3, 5, 6


def check_unpacked_size(name: str, content: bytes) -> None:
    """Refuse a file whose pages, lists or text pass the limit."""
    limit = min(MAX_BYTES, max(_ALWAYS_UNPACKED, MAX_EXPANSION * len(content)))
    table = pl.scan_parquet(io.BytesIO(content))
    rows = table.select(pl.len()).collect().item()
    try:
        groups = [group[_COLUMNS] for group in _footer(content).get(_ROW_GROUPS, [])]
        chunks = [column[_ABOUT_A_COLUMN] for group in groups for column in group]
        listed = sum(chunk[_VALUES] for chunk in chunks) - rows * len(groups[0]) if groups else 0
        size = sum(chunk[_PAGE_BYTES] for chunk in chunks) + 8 * max(listed, 0)
    except (LookupError, TypeError, RecursionError) as error:
        raise pl.exceptions.ComputeError("the footer cannot be read") from error
    if size > limit or _text_bytes(table) > limit:
        cause = Message(
            "unpacks to more than the limit of {limit:,} bytes for its size", limit=limit
        )
        raise InputError(Fault(name, cause))


def _text_bytes(table: pl.LazyFrame) -> int:
    """Polars holds a repeated value once, so to add up the lengths costs little."""
    lengths = [
        _lengths(pl.nth(position), dtype).cast(pl.Int64).sum().alias(str(position))
        for position, dtype in enumerate(table.collect_schema().dtypes())
        if dtype in (pl.String, pl.Categorical, pl.Enum)
    ]
    return sum(table.select(lengths).collect(engine="streaming").row(0)) if lengths else 0


def _lengths(column: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    return column.str.len_bytes() if dtype == pl.String else column.cat.len_bytes()


def _footer(content: bytes) -> Any:
    length = int.from_bytes(content[-8:-4], "little")
    return _Thrift(content[-8 - length : -8]).value(_Thrift.STRUCT)


class _Thrift:
    """Thrift's compact protocol, as far as a footer needs: a struct is a dict by field number."""

    TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, BINARY, LIST, SET, _, STRUCT = range(1, 13)

    def __init__(self, content: bytes) -> None:
        self._stream = io.BytesIO(content)

    def value(self, kind: int) -> Any:
        match kind:
            case self.TRUE | self.FALSE | self.BYTE:
                return self._byte()
            case self.I16 | self.I32 | self.I64:
                zigzag = self._varint()
                return (zigzag >> 1) ^ -(zigzag & 1)
            case self.DOUBLE | self.BINARY:
                return self._stream.read(8 if kind == self.DOUBLE else self._varint())
            case self.LIST | self.SET:
                count, inner = divmod(self._byte(), 16)
                return [self.value(inner) for _ in range(self._varint() if count == 15 else count)]
            case self.STRUCT:
                return self._struct()
        raise LookupError(kind)

    def _struct(self) -> dict[int, Any]:
        fields, number = {}, 0
        while head := self._byte():
            step, kind = divmod(head, 16)
            number = number + step if step else self.value(self.I16)
            fields[number] = kind == self.TRUE if kind <= self.FALSE else self.value(kind)
        return fields

    def _byte(self) -> int:
        return self._stream.read(1)[0]

    def _varint(self) -> int:
        number = 0
        for shift in range(0, 63, 7):
            byte = self._byte()
            number |= (byte & 0x7F) << shift
            if byte < 0x80:
                return number
        return number | self._byte() << 63
