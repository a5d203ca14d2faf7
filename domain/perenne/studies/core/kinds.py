"""The kinds of study and of dataset that this installation knows."""

import importlib
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Generic, TypeVar

from perenne import studies
from perenne.datasets import Dataset, DatasetKind
from perenne.errors import Fault, InputError
from perenne.formats import mappings
from perenne.formats.settings import Settings
from perenne.messages import Message
from perenne.results import Progress, Result

S = TypeVar("S", bound=Settings)


Others = Mapping[str, Dataset | None]
"""A study's inputs by role; None for one that it may name but that could not be read."""


@dataclass(frozen=True)
class Input:
    """One entry of a study's `[inputs]`.

    `check` runs only when a fault elsewhere prevents the calculation. It takes the dataset, in
    which faulty cells are null, then the study's unchecked keys and the other inputs, and raises
    `InputError` for what the calculation would have refused.
    """

    kind: DatasetKind
    required: bool = True
    check: Callable[[Dataset, Mapping[str, Any], Others], None] | None = None


@dataclass(frozen=True)
class StudyKind(Generic[S]):
    """One kind of calculation.

    `calculate` raises `InputError` when the inputs do not fit together. `tables` describes each
    table that a result may hold, and `headline` names the metrics that a summary shows.
    """

    name: str
    description: str
    settings: type[S]
    inputs: Mapping[str, Input]
    calculate: Callable[[S, Mapping[str, Dataset], Progress], Result]
    tables: Mapping[str, str]
    headline: tuple[str, ...]
    suggested: Mapping[str, Any] = field(default_factory=dict)
    """What a blank form starts with, where a key's default is not the usual choice."""
    check: Callable[[S, Mapping[str, Dataset]], object] | None = None
    """The quick first steps of `calculate`, which refuse inputs that are missing or do not fit.

    It runs before a study is queued. A kind that needs one of its optional inputs must have it.
    """


def study_kind_names() -> list[str]:
    return sorted(_modules_in(*studies.__path__))


@cache
def _modules_in(*folders: str) -> tuple[str, ...]:
    return tuple(item.name for item in pkgutil.iter_modules(folders) if not item.ispkg)


def study_kind(name: str, source: str = "study") -> StudyKind[Any]:
    if name not in study_kind_names():
        cause = Message("is not a kind of study; choose from {names}", names=study_kind_names())
        raise InputError(Fault(source, cause, column="kind", value=name))
    kind: StudyKind[Any] = importlib.import_module(f"{studies.__name__}.{name}").KIND
    return kind


def dataset_kinds() -> dict[str, DatasetKind]:
    """Every kind of dataset that some study reads, and mappings."""
    entries = (entry for name in study_kind_names() for entry in study_kind(name).inputs.values())
    return {entry.kind.name: entry.kind for entry in entries} | {mappings.KIND.name: mappings.KIND}
