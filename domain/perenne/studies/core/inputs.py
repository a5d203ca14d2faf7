"""A study's inputs: what it names, and reading them all so that every fault shows at once."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from perenne.datasets import Dataset, DatasetKind, PartlyReadError, Source
from perenne.errors import Fault, Faults, InputError
from perenne.formats import mappings
from perenne.formats.reading.tables import quoting
from perenne.formats.settings import line_of, suggestion
from perenne.messages import Message
from perenne.studies.core.kinds import StudyKind

BUILTIN = "builtin:"
MAPPING = "mapping."
"""Before a role, it names the mapping with which that role's file was read."""

Resolver = Callable[[DatasetKind, str], Dataset]
"""Finds the dataset that an entry of `[inputs]` names, or raises `InputError`."""


@dataclass(frozen=True)
class Inputs:
    """The sound entries of a study's `[inputs]` and `[reading]`, and the faults of the others."""

    kind: StudyKind[Any]
    values: Mapping[str, Any]
    references: dict[str, str]
    reading: dict[str, Mapping[str, Any]]
    faults: list[Fault]

    @classmethod
    def declared(
        cls, kind: StudyKind[Any], values: Mapping[str, Any], source: str = "study", text: str = ""
    ) -> "Inputs":
        found = cls(kind, values, {}, {}, [])

        def fault(cause: str, *path: str, value: str | None = None) -> None:
            line, key = line_of(path, text), ".".join(path)
            found.faults.append(Fault(source, cause, line, key, value, setting=True))

        inputs, reading = values.get("inputs", {}), values.get("reading", {})
        if not isinstance(inputs, Mapping):
            fault(Message("must be a table of names"), "inputs")
            return found
        for role, entry in kind.inputs.items():
            if entry.required and role not in inputs:
                fault(Message("this input is required"), "inputs", role)
        for role, reference in inputs.items():
            if role not in kind.inputs:
                fault(
                    Message(
                        "unknown input; {suggestion}",
                        suggestion=suggestion(role, list(kind.inputs)),
                    ),
                    "inputs",
                    role,
                )
            elif not isinstance(reference, str):
                fault(
                    Message('must be a file, a stored "name@version" or a "builtin:NAME"'),
                    "inputs",
                    role,
                )
            else:
                found.references[role] = reference
        if not isinstance(reading, Mapping):
            fault(
                Message("must hold a table for each input, such as [reading.policies]"), "reading"
            )
            return found
        for role, options in reading.items():
            before = len(found.faults)
            if role not in inputs:
                fault(
                    Message(
                        "is not among the inputs; {suggestion}",
                        suggestion=suggestion(role, list(inputs)),
                    ),
                    "reading",
                    role,
                )
            elif not isinstance(options, Mapping):
                fault(Message('must be a table, such as {{ mapping = "name@1" }}'), "reading", role)
            else:
                try:
                    own = {key: item for key, item in options.items() if key != mappings.BASE}
                    mappings.decode_reading(own, source)
                except InputError as error:
                    for each in error.faults:
                        path = (each.column or "").split(".")
                        fault(each.cause, "reading", role, *path, value=each.value)
            if len(found.faults) > before:
                found.references.pop(role, None)
            elif options:
                found.reading[role] = options
        return found

    def read(
        self, resolve: Resolver, faults: Faults, changing: Collection[str] = ()
    ) -> dict[str, Dataset]:
        """Every dataset by role, mappings included; or raise `faults` with those found here."""
        datasets: dict[str, Dataset] = {}
        partly: dict[str, Dataset] = {}
        for role in self.references:
            try:
                datasets |= self._read(role, resolve)
            except InputError as error:
                faults.extend(mappings.for_input(role, fault) for fault in error.faults)
                if isinstance(error, PartlyReadError):
                    partly[role] = error.readable
        if faults.found:
            # The calculation would check the inputs against one another, but it will not start.
            named = self.values.get("inputs")
            clear = isinstance(named, Mapping) and named.keys() <= self.kind.inputs.keys()
            doubtful = self.values["inputs"] if clear else self.kind.inputs
            others: dict[str, Dataset | None] = dict.fromkeys(doubtful) | datasets
            others |= dict.fromkeys(changing)
            for role, dataset in (datasets | partly).items():
                entry = self.kind.inputs.get(role)
                if entry and entry.check and role not in changing:
                    with faults.gathering():
                        entry.check(dataset, self.values, others)
            faults.found = located(faults.found, (datasets | partly).values())
        faults.raise_any()
        return datasets

    def _read(self, role: str, resolve: Resolver) -> dict[str, Dataset]:
        kind, reference = self.kind.inputs[role].kind, self.references[role]
        find = builtin if reference.startswith(BUILTIN) else resolve
        if role not in self.reading:
            return {role: find(kind, reference)}
        mapping = mappings.mapping_from(self.reading[role], resolve, f"reading.{role}")
        files: list[Source] = []

        def read(source: Source) -> Dataset:
            files.append(source)
            return mappings.read_with(mapping, kind.read, source)

        dataset = find(replace(kind, read=read), reference)
        if not files:
            cause = Message(
                "has already been read, so reading.{role} cannot apply; give it with the file",
                role=role,
            )
            raise InputError(Fault(reference, cause))
        return {role: dataset, MAPPING + role: mapping}


def located(faults: Iterable[Fault], datasets: Iterable[Dataset]) -> list[Fault]:
    """The faults, with the keys of documents marked as such, and their lines in a TOML file."""
    datasets = list(datasets)
    documents = {dataset.name for dataset in datasets if not dataset.table.width}
    faults = [replace(f, setting=True) if f.source in documents else f for f in faults]
    notes = {dataset.name: dataset.notes for dataset in datasets}
    faults = [quoting([fault], notes.get(fault.source, ()))[0] for fault in faults]
    texts = {dataset.name: dataset.text for dataset in datasets if dataset.text}
    return [
        replace(fault, row=line_of(tuple(fault.column.split(".")), texts[fault.source]))
        if fault.row is None and fault.column and fault.source in texts
        else fault
        for fault in faults
    ]


def builtin(kind: DatasetKind, reference: str) -> Dataset:
    name = reference.removeprefix(BUILTIN)
    if name not in kind.builtins:
        offered = (
            suggestion(name, list(kind.builtins)) if kind.builtins else Message("there is none")
        )
        raise InputError(
            Fault(
                reference,
                Message("is not a built-in {name}; {offered}", name=kind.name, offered=offered),
            )
        )
    return kind.builtins[name]()
