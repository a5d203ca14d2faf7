"""Dotted keys set on a study, as by `--set`: each is the study's own, or one of an input's."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from perenne.datasets import Dataset, DatasetKind, Source
from perenne.errors import Fault, Faults, InputError
from perenne.formats.settings import with_values
from perenne.messages import Message
from perenne.studies.core.inputs import Resolver
from perenne.studies.core.kinds import study_kind
from perenne.studies.core.study import Study


@dataclass(frozen=True)
class Changed:
    """A study's `values` with its own keys set, and by role the keys to set in `documents`."""

    values: dict[str, Any]
    documents: dict[str, dict[str, Any]]

    @classmethod
    def of(cls, values: Mapping[str, Any], changes: Mapping[str, Any], source: str) -> "Changed":
        """An input's key follows its role, or stands alone as in its file. A setting wins a tie."""
        kind = study_kind(str(changes.get("kind", values.get("kind", ""))), source)
        settings = kind.settings.__struct_encode_fields__
        homes = {key: role for role, entry in kind.inputs.items() for key in entry.kind.keys}
        own: dict[str, Any] = {}
        documents: dict[str, dict[str, Any]] = {}
        for key, value in changes.items():
            head, _, rest = key.partition(".")
            if head not in settings and head in kind.inputs and rest:
                documents.setdefault(head, {})[rest] = value
            elif head not in settings and head in homes:
                documents.setdefault(homes[head], {})[key] = value
            else:
                own[key] = value
        return cls(with_values(values, own), documents)

    def with_inputs(
        self, resolve: Resolver, source: str = "study", text: str = ""
    ) -> tuple[Study, dict[str, Dataset]]:
        """The study and its inputs. One that is changed is checked again by its own reader."""
        study, inputs = Study.with_inputs(self.values, resolve, source, text, self.documents)
        faults = Faults()
        for role, changes in self.documents.items():
            with faults.gathering():
                kind = study.kind.inputs[role].kind
                inputs[role] = _changed(role, kind, inputs.get(role), changes)
        faults.raise_any()
        return study, inputs


def _changed(
    role: str, kind: DatasetKind, dataset: Dataset | None, changes: Mapping[str, Any]
) -> Dataset:
    if dataset is None:
        cause = Message("is not among the study's inputs, so it cannot be changed by key")
        raise InputError(Fault(role, cause))
    if dataset.table.width:
        raise InputError(Fault(role, Message("is a table, whose values cannot be changed by key")))
    content = json.dumps(with_values(dataset.document, changes), default=str).encode()
    notes = (
        Message("{key} was set to {value}", key=key, value=str(value))
        for key, value in changes.items()
    )
    return replace(kind.read(Source(dataset.name, content)), notes=tuple(map(str, notes)))
