"""A study: a kind, its settings and the names of its inputs."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from perenne.datasets import Dataset, DatasetKind, Source
from perenne.errors import Fault, Faults, InputError
from perenne.formats.settings import (
    Settings,
    decode,
    encode,
    line_of,
    parse_toml,
    suggestion,
    with_values,
)
from perenne.results import Progress, Result, no_progress
from perenne.studies.core.kinds import StudyKind, study_kind

BUILTIN = "builtin:"

Resolver = Callable[[DatasetKind, str], Dataset]
"""Finds the dataset that an entry of `[inputs]` names, or raises `InputError`."""


@dataclass(frozen=True)
class Study:
    """A validated description of one calculation."""

    kind: StudyKind[Any]
    settings: Settings
    inputs: Mapping[str, str]

    @classmethod
    def from_values(
        cls, values: Mapping[str, Any], source: str = "study", text: str = ""
    ) -> "Study":
        """From the keys of a study file: `kind`, `inputs` and the kind's settings."""
        own = dict(values)
        kind = study_kind(str(own.pop("kind", "")), source)
        inputs = own.pop("inputs", {})
        faults = Faults()
        faults.extend(_input_faults(kind, inputs, source, text))
        with faults.gathering():
            settings = decode(own, kind.settings, source, text)
        faults.raise_any()
        return cls(kind, settings, inputs)

    @classmethod
    def from_file(cls, path: Path, changes: Mapping[str, Any] | None = None) -> "Study":
        """From a TOML file, with some dotted keys changed."""
        values, text = parse_toml(Source.from_path(path))
        return cls.from_values(with_values(values, changes or {}), path.name, text)

    def to_values(self) -> dict[str, Any]:
        """Plain JSON values, with every default written out."""
        return {"kind": self.kind.name, **encode(self.settings), "inputs": dict(self.inputs)}

    def read_inputs(self, resolve: Resolver) -> dict[str, Dataset]:
        """Every input by role, or the faults of all of them. Built-ins need no resolver."""
        faults = Faults()
        datasets = {}
        for role, reference in self.inputs.items():
            kind = self.kind.inputs[role].kind
            with faults.gathering():
                finder = builtin if reference.startswith(BUILTIN) else resolve
                datasets[role] = finder(kind, reference)
        faults.raise_any()
        return datasets

    def calculate(self, inputs: Mapping[str, Dataset], progress: Progress = no_progress) -> Result:
        result = self.kind.calculate(self.settings, inputs, progress)
        broken = [name for name, value in result.metrics.items() if not math.isfinite(value)]
        if broken:
            raise ArithmeticError(f"the calculation gave no finite {', '.join(broken)}")
        return result


def builtin(kind: DatasetKind, reference: str) -> Dataset:
    name = reference.removeprefix(BUILTIN)
    if name not in kind.builtins:
        offered = suggestion(name, list(kind.builtins)) if kind.builtins else "there is none"
        raise InputError(Fault(reference, f"is not a built-in {kind.name}; {offered}"))
    return kind.builtins[name]()


def files_in(folder: Path) -> Resolver:
    """Read inputs from files, named relative to the study's folder."""
    return lambda kind, reference: kind.read(Source.from_path(folder / reference))


def _input_faults(kind: StudyKind[Any], inputs: Any, source: str, text: str) -> list[Fault]:
    if not isinstance(inputs, Mapping):
        return [Fault(source, "must be a table of names", line_of(("inputs",), text), "inputs")]
    causes = {
        role: "this input is required"
        for role, entry in kind.inputs.items()
        if entry.required and role not in inputs
    }
    for role, reference in inputs.items():
        if role not in kind.inputs:
            causes[role] = f"unknown input; {suggestion(role, list(kind.inputs))}"
        elif not isinstance(reference, str):
            causes[role] = 'must be a file, a stored "name@version" or a "builtin:NAME"'
    return [
        Fault(source, cause, line_of(("inputs", role), text), f"inputs.{role}")
        for role, cause in causes.items()
    ]
