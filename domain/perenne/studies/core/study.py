"""A study: a kind, its settings and the names of its inputs."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from perenne.datasets import Dataset, Source
from perenne.errors import Faults, InputError
from perenne.formats.caveats import findings_of
from perenne.formats.settings import Settings, decode, encode, parse_toml, with_values
from perenne.messages import Message
from perenne.results import Progress, Result, no_progress
from perenne.studies.core.inputs import Inputs, Resolver, located
from perenne.studies.core.kinds import StudyKind, study_kind

_NOT_SETTINGS = ("kind", "inputs", "reading")


@dataclass(frozen=True)
class Study:
    """A validated description of one calculation. `reading` says how to read each role's file."""

    kind: StudyKind[Any]
    settings: Settings
    inputs: Mapping[str, str]
    reading: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    @classmethod
    def from_values(
        cls, values: Mapping[str, Any], source: str = "study", text: str = ""
    ) -> "Study":
        """From the keys of a study file: `kind`, `inputs`, `reading` and the kind's settings."""
        kind = study_kind(str(values.get("kind", "")), source)
        inputs = Inputs.declared(kind, values, source, text)
        faults = Faults()
        faults.extend(inputs.faults)
        with faults.gathering():
            own = {key: value for key, value in values.items() if key not in _NOT_SETTINGS}
            settings = decode(own, kind.settings, source, text)
        faults.raise_any()
        return cls(kind, settings, inputs.references, inputs.reading)

    @classmethod
    def from_file(cls, path: Path, changes: Mapping[str, Any] | None = None) -> "Study":
        """From a TOML file, with some dotted keys changed."""
        values, text = parse_toml(Source.from_path(path))
        return cls.from_values(with_values(values, changes or {}), path.name, text)

    @classmethod
    def with_inputs(
        cls,
        values: Mapping[str, Any],
        resolve: Resolver,
        source: str = "study",
        text: str = "",
        changing: Collection[str] = (),
    ) -> tuple["Study", dict[str, Dataset]]:
        """The study and its inputs, or the faults of its settings and of its files together.

        No input is checked against those of the roles `changing`, which the caller will alter.
        """
        kind = study_kind(str(values.get("kind", "")), source)
        faults = Faults()
        with faults.gathering():
            study = cls.from_values(values, source, text)
        datasets = Inputs.declared(kind, values, source, text).read(resolve, faults, changing)
        return study, datasets

    def to_values(self) -> dict[str, Any]:
        """Plain JSON values, with every default written out. How files were read is theirs."""
        return {"kind": self.kind.name, **encode(self.settings), "inputs": dict(self.inputs)}

    def read_inputs(self, resolve: Resolver) -> dict[str, Dataset]:
        """Every input by role, or the faults of all of them. Built-ins need no resolver."""
        values = self.to_values() | {"reading": self.reading}
        return Inputs.declared(self.kind, values).read(resolve, Faults())

    def calculate(self, inputs: Mapping[str, Dataset], progress: Progress = no_progress) -> Result:
        inputs = {role: dataset for role, dataset in inputs.items() if role in self.kind.inputs}
        try:
            result = self.kind.calculate(self.settings, inputs, progress)
        except InputError as error:
            raise InputError(*located(error.faults, inputs.values())) from error
        broken = [name for name, value in result.metrics.items() if not math.isfinite(value)]
        if broken:
            raise ArithmeticError(Message("the calculation gave no finite {names}", names=broken))
        caveats = (found for role in sorted(inputs) for found in findings_of(role, inputs[role]))
        return replace(result, warnings=[*result.warnings, *caveats])


def files_in(folder: Path) -> Resolver:
    """Read inputs from files, named relative to the study's folder."""
    return lambda kind, reference: kind.read(Source.from_path(folder / reference))
