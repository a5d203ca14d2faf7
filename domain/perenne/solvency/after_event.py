"""The fund on the morning after an event on its contracts, its expenses or its discount rate.

Each regulatory shock then falls on top of the event: the two are projected together.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

from perenne.solvency.balance import Balance, Valued
from perenne.solvency.shocks import SCHEMA

col = pl.col
_ADDED = ("catastrophe", "expense_inflation")
_ALL = (None, None)
"""The selector and key of a row that selects nothing."""


class AfterEvent:
    """A `Valued` whose base is another's balance after `event`, which moves no asset.

    The books and the pattern of cash flows stay those of the fund before it.
    """

    def __init__(self, before: Valued, event: pl.DataFrame) -> None:
        self._before, self._event = before, event.select(SCHEMA.names())
        self.base = before.revalue(self._event)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._before, name)

    @property
    def unadjusted(self) -> "AfterEvent":
        return AfterEvent(self._before.unadjusted, self._event)

    def revalue(self, shock: pl.DataFrame) -> Balance:
        event, before = self._event, self._before
        selective = _selective_risks(event)
        chooses_twice = shock["adverse_only"].any() and event["adverse_only"].any()
        if chooses_twice or shock["risk"].is_in(selective).any():
            return _shifted(self.base, before.base, before.revalue(shock))
        return before.revalue(_together(event, shock))


def event_warnings(name: str, event: pl.DataFrame) -> Iterator[str]:
    if "mass_lapse" in event["risk"]:
        yield (
            f"The contracts that leave in {name} are not yet paid when the SCR is calculated, so "
            "the fund still bears the market risk of the assets that it will sell for them."
        )
    if risks := _selective_risks(event):
        yield (
            f"The {', '.join(risks)} rows of {name} choose their contracts or have a limit. The "
            "life charges that cannot be projected on top of them keep their former amounts."
        )


def _selective_risks(event: pl.DataFrame) -> list[str]:
    """Those whose rows cannot be merged with a regulatory shock's into one row for each key."""
    chosen = (col("risk") == "mass_lapse") & col("selector").is_not_null()
    selective = event.filter(col("adverse_only") | col("limit").is_not_null() | chosen)
    return sorted(set(selective["risk"]))


def _together(event: pl.DataFrame, shock: pl.DataFrame) -> pl.DataFrame:
    """The contracts that an adverse shock passes over still live under the event."""
    shared = sorted(set(event["risk"]) & set(shock["risk"]))
    is_shared = col("risk").is_in(shared)
    merged = [row for risk in shared for row in _merged(risk, event, shock)]
    return pl.concat(
        [
            event if shock["adverse_only"].any() else event.filter(~is_shared),
            shock.filter(~is_shared),
            pl.DataFrame(merged, SCHEMA, orient="row"),
        ]
    )


def _merged(risk: str, event: pl.DataFrame, shock: pl.DataFrame) -> Iterator[tuple[Any, ...]]:
    """Rows of one risk that have the effect of the event's, then the shock's."""
    first, second = (
        {(selector, key): size for selector, key, size in rows["selector", "key", "size"].rows()}
        for rows in (event.filter(risk=risk), shock.filter(risk=risk))
    )
    own = shock.filter(risk=risk).row(0, named=True)
    # A limit on the shock's own move of lapse rates is none on the two moves together.
    limit = None if any(first.values()) else own["limit"]
    for key in second if risk == "discount" else first | second:
        then = second.get(key, second.get(_ALL, 0.0))
        if risk == "discount":
            size = _at_maturity(first, float(key[1])) + then
        else:
            size = _compounded(risk, first.get(key, first.get(_ALL, 0.0)), then)
        yield own["shock"], risk, *key, size, limit, own["adverse_only"]


def _compounded(risk: str, first: float, then: float) -> float:
    if risk in _ADDED:
        return first + then
    return first + then * (1 - first if risk == "mass_lapse" else 1 + first)


def _at_maturity(moves: Mapping[tuple[Any, Any], float], maturity: float) -> float:
    points = sorted((float(key), size) for (_, key), size in moves.items() if key is not None)
    sloped = np.interp(maturity, *np.array(points).T) if points else 0.0
    return moves.get(_ALL, 0.0) + float(sloped)


def _shifted(base: Balance, before: Balance, shocked: Balance) -> Balance:
    """`base`, with the change in provisions that took `before` to `shocked`."""
    samples = base.samples + shocked.samples - before.samples
    return Balance.of(shocked.assets, shocked.exposure_values, samples, shocked.contracts_shocked)
