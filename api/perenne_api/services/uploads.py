"""Recognise a file by its content, say how it was read, and store it."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

import msgspec

from perenne.datasets import ROW, Dataset, Source
from perenne.errors import InputError
from perenne.formats.mappings import mapping_from
from perenne.formats.settings import parse_change, parse_toml, with_values
from perenne.messages import Message
from perenne.studies.core.kinds import study_kind_names
from perenne.studies.core.recognition import read_any
from perenne.studies.core.study import Study
from perenne_api.services.studies import Finder
from perenne_db.access import Actor, checked_name
from perenne_db.contents import datasets
from perenne_db.contents.versions import Version
from perenne_db.storage.parquet import column_types
from perenne_db.store import Store

_ROWS_SHOWN = 5


class Inspection(msgspec.Struct, frozen=True):
    """What a file is and how it was read."""

    file: str
    kind: str
    description: str
    digest: str | None
    notes: list[str]
    row_count: int
    column_types: dict[str, str]
    first_rows: list[dict[str, Any]]
    document: dict[str, Any]


def mapping_of(reading: Sequence[str], find: Finder) -> Dataset | None:
    """From the keys of a study's `[reading.<role>]`, each written KEY=VALUE."""
    changes = dict(parse_change(text, "reading") for text in reading)
    return mapping_with(with_values({}, changes), find)


def mapping_with(options: Mapping[str, Any], find: Finder) -> Dataset | None:
    if not options:
        return None
    return mapping_from(
        options, lambda kind, name: _cited(find(kind, name).dataset, name), "reading"
    )


def _cited(mapping: Dataset, reference: str) -> Dataset:
    return dataclasses.replace(mapping, name=reference)


def inspect(source: Source, kind: str | None = None, mapping: Dataset | None = None) -> Inspection:
    if kind is None and (study := _study_in(source)):
        about = f"{study.kind.description}; shown with every default"
        return Inspection(source.name, "study", about, None, [], 0, {}, [], study.to_values())
    try:
        found, dataset = read_any(source, kind, mapping)
    except InputError:
        if kind is None and source.name.lower().endswith(".toml"):
            parse_toml(source)  # A slip of syntax is the likeliest cause, and has a line.
        raise
    table = dataset.table.drop(ROW, strict=False)
    return Inspection(
        source.name,
        found.name,
        found.description,
        dataset.digest,
        [str(note) for note in dataset.notes],
        table.height,
        column_types(table),
        table.head(_ROWS_SHOWN).to_dicts(),
        dict(dataset.document),
    )


def upload(
    store: Store,
    actor: Actor,
    source: Source,
    name: str | None = None,
    kind: str | None = None,
    entity: str | None = None,
    mapping: Dataset | None = None,
) -> Version:
    """Store a file as the next version of `name`, by default the file's stem."""
    actor.require("analyst", Message("store a dataset"))
    entity = actor.entity(entity)
    name = checked_name(name or datasets.name_from(PurePath(source.name).stem), "name")
    return datasets.save(store, actor, name, read_any(source, kind, mapping)[1], entity)


def _study_in(source: Source) -> Study | None:
    try:
        values, text = parse_toml(source)
    except InputError:
        return None
    if values.get("kind") not in study_kind_names():
        return None
    return Study.from_values(values, source.name, text)
