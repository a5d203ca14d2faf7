"""The assumptions file, as a dataset whose document spells out every default."""

from dataclasses import replace
from typing import Annotated, Any

import msgspec

from perenne.company.outside.supplied import OtherBusiness
from perenne.company.outside.treaties import Treaty
from perenne.datasets import Dataset, DatasetKind, Source
from perenne.errors import InputError
from perenne.formats.settings import Settings, decode, doc, encode, parse_settings
from perenne.formats.workbook.reader import has_topics, is_workbook, read_workbook
from perenne.formats.workbook.topics import Topic
from perenne.fund.assumptions import FundAssumptions, Investment, Opening, ProfitSharing
from perenne.fund.debts import Debt
from perenne.portfolio.protection.contracts import ProtectionProduct
from perenne.solvency.assumptions import SolvencyAssumptions


class FundRules(Settings, frozen=True, kw_only=True):
    """A euro fund with its own assets and legal account. A table given here replaces the top-level
    one whole."""

    ring_fenced: Annotated[bool, doc("Its own funds cannot absorb losses elsewhere (Art. 80)")] = (
        False
    )
    opening: Annotated[Opening | None, doc("By default, no reserves besides the contracts'")] = None
    investment: Annotated[Investment | None, doc("By default the top-level one")] = None
    profit_sharing: Annotated[ProfitSharing | None, doc("By default the top-level one")] = None


class Assumptions(FundAssumptions, frozen=True, kw_only=True):
    solvency: SolvencyAssumptions = SolvencyAssumptions()
    euro_funds: dict[str, FundRules] = {}
    debts: dict[str, Debt] = {}
    protection: dict[str, ProtectionProduct] = {}
    other_business: dict[str, OtherBusiness] = {}
    treaties: dict[str, Treaty] = {}


def _of_funds(name: str, *fields: str) -> Topic:
    return Topic(name, Assumptions, ("euro_funds",), fixed=(), only=(*fields, name))


TOPICS = {
    topic.name: topic
    for topic in (
        Topic("products", Assumptions, ("products",)),
        Topic("unit_linked_funds", Assumptions, ("unit_linked_funds",)),
        Topic("dynamic_laws", Assumptions, ("dynamic_laws",), fixed=("dynamic_lapses",)),
        _of_funds("opening", "ring_fenced"),
        _of_funds("investment"),
        _of_funds("profit_sharing"),
        Topic("company", Assumptions, fixed=(), only=("expenses", "tax", "expected_rate")),
        Topic("solvency", Assumptions, fixed=("solvency",), but=("counterparties",)),
        *(Topic(name, Assumptions, (name,)) for name in ("debts", "treaties", "protection")),
        Topic("other_business", Assumptions, ("other_business",)),
        Topic("counterparties", Assumptions, ("solvency", "counterparties")),
    )
}
"""The sheets of the workbook and the pages of the workbench. Each setting is in one of them."""


def read_assumptions(source: Source) -> Dataset:
    """From TOML, from the same keys in JSON, or from a workbook of the `TOPICS`."""
    if is_workbook(source):
        read, notes = read_workbook(source, Assumptions, TOPICS)
        return Dataset(KIND.name, source.name, document=encode(read), notes=notes)
    values, text = parse_settings(source)
    document = encode(decode(values, Assumptions, source.name, text))
    return Dataset(KIND.name, source.name, document=document, text=text)


def assumptions_in(dataset: Dataset) -> Assumptions:
    """Products and funds come in the order of their names, so that no sum depends on the file's."""
    document = dict(dataset.document)
    for table in (
        "products",
        "unit_linked_funds",
        "euro_funds",
        "debts",
        "protection",
        "other_business",
        "treaties",
    ):
        document[table] = dict(sorted(document.get(table, {}).items()))
    try:
        return msgspec.convert(document, Assumptions, str_keys=True)
    except msgspec.ValidationError:
        return decode(document, Assumptions, dataset.name)  # for its list of faults


def with_document(dataset: Dataset, values: dict[str, Any], name: str) -> Dataset:
    return replace(dataset, name=name, document=encode(decode(values, Assumptions, name)))


def _recognises(source: Source) -> bool:
    if is_workbook(source):
        return has_topics(source)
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
