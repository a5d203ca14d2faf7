"""Two valuations of one date. Every difference is a key or a file, so nothing is unexplained."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from perenne.change.actual.markets import RISK_OF_HOLDING
from perenne.change.files import Files, differences
from perenne.change.keys import CAUSES, Change, changes_in
from perenne.change.walk import Walk
from perenne.datasets import ROW

_ASSETS = ("inputs", "assets")
_MARKET_ORDER = ("interest_rates", "spreads", "equity", "property", "funds")


def at_one_date(walk: Walk, variant: Files, figures: Mapping[str, float]) -> None:
    """The last step takes the variant's own `figures`, so a single change needs no valuation."""
    keys = differences(walk.files, variant)
    repriced = _price_changes(walk.files, variant) if _ASSETS in keys else []
    changes = changes_in({k: v for k, v in keys.items() if not (repriced and k == _ASSETS)})
    rates = next((change for change in changes if change.detail == "interest_rates"), None)
    if rates and repriced and repriced[0].detail == "spreads":
        # The files do not say how much of the bonds' move is the curve's.
        changes.remove(rates)
        repriced[0] = replace(rates, keys={**rates.keys, **repriced[0].keys})

    def place(change: Change) -> tuple[int, int]:
        return CAUSES.index(change.cause), (*_MARKET_ORDER, change.detail).index(change.detail)

    walk.take_all(sorted([*changes, *repriced], key=place), figures)


def _price_changes(base: Files, variant: Files) -> list[Change]:
    """If the same holdings have other prices: a change for each risk, each on top of the last."""
    before, after = base.table("assets"), variant.table("assets")
    if not before.drop("market_value", ROW, strict=False).equals(
        after.drop("market_value", ROW, strict=False)
    ):
        return []
    risks, changes = before.select(RISK_OF_HOLDING).to_series(), []
    moved = set(risks.filter(before["market_value"] != after["market_value"]))
    if not moved <= set(_MARKET_ORDER):
        return []
    for risk in sorted(moved, key=_MARKET_ORDER.index):
        price = pl.when(risks == risk).then(after["market_value"]).otherwise("market_value")
        before = before.with_columns(market_value=price)
        changes.append(Change("markets", risk, {_ASSETS: replace(variant[_ASSETS], table=before)}))
    return changes
