"""Datasets: immutable, validated inputs, identified by a hash of their content."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import msgspec
import polars as pl

from perenne.errors import Fault, InputError

ROW = "row"
"""The column that holds each line's row number in its file. It serves messages, not the hash."""

NOT_READ = "Columns not read: "
"""Starts the note that lists them."""

Unit = Literal["plain", "per_cent", "per_mille", "thousands", "millions"]


class Reading(
    msgspec.Struct,
    frozen=True,
    kw_only=True,
    eq=False,
    omit_defaults=True,
    forbid_unknown_fields=True,
):
    """What the user says of a file. Whatever is not said is told from its content, or refused."""

    decimal: Literal["point", "comma"] | None = None
    dates: Literal["day_first", "month_first"] | None = None
    encoding: Literal["utf-8", "windows-1252", "iso-8859-15", "cp850", "mac-roman"] | None = None
    separator: Literal["comma", "semicolon", "tab", "bar"] | None = None
    sheet: str | None = None
    columns: dict[str, str] = {}
    """The file's header for each column."""
    values: dict[str, dict[str, str]] = {}
    """By column, what each of the file's codes stands for."""
    units: dict[str, Unit] = {}


_UNAIDED = Reading()


@dataclass(frozen=True)
class Source:
    """A user's file: the name to show in messages, its bytes, and how to read them."""

    name: str
    content: bytes = field(repr=False)
    reading: Reading = field(default=_UNAIDED, repr=False)
    columns_read: set[str] = field(default_factory=set, repr=False, compare=False)
    """Filled by the readers, so that an entry of `reading` that served nothing is noticed."""

    def rewritten(self, text: str) -> "Source":
        """The table that a reader cut out of this file's text, to be read in the same way."""
        reading = msgspec.structs.replace(self.reading, encoding=None, separator=None, sheet=None)
        return Source(self.name, text.encode(), reading, self.columns_read)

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
    text: str = field(default="", repr=False)
    """The TOML that a document was just read from, to give faults their line. It is not stored."""

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the values alone: the same whatever the file's name, format or layout."""
        digest = hashlib.sha256(json.dumps([self.kind, self.document], sort_keys=True).encode())
        for name in sorted(set(self.table.columns) - {ROW}):
            column = self.table[name]
            if column.null_count() < len(column):
                digest.update(json.dumps([name, len(column)]).encode())
                digest.update(column.is_null().to_numpy().data)
                digest.update(_canonical_bytes(column.drop_nulls()))
        return digest.hexdigest()


class PartlyReadError(InputError):
    """A table has faults, but what is `readable` of it can be checked against other inputs."""

    readable: Dataset


def _canonical_bytes(column: pl.Series) -> bytes | memoryview:
    """Bytes that no library version can change: little-endian doubles, or counted UTF-8."""
    if column.dtype.is_numeric() or column.dtype in (pl.Boolean, pl.Date):
        return column.to_physical().cast(pl.Float64).to_numpy().astype("<f8", copy=False).data
    text = column.cast(pl.String)
    joined: str = text.str.join("").item()
    return text.str.len_bytes().to_numpy().astype("<u4").tobytes() + joined.encode()


@dataclass(frozen=True)
class DatasetKind:
    """How one kind of input is read.

    `recognises` looks at the content only, and may raise `InputError` for no. `read` raises it with
    every fault. A study names a built-in as `"builtin:NAME"`. `keys` are those at the top of its
    document that may be set on a study without naming the input.
    """

    name: str
    description: str
    read: Callable[[Source], Dataset]
    recognises: Callable[[Source], bool]
    builtins: Mapping[str, Callable[[], Dataset]] = field(default_factory=dict)
    keys: tuple[str, ...] = ()

    def fits(self, source: Source) -> bool:
        """Whether a file looks like one of this kind."""
        try:
            return self.recognises(source)
        except InputError:
            return False


def optional(column: str) -> pl.Expr:
    """A column that datasets stored by earlier versions lack, and that is then null."""
    return pl.coalesce(pl.col(f"^{column}$"), pl.lit(None)).alias(column)
