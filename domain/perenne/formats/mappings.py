"""Mappings: a `Reading` kept as a dataset, so that it has versions and a lineage."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import msgspec

from perenne.datasets import Dataset, DatasetKind, Reading, Source
from perenne.errors import Fault, InputError
from perenne.formats.reading.files import READING_KEY
from perenne.formats.settings import decode, parse_settings
from perenne.messages import Message, message_from

BASE = "mapping"
"""The key of a reading that names the mapping on which it builds."""

_LONGEST_QUOTED = 2_000


def read_mapping(source: Source) -> Dataset:
    values, text = parse_settings(source)
    return mapping_dataset(values, source.name, text)


def mapping_from(
    options: Mapping[str, Any], find: Callable[[DatasetKind, str], Dataset], name: str
) -> Dataset:
    """The mapping that `options` name, if any, with their other keys laid over it."""
    own = {key: value for key, value in options.items() if key != BASE}
    if BASE not in options:
        return mapping_dataset(own, name)
    base = find(KIND, str(options[BASE]))
    if not own:
        return base
    note = Message(
        "The mapping is built on {name}, whose digest is {digest}",
        name=str(options[BASE]),
        digest=base.digest,
    )
    return replace(mapping_dataset(_merged(base.document, own), name), notes=(note,))


def as_mapped(mapping: Dataset, source: Source) -> Source:
    return Source(source.name, source.content, msgspec.convert(mapping.document, Reading))


def read_with(mapping: Dataset, read: Callable[[Source], Dataset], source: Source) -> Dataset:
    """Read a file as a mapping says. An entry that applies to no column is a fault."""
    source = as_mapped(mapping, source)
    dataset = read(source)
    cause = Message("applies to no column of {file}", file=source.name)
    if faults := [Fault(mapping.name, cause, column=key, setting=True) for key in _unused(source)]:
        raise InputError(*faults)
    said = msgspec.json.encode(mapping.document).decode()
    note = Message(
        "Read with the mapping {name}, whose digest is {digest}",
        name=mapping.name,
        digest=mapping.digest,
    )
    if len(said) <= _LONGEST_QUOTED:
        note = Message("{note}: {keys}", note=note, keys=said)
    return replace(dataset, notes=(*dataset.notes, note, *mapping.notes))


def decode_reading(values: Mapping[str, Any], name: str, text: str = "") -> Reading:
    """A date that TOML has parsed stands for a cell, and so for its text."""
    return decode(msgspec.to_builtins(values, enc_hook=str), Reading, name, text)


def for_input(role: str, fault: Fault) -> Fault:
    """With each key of the reading as a study writes it, and as `--set` takes it."""

    def rewritten(value: Any) -> Any:
        if not isinstance(value, Message):
            return value
        if value.template == READING_KEY:
            return f"reading.{role}.{value.values['key']}"
        values = {name: rewritten(each) for name, each in value.values.items()}
        return (
            value
            if values == value.values
            else message_from({"template": value.template, "values": values})
        )

    if fault.source == f"reading.{role}" and fault.column:
        return replace(fault, source="study", column=f"{fault.source}.{fault.column}")
    return replace(fault, cause=rewritten(fault.cause))


def _unused(source: Source) -> Iterator[str]:
    """The keys of the reading that served nothing."""
    reading, used = source.reading, source.columns_read
    for key in ("columns", "values", "units", "constants"):
        yield from (f"{key}.{column}" for column in getattr(reading, key) if column not in used)
    for key in ("rows", "totals"):
        yield from (f"{key}.{x}" for x in getattr(reading, key) if f"{key}.{x}" not in used)


def mapping_dataset(values: Mapping[str, Any], name: str, text: str = "") -> Dataset:
    document = msgspec.to_builtins(decode_reading(values, name, text))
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
