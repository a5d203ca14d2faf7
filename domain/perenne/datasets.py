"""Datasets: immutable, validated inputs, identified by a hash of their content."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from perenne.errors import Fault, InputError

ROW = "row"
"""The column that holds each line's row number in its file. It serves messages, not the hash."""


@dataclass(frozen=True)
class Source:
    """A user's file: the name to show in messages, and its bytes."""

    name: str
    content: bytes = field(repr=False)

    @classmethod
    def from_path(cls, path: Path) -> "Source":
        try:
            return cls(path.name, path.read_bytes())
        except OSError as error:
            raise InputError(Fault(str(path), f"cannot be read: {error.strerror}")) from error


@dataclass(frozen=True, eq=False)
class Dataset:
    """A table, a JSON document, or both. `notes` say how the file was read."""

    kind: str
    name: str
    table: pl.DataFrame = field(default_factory=pl.DataFrame, repr=False)
    document: Mapping[str, Any] = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = ()

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the values alone: the same whatever the file's name, format or layout."""
        digest = hashlib.sha256(json.dumps([self.kind, self.document], sort_keys=True).encode())
        for name in sorted(set(self.table.columns) - {ROW}):
            column = self.table[name]
            if column.null_count() < len(column):
                digest.update(json.dumps([name, len(column)]).encode())
                digest.update(column.is_null().to_numpy().tobytes())
                digest.update(_canonical_bytes(column.drop_nulls()))
        return digest.hexdigest()


def _canonical_bytes(column: pl.Series) -> bytes:
    """Bytes that no library version can change: little-endian doubles, or counted UTF-8."""
    if column.dtype.is_numeric() or column.dtype in (pl.Boolean, pl.Date):
        return column.to_physical().cast(pl.Float64).to_numpy().astype("<f8").tobytes()
    text = column.cast(pl.String)
    joined: str = text.str.join("").item()
    return text.str.len_bytes().to_numpy().astype("<u4").tobytes() + joined.encode()


@dataclass(frozen=True)
class DatasetKind:
    """How one kind of input is read.

    `recognises` looks at the content only and never raises. `read` raises `InputError` with every
    fault. A study names a built-in as `"builtin:NAME"`.
    """

    name: str
    description: str
    read: Callable[[Source], Dataset]
    recognises: Callable[[Source], bool]
    builtins: Mapping[str, Callable[[], Dataset]] = field(default_factory=dict)
