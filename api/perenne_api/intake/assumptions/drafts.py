"""Assumptions that are being written: how they start, and what keeps them from being stored."""

import datetime
import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec
import polars as pl

from perenne.company.assumptions import KIND, TOPICS
from perenne.datasets import Dataset, Source, optional
from perenne.errors import Fault, InputError
from perenne.formats.workbook.topics import Document, Index, Setting, Topic, chosen
from perenne.fund.membership import FUND_OF_ROW, GENERAL
from perenne.messages import Message
from perenne_api.intake.assumptions import layout
from perenne_api.intake.assumptions.words import shape_at

MOST_OWNERS = 200
_OF_ANNUITIES = ("annuity", "additional_premium", "reversion", "annuity_years", "retirement_age")


class Problem(NamedTuple):
    """A fault at its place in the grids: a cell, a setting, an owner or a whole topic."""

    cause: str
    topic: Topic
    owner: str | None = None
    setting: Setting | None = None
    row: Index | None = None


class Terms(NamedTuple):
    """What a product's rows show of it."""

    has_annuities: bool
    has_units_in_no_fund: bool


class Needed(NamedTuple):
    """The names that a policy file uses, and no figure."""

    products: dict[str, Terms]
    unit_linked_funds: list[str]
    euro_funds: list[str]


def needed_by(policies: pl.LazyFrame) -> Needed:
    units = (pl.col("unit_linked_reserve") > 0).fill_null(False)
    annuity = pl.any_horizontal(optional(name).cast(pl.Float64) > 0 for name in _OF_ANNUITIES)
    rows = policies.select(
        "product",
        annuity=annuity.fill_null(False),
        unnamed=units & pl.col("unit_linked_fund").is_null(),
        units=pl.when(units).then("unit_linked_fund"),
        euro_fund=FUND_OF_ROW,
    )
    kinds = rows.unique().collect()
    products = kinds.group_by("product").agg(pl.col("annuity", "unnamed").any()).sort("product")
    needed = Needed(
        {name: Terms(*terms) for name, *terms in products.rows()},
        sorted(set(kinds["units"].drop_nulls())),
        sorted(set(kinds["euro_fund"]) - {GENERAL}),
    )
    if (count := max(map(len, needed))) > MOST_OWNERS:
        cause = Message(
            "names {count:,} products or funds, and the workbench takes {limit:,}",
            count=count,
            limit=MOST_OWNERS,
        )
        raise InputError(Fault("policies", cause))
    return needed


def add_names(draft: Document, needed: Needed, spare_fund: str) -> None:
    """Those that the draft lacks. A new product's units that name no fund go in the `spare_fund`,
    whose weights are left for the user to give."""
    products, funds = draft.setdefault("products", {}), list(needed.unit_linked_funds)
    for name, terms in needed.products.items():
        if name not in products and terms.has_annuities:
            products[name] = {"kind": "annuity"}
        elif name not in products:
            products[name] = {"unit_linked_fund": spare_fund} if terms.has_units_in_no_fund else {}
            funds += products[name].values()
    for table, names in (("unit_linked_funds", funds), ("euro_funds", needed.euro_funds)):
        for name in names:
            draft.setdefault(table, {}).setdefault(name, {})


def from_text(text: str) -> Document:
    """The draft that a page carried. It need not be valid, but each cell must be of its type."""
    try:
        draft = chosen(msgspec.json.decode(text, type=dict[str, Any]), TOPICS)
        for topic in TOPICS.values():
            for owner in topic.owners(draft):
                for setting in owner.settings.values():
                    _require_types(topic, setting, owner.values)
    except (ValueError, TypeError, AttributeError, LookupError, RecursionError) as error:
        cause = Message("The form has lost its draft. Open the assumptions again.")
        raise InputError(Fault("", cause)) from error
    return draft


def _require_types(topic: Topic, setting: Setting, values: Document) -> None:
    if cells := setting.cells(values):
        layout.rows_of(setting.axes, cells, 0)
    for index, value in cells.items():
        shape = shape_at(topic, setting, index)
        if shape.kind == "choice":
            shape.choices.index(value)
        else:
            kinds: dict[str, Any] = {"text": str, "date": datetime.date}
            msgspec.convert(value, kinds.get(shape.kind, float))


def checked(draft: Document, source: str) -> tuple[Dataset | None, list[Problem]]:
    """The dataset, if the draft has no problem."""
    problems = list(_unknown_names(draft))
    try:
        dataset = KIND.read(Source(source, json.dumps({"products": {}} | draft).encode()))
    except InputError as error:
        places = _places(draft)
        return None, problems + [_placed(fault, places) for fault in error.faults]
    return None if problems else dataset, problems


def _unknown_names(draft: Document) -> Iterator[Problem]:
    for topic in TOPICS.values():
        naming = ((s, layout.names_for(s, draft)) for s in topic.settings.values())
        for setting, names in ((s, names) for s, names in naming if names is not None):
            for owner in topic.owners(draft):
                if (name := setting.value(owner.values)) not in (None, *names):
                    cause = Message('names "{name}", which these assumptions have not', name=name)
                    yield Problem(cause, topic, owner.name, setting, ())


def _places(draft: Document) -> dict[str, Problem]:
    """By dotted key. A group is placed at its owner, in the topic that shows it."""
    places: dict[str, Problem] = {}
    for topic in TOPICS.values():
        for owner in topic.owners(draft):
            for setting in (each for each in owner.settings.values() if not each.switch):
                path, here = (*owner.path, *setting.path), Problem("", topic, owner.name)
                for length in range(len(owner.path) or 1, len(path)):
                    places.setdefault(".".join(path[:length]), here)
                places[".".join(path)] = here = here._replace(setting=setting)
                for index in setting.cells(owner.values) if setting.axes else [()]:
                    keys = (*owner.path, *setting.keys_at(index))
                    places[".".join(keys)] = here._replace(row=index)
    return places


def _placed(fault: Fault, places: dict[str, Problem]) -> Problem:
    key = fault.column or ""
    if key == "products":
        return Problem(Message("Add at least one product"), TOPICS["products"])
    while key and key not in places:
        key = key.rpartition(".")[0]
    return places.get(key, Problem("", TOPICS["products"]))._replace(cause=fault.cause)
