"""Running studies from Python, on files or on tables in memory. Nothing is stored."""

import datetime
import io
import json
from collections.abc import Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Any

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
from perenne.studies.core.recognition import read_any
from perenne.studies.core.study import files_in

Location = str | PathLike[str]
Given = Location | pl.DataFrame | Mapping[str, Any] | Dataset

_IN_MEMORY = "memory:"


def run(
    study: Location | Mapping[str, Any],
    changes: Mapping[str, Any] | None = None,
    *,
    inputs: Mapping[str, Given] | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Calculate a study, given as a TOML file or as the same keys in a dictionary.

    `changes` sets dotted keys as `--set` does. `inputs` supplies or replaces inputs by role: each
    is a path, a `builtin:` name, a Polars frame, a dictionary of assumptions or a `Dataset`. Frames
    and dictionaries are checked as files are. Bad input raises `InputError`.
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
    return finished(described.calculate(datasets, progress))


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
    if isinstance(given, pl.DataFrame):
        content = io.BytesIO()
        given.drop(ROW, strict=False).write_parquet(content, compression="uncompressed")
        return kind.read(Source(role, content.getvalue()))
    if not isinstance(given, str | PathLike):
        cause = Message(
            "must be a path, a Polars DataFrame (see polars.from_pandas), a dict or a Dataset"
        )
        raise InputError(Fault(role, cause))
    return kind.read(Source.from_path(Path(given)))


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
