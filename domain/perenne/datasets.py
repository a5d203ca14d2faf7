"""Datasets: immutable, validated inputs, identified by a hash of their content."""

import hashlib
import io
import json
import zipfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import msgspec
import polars as pl

from perenne.errors import Fault, InputError
from perenne.messages import Message

ROW = "row"
"""The column that holds each line's row number in its file. It serves messages, not the hash."""

# fmt: off
Unit = Literal[
    "plain", "per_cent", "per_mille", "basis_points", "per_100000", "thousands", "millions",
    "years", "months", "days", "returns",
]
# fmt: on
Cell = str | int | float | bool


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
    values: dict[str, dict[str, Cell]] = {}
    """By column, what each of the file's codes stands for."""
    units: dict[str, Unit] = {}
    constants: dict[str, Cell] = {}
    """The value of each column that the file lacks."""
    rows: dict[str, Cell | list[Cell]] = {}
    """By header or column, the values of the only rows to read."""
    ignore: str | list[str] = []
    """Headers that are left unread on purpose."""
    totals: dict[str, float | dict[str, float]] = {}
    """By column, what it must add up to: in all, or for each product or class of asset."""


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

    def published_in(self, **units: str) -> None:
        """For a layout that has its own units: a reading may state them, and no others."""
        stated = self.reading.units.items()
        self.columns_read.update(name for name, unit in stated if units.get(name) == unit)

    def without_units(self, columns: Iterable[str]) -> "Source":
        """For a reader that applies the reading's units of these columns itself."""
        applied = set(columns)
        self.columns_read.update(applied)
        units = {name: unit for name, unit in self.reading.units.items() if name not in applied}
        reading = msgspec.structs.replace(self.reading, units=units)
        return replace(self, reading=reading) if applied else self

    @classmethod
    def from_path(cls, path: Path) -> "Source":
        """A folder, or a name with `*`, stands for its files as a zip archive of them would."""
        try:
            files = sorted(path.glob("*") if path.is_dir() else _matching(path))
            files = [file for file in files if file.is_file() and file.name[0] not in ".~"]
            return cls(path.name, _zipped(files) if files else path.read_bytes())
        except OSError as error:
            cause = Message("cannot be read: {reason}", reason=error.strerror)
            raise InputError(Fault(str(path), cause)) from error


def _matching(path: Path) -> list[Path]:
    several = "*" in path.name and "**" not in path.name and not path.exists()
    return list(path.parent.glob(path.name)) if several else []


def _zipped(files: list[Path]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for file in files:
            archive.writestr(zipfile.ZipInfo(file.name), file.read_bytes())
    return content.getvalue()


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
