"""Running studies from Python, on files or on tables in memory. Nothing is stored."""

import datetime
import io
import json
import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import entry_points
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Protocol, get_args, runtime_checkable

import numpy as np
import polars as pl

from perenne import examples
from perenne.datasets import ROW, Dataset, DatasetKind, Source
from perenne.errors import Fault, InputError
from perenne.examples import ExampleOptions
from perenne.formats.mappings import mapping_from
from perenne.formats.settings import parse_toml
from perenne.messages import Message
from perenne.results import Progress, Result, finished, no_progress
from perenne.studies.core.changes import Changed
from perenne.studies.core.kinds import study_kind
from perenne.studies.core.recognition import read_any
from perenne.studies.core.study import files_in
from perenne.wording import Language

_IN_MEMORY = "memory:"


@runtime_checkable
class Frame(Protocol):
    """A table of Polars, pandas, Arrow, or any library that speaks Arrow's interface."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


Location = str | PathLike[str]
Given = Location | Frame | Mapping[str, Any] | Dataset


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Calculation(Result):
    """A result that knows its `study` and `inputs`, and so can show itself and write its report."""

    study: Mapping[str, Any]
    inputs: Mapping[str, Dataset]
    finished_at: datetime.datetime

    def report(self, path: Location, language: Language | None = None) -> Path:
        """Write the report, in the format of the file's suffix: .html, .pdf, .docx or .xlsx."""
        _reports().write(self, Path(path), _spoken(language))
        return Path(path)

    def _repr_html_(self) -> str:
        return str(_reports().summary(self, _spoken(None)))

    def __repr__(self) -> str:
        kind = study_kind(self.study["kind"])
        figures = (f"{n}={_short(self.metrics[n])}" for n in kind.headline if n in self.metrics)
        passed = sum(check.passed for check in self.checks)
        lines = [
            f"Result of {kind.name}: {', '.join(figures)}",
            f"{passed} of {len(self.checks)} checks passed, {len(self.findings)} findings, "
            f"{len(self.tables)} tables",
            *(f"BREACH: {each}" for each in self.findings if each.severity == "breach"),
        ]
        return "\n".join(lines)


def _short(number: float) -> str:
    return f"{number:,.0f}" if abs(number) >= 1e4 else f"{round(number, 4):g}"


def _spoken(language: Language | None) -> Language:
    if language is None:
        return "fr" if os.getenv("PERENNE_LANGUAGE") == "fr" else "en"
    if language not in get_args(Language):
        raise InputError(Fault("language", Message("must be en or fr"), value=str(language)))
    return language


def _reports() -> Any:
    """The reports stand above the calculation, which knows them only by their entry point."""
    for found in entry_points(group="perenne.reports", name="notebook"):
        return found.load()
    raise ImportError("Perenne's reports are not registered: install it again with pip")


def run(
    study: Location | Mapping[str, Any],
    changes: Mapping[str, Any] | None = None,
    *,
    inputs: Mapping[str, Given] | None = None,
    progress: Progress = no_progress,
) -> Calculation:
    """Calculate a study, given as a TOML file or as the same keys in a dictionary.

    `changes` sets dotted keys as `--set` does. `inputs` supplies or replaces inputs by role: each
    is a path, a `builtin:` name, a frame of Polars, pandas or Arrow, a dictionary of assumptions
    or a `Dataset`. Frames and dictionaries are checked as files are. Bad input raises `InputError`.
    """
    folder, name, text = Path(), "study", ""
    if isinstance(study, Mapping):
        values = dict(study)
    else:
        folder, name = Path(study).parent, Path(study).name
        values, text = parse_toml(Source.from_path(Path(study)))
    given = dict(inputs or {})
    references = {f"inputs.{role}": _reference(role, item) for role, item in given.items()}
    changed = Changed.of(_plain(values), _plain({**(changes or {}), **references}), name)

    def resolve(kind: DatasetKind, reference: str) -> Dataset:
        role = reference.removeprefix(_IN_MEMORY)
        if role == reference or role not in given:
            return files_in(folder)(kind, reference)
        return _dataset(kind, role, given[role])

    described, datasets = changed.with_inputs(resolve, name, text)
    found = described.calculate(datasets, progress)
    return finished(
        Calculation(
            *(found.metrics, found.tables, found.checks, found.findings, found.datasets),
            study=described.to_values(),
            inputs=datasets,
            finished_at=datetime.datetime.now(datetime.UTC),
        )
    )


def _plain(value: Any) -> Any:
    """Settings as TOML would give them, from what a script has at hand: arrays, tuples, paths."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return fspath(value) if isinstance(value, PathLike) else value


def _reference(role: str, given: Given) -> str:
    return given if isinstance(given, str) and given.startswith("builtin:") else _IN_MEMORY + role


def _dataset(kind: DatasetKind, role: str, given: Given) -> Dataset:
    if isinstance(given, Dataset):
        if given.kind != kind.name:
            raise InputError(
                Fault(
                    role, Message("holds {kind}, not {wanted}", kind=given.kind, wanted=kind.name)
                )
            )
        return given
    if isinstance(given, Mapping):
        return kind.read(Source(role, json.dumps(_plain(given), default=str).encode()))
    if isinstance(given, Frame):
        content = io.BytesIO()
        _in_polars(role, given).drop(ROW, strict=False).write_parquet(
            content, compression="uncompressed"
        )
        return kind.read(Source(role, content.getvalue()))
    if not isinstance(given, str | PathLike):
        cause = Message("must be a path, a frame of Polars, pandas or Arrow, a dict or a Dataset")
        raise InputError(Fault(role, cause))
    return kind.read(Source.from_path(Path(given)))


def _in_polars(role: str, frame: Any) -> pl.DataFrame:
    """pandas needs no PyArrow here, and its columns may mix numbers and text, as Excel's do."""
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(frame, pandas.DataFrame):
        return pl.DataFrame(frame)
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    names = [str(name) for name in frame.columns]
    if twice := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(Fault(role, Message("has several columns named {names:and}", names=twice)))
    columns = []
    for name, (_, column) in zip(names, frame.items(), strict=True):
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            columns.append(pl.Series(name, column.to_numpy(), nan_to_null=True))
            continue
        cells = column.astype(object).where(column.notna(), None).tolist()
        if len({type(cell) for cell in cells if cell is not None}) > 1:
            cells = [None if cell is None else str(cell) for cell in cells]
        columns.append(pl.Series(name, cells))
    return pl.DataFrame(columns)


def read(
    path: Location, kind: str | None = None, reading: Mapping[str, Any] | None = None
) -> Dataset:
    """Read and check a file, as the kind of dataset named or as the one that its content shows.

    `reading` has the keys of a study's `[reading.<role>]`, such as `{"decimal": "comma"}`.
    """
    mapping = mapping_from(reading, files_in(Path()), "reading") if reading else None
    return read_any(Source.from_path(Path(path)), kind, mapping)[1]


def example(
    folder: Location,
    *,
    insurer: str = ExampleOptions.insurer,
    policies: int = ExampleOptions.policies,
    bonds: int = ExampleOptions.bonds,
    date: datetime.date | None = None,
    next_closing: bool = False,
) -> Path:
    """Write a fictional insurer's files and a study of each kind, and return their folder.

    With `next_closing`, they are the same insurer's a year later.
    """
    options = ExampleOptions(insurer, policies, bonds, date, next_closing)
    examples.write(examples.example_files(options), Path(folder))
    return Path(folder)
