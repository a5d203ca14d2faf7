"""Mappings: a `Reading` kept as a dataset, so that it has versions and a lineage."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import msgspec

from perenne.datasets import Dataset, DatasetKind, Reading, Source
from perenne.errors import Fault, InputError
from perenne.formats.settings import decode, parse_settings

BASE = "mapping"
"""The key of a reading that names the mapping on which it builds."""

_LONGEST_QUOTED = 2_000
_BY_COLUMN = ("columns", "values", "units")


def read_mapping(source: Source) -> Dataset:
    values, text = parse_settings(source)
    return _dataset(values, source.name, text)


def mapping_from(
    options: Mapping[str, Any], find: Callable[[DatasetKind, str], Dataset], name: str
) -> Dataset:
    """The mapping that `options` name, if any, with their other keys laid over it."""
    own = {key: value for key, value in options.items() if key != BASE}
    if BASE not in options:
        return _dataset(own, name)
    base = find(KIND, str(options[BASE]))
    if not own:
        return base
    note = f"The mapping is built on {options[BASE]}, whose digest is {base.digest}"
    return replace(_dataset(_merged(base.document, own), name), notes=(note,))


def as_mapped(mapping: Dataset, source: Source) -> Source:
    return Source(source.name, source.content, msgspec.convert(mapping.document, Reading))


def read_with(mapping: Dataset, read: Callable[[Source], Dataset], source: Source) -> Dataset:
    """Read a file as a mapping says. An entry that applies to no column is a fault."""
    source = as_mapped(mapping, source)
    dataset = read(source)
    faults = [
        Fault(mapping.name, f"applies to no column of {source.name}", column=f"{key}.{column}")
        for key in _BY_COLUMN
        for column in getattr(source.reading, key)
        if column not in source.columns_read
    ]
    if faults:
        raise InputError(*faults)
    said = msgspec.json.encode(mapping.document).decode()
    note = f"Read with the mapping {mapping.name}, whose digest is {mapping.digest}"
    note += f": {said}" if len(said) <= _LONGEST_QUOTED else ""
    return replace(dataset, notes=(*dataset.notes, note, *mapping.notes))


def _dataset(values: Mapping[str, Any], name: str, text: str = "") -> Dataset:
    document = msgspec.to_builtins(decode(values, Reading, name, text))
    return Dataset(KIND.name, name, document=document)


def _merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    merged = {**base, **over}
    for key in base.keys() & over.keys():
        if isinstance(base[key], Mapping) and isinstance(over[key], Mapping):
            merged[key] = _merged(base[key], over[key])
    return merged


def _recognises(source: Source) -> bool:
    keys = parse_settings(source)[0].keys()
    return bool(keys & set(Reading.__struct_fields__)) and not keys & {"kind", "products"}


KIND = DatasetKind(
    "mapping",
    "How to read a file: its columns, codes, units, numbers and dates",
    read_mapping,
    _recognises,
)
