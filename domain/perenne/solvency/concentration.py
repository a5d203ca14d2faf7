"""Market risk concentrations (Regulation 2015/35, Art. 182 to 187)."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import polars as pl

from perenne.solvency.regime import Regime, data_table
from perenne.solvency.spread import credit_category

_ROUNDING = 1e-9


@cache
def _factors() -> dict[tuple[str, int | None], tuple[float, float]]:
    rows = data_table("concentration").select("category", "credit_step", "threshold", "factor")
    return {(table, step): (threshold, factor) for table, step, threshold, factor in rows.rows()}


@dataclass(frozen=True)
class Name:
    """One group or one building. `table` is standard, covered, sovereign_non_eea or property."""

    issuer: str
    table: str
    credit_step: int | None
    exposure: float
    exposure_ids: tuple[str, ...] = ()
    rules: tuple[str, ...] = ()
    """The parameters that gave a step to its unrated exposures."""

    def excess(self, assets: float) -> float:
        return max(0.0, self.exposure - _factors()[self.table, self.credit_step][0] * assets)

    def loss(self, assets: float) -> float:
        return _factors()[self.table, self.credit_step][1] * self.excess(assets)


def concentration_risk(names: Iterable[Name], assets: float) -> float:
    """The charge, where `assets` is the base of the thresholds. Names are independent."""
    return math.hypot(*(name.loss(assets) for name in names))


def assets_in_scope(exposures: pl.DataFrame) -> pl.DataFrame:
    """Neither unit-linked assets nor cash, which the default module covers (Art. 184(2))."""
    return exposures.filter(~pl.col("unit_linked"), pl.col("asset_class") != "cash")


def single_names(exposures: pl.DataFrame, regime: Regime) -> list[Name]:
    """Group the exposures in scope by name. The pooled parts of a fund belong to none."""
    groups: dict[tuple[str, str], list[Mapping[str, Any]]] = {}
    direct = assets_in_scope(exposures).filter(
        ~pl.col("looked_through"), pl.col("market_value") > 0
    )
    for row in direct.iter_rows(named=True):
        if table := _table(row):
            groups.setdefault((row["issuer"] or row["holding_id"], table), []).append(row)
    names = []
    for (issuer, table), rows in groups.items():
        exposure = sum(row["market_value"] for row in rows)
        steps = [_step(row, regime) for row in rows]
        weighted = sum(row["market_value"] * s for row, (s, _) in zip(rows, steps, strict=True))
        step = None if table == "property" else math.ceil(weighted / exposure - _ROUNDING)
        identifiers = tuple(row["exposure_id"] for row in rows)
        rules = tuple(rule for _, used in steps for rule in used)
        names.append(Name(issuer, table, step, exposure, identifiers, rules))
    return names


def _table(row: Mapping[str, Any]) -> str | None:
    """None for the names that carry no concentration risk."""
    if row["asset_class"] != "bond":
        return "property" if row["asset_class"] == "property" else "standard"
    category = credit_category(row["category"], row["currency"])
    if category == "sovereign_eea":
        return None
    own_table = (category, row["credit_step"]) in _factors()
    return category if own_table else "standard"


def _step(row: Mapping[str, Any], regime: Regime) -> tuple[float, list[str]]:
    if row["credit_step"] is not None:
        return row["credit_step"], []
    ratio = row["issuer_solvency_ratio"]
    if row["issuer_type"] == "insurer" and ratio is not None:
        step = regime.by_solvency_ratio("concentration_step", ratio)
        points = regime.names("concentration_step_at_")
        return step, [min(points, key=lambda name: abs(regime.value(name) - step))]
    kinds = {"bank": "bank", "insurer_below_mcr": "below_mcr"}
    rule = f"concentration_step_{kinds.get(row['issuer_type'], 'unrated')}"
    return regime.value(rule), [rule]
