"""The cases of a `sensitivities` study that change keys."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from perenne.company.assumptions import with_document
from perenne.company.settings import FundSettings
from perenne.datasets import Dataset
from perenne.errors import Fault, Faults, InputError
from perenne.formats.settings import decode, encode, with_values
from perenne.messages import Message

MOST_CASES = 500
_ASSUMPTIONS = "assumptions."
_SAME_DRAWS = ("count", "seed", "years", "steps_per_year", "ratio_precision", "count_limit")


@dataclass(frozen=True)
class Case:
    name: str
    changes: dict[str, Any]
    settings: FundSettings
    inputs: Mapping[str, Dataset]


def _dotted(changes: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in changes.items():
        if isinstance(value, Mapping) and value:
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _changes(
    listed: Mapping[str, Mapping[str, Any]], grid: Mapping[str, list[Any]]
) -> Iterator[tuple[str, dict[str, Any]]]:
    for name, changes in sorted(listed.items()):
        yield name, dict(_dotted(changes))
    grid = dict(sorted(grid.items()))
    for values in itertools.product(*grid.values()) if grid else ():
        changes = dict(zip(grid, values, strict=True))
        label = (f"{key.removeprefix(_ASSUMPTIONS)} = {value}" for key, value in changes.items())
        yield ", ".join(label), dict(_dotted(changes))


def _case(
    name: str, changes: dict[str, Any], settings: FundSettings, inputs: Mapping[str, Dataset]
) -> Case:
    source, given = f"case {name}", inputs["assumptions"]
    for key in changes:
        table, _, setting = key.partition(".")
        if table == "scenarios" and (setting in _SAME_DRAWS or "scenarios" in inputs):
            cause = Message(
                "cannot change: every case uses the same random numbers or supplied scenarios"
            )
            raise InputError(Fault(source, cause, column=key))
    assumed = {
        key.removeprefix(_ASSUMPTIONS): v
        for key, v in changes.items()
        if key.startswith(_ASSUMPTIONS)
    }
    own = {key: value for key, value in changes.items() if not key.startswith(_ASSUMPTIONS)}
    values = {
        key: v for key, v in encode(settings).items() if key in FundSettings.__struct_fields__
    }
    if assumed:
        changed = with_document(given, with_values(given.document, assumed), source)
        if added := set(changed.document["products"]) - set(given.document["products"]):
            cause = Message("is not a product of the assumptions")
            raise InputError(
                *(Fault(source, cause, None, "products", name) for name in sorted(added))
            )
        inputs = {**inputs, "assumptions": changed}
    return Case(name, changes, decode(with_values(values, own), FundSettings, source), inputs)


def cases_of(
    listed: Mapping[str, Mapping[str, Any]],
    grid: Mapping[str, list[Any]],
    settings: FundSettings,
    inputs: Mapping[str, Dataset],
) -> list[Case]:
    """Those listed, then every combination of the grid."""
    named = list(itertools.islice(_changes(listed, grid), MOST_CASES + 1))
    if len(named) > MOST_CASES:
        cause = Message("asks for more than {count} cases", count=MOST_CASES)
        raise InputError(Fault("study", cause, column="grid"))
    cases, faults = [], Faults()
    for name, changes in named:
        with faults.gathering():
            cases.append(_case(name, changes, settings, inputs))
    faults.raise_any()
    return cases
