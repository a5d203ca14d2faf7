"""The cause to which a change in each setting, assumption or input belongs."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from perenne.change.files import Key

CAUSES = (
    *("model", "data", "time", "new_business", "mortality", "lapse", "expenses"),
    *("assumptions", "markets", "other_items", "management", "capital", "unexplained"),
)
"""In the order in which they are taken."""

MOST_BY_NAME = 10
"""Beyond so many changes of one cause, a term that changes in several products is one step."""

_OF_FUND = r"assumptions\.(euro_funds\..+\.)?"
_SOLVENCY = r"assumptions\.solvency\."
_CAUSE_OF_KEY = (
    (r"regime|volatility_adjustment|curve\.phase_in", "model", ""),
    (r"scenarios\.(count|seed|years|steps_per_year|model)", "model", ""),
    (_SOLVENCY + r"(overrides|risk_margin|surplus_funds|deferred_tax\.net_liability)", "model", ""),
    (_OF_FUND + r"(profit_sharing\.fdb_definition|ring_fenced)", "model", ""),
    (r"inputs\.(policies|assets|look_through|protection)|sector_map", "data", ""),
    (_OF_FUND + "opening", "data", "reserves"),
    (
        r"curve\.(volatility_adjustment|\w*spread\w*|country_\w+)",
        "markets",
        "volatility_adjustment",
    ),
    (r"curve|inputs\.curve", "markets", "interest_rates"),
    (r"scenarios\.inflation\.rate", "markets", "inflation"),
    (r"scenarios|inputs\.scenarios", "markets", "volatilities"),
    (_SOLVENCY + "symmetric_adjustment", "markets", "symmetric_adjustment"),
    (_OF_FUND + "(investment|profit_sharing)", "management", ""),
    (r"assumptions\.(treaties|euro_funds)|inputs\.(allocation|derivatives)", "management", ""),
    (_SOLVENCY + r"long_term_equity_from_2027", "management", ""),
    (r"assumptions\.(debts|solvency\.own_funds)", "capital", ""),
    (_SOLVENCY + r"deferred_tax", "assumptions", ""),
    (r"assumptions\.(solvency|other_business)", "other_items", ""),
)
"""The first pattern that begins a key gives its cause, and its detail unless that is the key. Any
other key is an assumption."""


@dataclass(frozen=True, eq=False)
class Change:
    """Some keys that make one step, with their new values."""

    cause: str
    detail: str
    keys: Mapping[Key, Any]


def cause_of(key: Key) -> tuple[str, str]:
    """With its detail."""
    dotted = ".".join(key)
    for pattern, cause, detail in _CAUSE_OF_KEY:
        if re.match(rf"({pattern})(\.|$)", dotted):
            return cause, detail or dotted
    return "assumptions", dotted


def changes_in(keys: Mapping[Key, Any]) -> list[Change]:
    """In the order of the causes."""
    named = {key: cause_of(key) for key in keys}
    causes, steps = [cause for cause, _ in named.values()], dict[tuple[str, str], dict[Key, Any]]()
    for key, (cause, detail) in named.items():
        in_several = key[1:2] in (("products",), ("protection",)) and len(key) == 4
        if in_several and causes.count(cause) > MOST_BY_NAME:
            alike = [other for other in keys if (other[:2], other[3:]) == (key[:2], key[3:])]
            detail = ".".join((*key[:2], "*", key[3])) if alike[1:] else detail
        steps.setdefault((cause, detail), {})[key] = keys[key]
    changes = (Change(cause, detail, own) for (cause, detail), own in steps.items())
    return sorted(changes, key=lambda change: CAUSES.index(change.cause))
