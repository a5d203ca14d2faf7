"""The assumptions file, as a dataset whose document spells out every default."""

from dataclasses import replace
from typing import Any

import msgspec

from perenne.datasets import Dataset, DatasetKind, Source
from perenne.errors import InputError
from perenne.formats.settings import decode, encode, parse_settings
from perenne.fund.assumptions import FundAssumptions
from perenne.solvency.assumptions import SolvencyAssumptions


class Assumptions(FundAssumptions, frozen=True, kw_only=True):
    solvency: SolvencyAssumptions = SolvencyAssumptions()


def read_assumptions(source: Source) -> Dataset:
    """From TOML, or from the same keys in JSON."""
    values, text = parse_settings(source)
    document = encode(decode(values, Assumptions, source.name, text))
    return Dataset(KIND.name, source.name, document=document, text=text)


def assumptions_in(dataset: Dataset) -> Assumptions:
    """Products and funds come in the order of their names, so that no sum depends on the file's."""
    document = dict(dataset.document)
    for table in ("products", "unit_linked_funds"):
        document[table] = dict(sorted(document.get(table, {}).items()))
    try:
        return msgspec.convert(document, Assumptions, str_keys=True)
    except msgspec.ValidationError:
        return decode(document, Assumptions, dataset.name)  # for its list of faults


def with_document(dataset: Dataset, values: dict[str, Any], name: str) -> Dataset:
    return replace(dataset, name=name, document=encode(decode(values, Assumptions, name)))


def _recognises(source: Source) -> bool:
    try:
        values, _ = parse_settings(source)
    except InputError:
        return False
    return "products" in values and "kind" not in values


KIND = DatasetKind(
    "assumptions",
    "Products, opening reserves, management rules and solvency data",
    read_assumptions,
    _recognises,
    keys=Assumptions.__struct_encode_fields__,
)
