"""Which holdings the rows of a shock meet, and the change in value that each then takes."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.findings import Finding
from perenne.formats.insurer.assets.holding_columns import IS_EXEMPT
from perenne.formats.insurer.shock_sets import ASSET_RISKS
from perenne.messages import Message
from perenne.portfolio.assets.exposures import IS_DERIVATIVE, RISK_CLASS
from perenne.solvency.shock_sets.responsible import IS_RESPONSIBLE

col = pl.col
PRECEDENCE = (
    *(None, "category", "currency", "credit_step", "energy_class"),
    *("sector", "issuer", "holding_id", "exposure_id"),
)
"""Selectors, from the broadest to the narrowest."""

_BY_NAME = ("category", "holding_id", "exposure_id")
_CLASSES = {"equity": "equity", "property": "property", "spread": "bond", "spread_widening": "bond"}
_SCOPES = {None: pl.lit(True), "responsible": IS_RESPONSIBLE, "other": ~IS_RESPONSIBLE}
_CLOSED_LISTS = ("category", "credit_step", "energy_class")
_SHOWN = 8


def with_options(rows: pl.DataFrame) -> pl.DataFrame:
    """A calculated shock set may lack the optional columns."""
    absent = {"scope", "effect"} - set(rows.columns)
    return rows.with_columns(pl.lit(None, pl.String).alias(name) for name in sorted(absent))


def _groups(rows: pl.DataFrame) -> Iterator[tuple[pl.Expr, pl.DataFrame]]:
    """Rows on assets that select alike, the broadest first, with the key of each exposure met.

    Unless it names them, a recalibration spares equities other than type 1; it and any
    `spread_widening` also spare the bonds that are exempt from spread risk.
    """
    on_assets = with_options(rows).filter(col("risk").is_in(ASSET_RISKS))
    groups = on_assets.partition_by("selector", "scope", "risk", "effect", as_dict=True)
    for (selector, scope, risk, effect), part in sorted(
        groups.items(), key=lambda item: (PRECEDENCE.index(item[0][0]), item[0][1] is not None)
    ):
        met = _SCOPES[scope]
        if risk in _CLASSES:
            met &= _CLASSES[risk] == RISK_CLASS
        elif selector != "currency":
            met &= RISK_CLASS != "derivative"
        if selector in ("issuer", "credit_step"):
            met &= ~IS_DERIVATIVE
        if selector not in _BY_NAME and (effect or risk == "spread_widening"):
            if risk == "equity":
                met &= col("category") == "type1"
            met &= ~IS_EXEMPT
        key = col(selector).cast(pl.String) if selector else pl.lit("")
        key = key.fill_null("unrated") if selector == "credit_step" else key
        yield pl.when(met).then(key), part.with_columns(col("key").fill_null(""))


def _changes(rows: pl.DataFrame, exposures: pl.DataFrame) -> Iterator[Floats]:
    """For each group, the relative change in each exposure's value; NaN where it is not met."""
    for key, part in _groups(rows):
        size = key.replace_strict(part["key"], part["size"], default=None, return_dtype=pl.Float64)
        if part["risk"][0] == "spread_widening":
            size = -(size * col("duration")).clip(upper_bound=1.0)
        yield exposures.with_columns(size=size)["size"].to_numpy()


def narrowest_changes(rows: pl.DataFrame, exposures: pl.DataFrame) -> Floats:
    """Each exposure takes the narrowest row that meets it, or NaN."""
    found = np.full(exposures.height, np.nan)
    for changes in _changes(rows, exposures):
        found = np.where(np.isnan(changes), found, changes)
    return found


def value_factors(rows: pl.DataFrame, exposures: pl.DataFrame) -> Floats:
    """What is left of each euro of exposure after an event. Rows that meet on one compound."""
    factors = np.ones(exposures.height)
    for changes in _changes(rows, exposures):
        factors *= 1 + np.nan_to_num(changes)
    return factors


def hedge_factors(rows: pl.DataFrame, derivatives: pl.DataFrame, gains: Floats) -> Floats:
    """The share of its gain, or of its loss, that the `hedge` rows leave to each derivative."""
    factors = np.ones(len(gains))
    groups = rows.filter(risk="hedge").partition_by("selector", "adverse_only", as_dict=True)
    for (selector, gains_only), part in groups.items():
        sizes = dict(part.select("key", "size").rows())
        keys = derivatives[selector] if selector else [None] * len(gains)
        own = np.array([sizes.get(key, 0.0) for key in keys])
        factors *= 1 + own * ((gains > 0) | (not gains_only))
    return factors


def unmatched_warnings(name: str, rows: pl.DataFrame, exposures: pl.DataFrame) -> list[Finding]:
    """Selections that meet no holding: a slip, or a sector that is not held.

    A table by category, rating or energy class is not expected to find every class.
    """
    keys = []
    for key, part in _groups(rows):
        held = set(exposures.with_columns(key=key)["key"])
        missing = [
            each or part["scope"][0] or Message("its {risk} rows", risk=part["risk"][0])
            for each in part["key"]
            if each not in held
        ]
        if part["selector"][0] not in _CLOSED_LISTS or len(missing) == len(part):
            keys += missing
    if not keys:
        return []
    if len(keys) > _SHOWN:
        keys = [Message("{keys} and {count} more", keys=keys[:_SHOWN], count=len(keys) - _SHOWN)]
    return [
        Finding(
            "shock_meets_no_holding",
            "note",
            "Shock {name} meets no holding for {keys}.",
            about="inputs.shocks",
            name=name,
            keys=keys,
        )
    ]
