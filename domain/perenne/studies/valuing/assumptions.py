"""The assumptions file, as a dataset whose document spells out every default."""

from dataclasses import replace
from typing import Any

import msgspec

from perenne.datasets import Dataset, DatasetKind, Source
from perenne.errors import Fault, InputError
from perenne.formats.settings import decode, encode, parse_toml
from perenne.fund.assumptions import FundAssumptions
from perenne.solvency.assumptions import SolvencyAssumptions

LARGEST = 10_000_000
"""Bytes."""


class Assumptions(FundAssumptions, frozen=True, kw_only=True):
    solvency: SolvencyAssumptions = SolvencyAssumptions()


def _values(source: Source) -> tuple[dict[str, Any], str]:
    if len(source.content) > LARGEST:
        raise InputError(
            Fault(source.name, f"is over the {LARGEST:,} bytes that settings may take")
        )
    if not source.content.lstrip().startswith(b"{"):
        return parse_toml(source)
    try:
        return msgspec.json.decode(source.content), ""
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(Fault(source.name, f"is not valid JSON: {error}")) from error


def read_assumptions(source: Source) -> Dataset:
    """From TOML, or from the same keys in JSON."""
    values, text = _values(source)
    document = encode(decode(values, Assumptions, source.name, text))
    return Dataset(KIND.name, source.name, document=document)


def assumptions_in(dataset: Dataset) -> Assumptions:
    """Products and funds come in the order of their names, so that no sum depends on the file's."""
    document = dict(dataset.document)
    for table in ("products", "unit_linked_funds"):
        document[table] = dict(sorted(document.get(table, {}).items()))
    return decode(document, Assumptions, dataset.name)


def with_document(dataset: Dataset, values: dict[str, Any], name: str) -> Dataset:
    return replace(dataset, name=name, document=encode(decode(values, Assumptions, name)))


def _recognises(source: Source) -> bool:
    try:
        values, _ = _values(source)
    except InputError:
        return False
    return "products" in values and "kind" not in values


KIND = DatasetKind(
    "assumptions",
    "Products, opening reserves, management rules and solvency data",
    read_assumptions,
    _recognises,
)
