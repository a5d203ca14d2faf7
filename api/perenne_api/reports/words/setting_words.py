"""The dotted key of a setting or of an assumption, in words."""

from collections.abc import Iterator
from functools import cache
from typing import Any

from msgspec import inspect

from perenne.studies.core.kinds import study_kind, study_kind_names
from perenne_api.reports.content import Text, Value
from perenne_api.reports.words.labels import label

_WORDS = {
    "scenarios.count": "Number of scenarios",
    "scenarios.years": "Years projected",
    "scenarios.model": "Interest rate model",
    "scenarios.steps_per_year": "Steps in a year",
    "volatility_adjustment": "Use the volatility adjustment",
    "regime": "Rules applied",
    "capital": "Calculate the SCR of each case",
    "limits.solvency_ratio": "Lowest acceptable solvency ratio",
    "limits.mcr_ratio": "Lowest acceptable MCR ratio",
    "limits.own_funds": "Lowest acceptable own funds",
    "capital_policy.floor": "No dividend below",
    "capital_policy.target": "Whole dividend from",
    "capital_policy.ceiling": "Special dividend above",
    "risk_premia.equity": "Risk premium of equities",
    "risk_premia.property": "Risk premium of property",
    "one_year": "One-year loss",
    "one_year.paths": "Paths for the one-year loss",
    "real_world": "Real-world volatilities",
    "choice.portfolio": "Portfolio to retain",
    "choice.horizon": "Its horizon",
    "returns.rate": "Risk-free rate",
    "returns.premium": "Risk premium",
    "opening": "Opening balance sheet",
    "opening.equity": "Shareholders' equity",
    "expected_rate.opening": "Last year's market rate",
    "expenses.investment": "Investment expenses",
    "tax.corporate": "Corporate tax",
    "expenses.fixed": "Fixed expenses",
    "expenses.inflation_margin": "Expense inflation above prices",
    "profit_sharing.policy": "Profit-sharing policy",
    "tax.turnover": "Turnover tax (C3S)",
    "dynamic_lapses.most": "Largest rise in lapses",
    "dynamic_lapses.least": "Largest fall in lapses",
    "investment.method": "Rebalancing",
    "surplus_funds.method": "PPE counted as surplus funds",
    "products.*.guarantee": "Guarantee net or gross of fees",
    "products.*.lapse": "Structural lapses",
}
"""Where a key's own name says too little, or the wrong thing. `*` is an entry's name."""


def setting_label(key: str) -> str:
    """Of the last part of a key."""
    parts = key.removeprefix("assumptions.").split(".")
    forms = (".".join(parts), f"{parts[0]}.*.{parts[-1]}", ".".join(parts[-2:]))
    return next((_WORDS[form] for form in forms if form in _WORDS), None) or label(parts[-1])


def settings_of(kind: str) -> Any:
    """The type of a run's settings, as far as it is known."""
    return study_kind(kind).settings if kind in study_kind_names() else Any


def described(settings: Any, key: str, value: Any) -> tuple[Text, bool]:
    """A key of this type in words, and whether its value is one of the product's identifiers."""
    steps = list(_steps(_type_of(settings), key.split("."), []))
    values = {f"p{n}": word for n, (word, _) in enumerate(steps)}
    words = Text(" › ".join(f"{{{name}}}" for name in values), values)
    return words, isinstance(value, str) and _lists(steps[-1][1], value)


@cache
def _type_of(settings: Any) -> inspect.Type:
    return inspect.type_info(settings)


def _alternatives(info: inspect.Type | None) -> Iterator[inspect.Type]:
    if isinstance(info, inspect.Metadata):
        yield from _alternatives(info.type)
    elif isinstance(info, inspect.UnionType):
        yield from (each for part in info.types for each in _alternatives(part))
    elif info is not None:
        yield info


def _lists(info: inspect.Type | None, value: str) -> bool:
    return any(
        isinstance(t, inspect.LiteralType) and value in t.values for t in _alternatives(info)
    )


def _steps(
    info: inspect.Type | None, parts: list[str], above: list[str]
) -> Iterator[tuple[Value, inspect.Type | None]]:
    """Each part with its type. What the user named, or the type does not know, stays as it is."""
    if not parts:
        return
    word, inner, path = Value(parts[0]), None, [*above, parts[0]]
    for each in _alternatives(info):
        if isinstance(each, inspect.StructType):
            inner = next((f.type for f in each.fields if f.encode_name == parts[0]), None)
            word = Value(setting_label(".".join(path)), "name") if inner else word
        elif isinstance(each, inspect.DictType):
            inner = each.value_type
            word = Value(parts[0], "name") if _lists(each.key_type, parts[0]) else word
        elif isinstance(each, inspect.CollectionType):
            inner = each.item_type
    yield word, inner
    yield from _steps(inner, parts[1:], path)
