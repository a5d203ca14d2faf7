"""The standard formula's scenarios with other sizes, taken from the rows of a shock set."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from perenne.arrays import Floats
from perenne.formats.insurer.assets.holding_columns import EQUITY_CATEGORIES
from perenne.formats.insurer.shock_sets import ASSET_RISKS
from perenne.portfolio.assets.exposures import RISK_CLASS
from perenne.solvency.risks.scenarios import SCHEMA, Shock, equity_type
from perenne.solvency.rules.formulas import adjustment_weight
from perenne.solvency.rules.regime import Regime
from perenne.solvency.shock_sets.selections import narrowest_changes

col = pl.col
_RISK = col("risk")
SCENARIO = (
    pl.when(_RISK == "mortality")
    .then(
        pl.when(col("size").sum().over("shock", "risk") < 0)
        .then(pl.lit("longevity"))
        .otherwise(_RISK)
    )
    .when(_RISK == "lapse")
    .then(pl.when(col("size") < 0).then(pl.lit("lapse_down")).otherwise(pl.lit("lapse_up")))
    .otherwise(
        _RISK.replace(
            {
                "mass_lapse": "lapse_mass",
                "expense_inflation": "expense",
                "spread_widening": "spread",
            }
        )
    )
    .alias("scenario")
)
"""The regulatory scenario that a row bears on."""


def recalibrated(
    shocks: Sequence[Shock],
    rows: pl.DataFrame,
    exposures: pl.DataFrame,
    adjustment: float,
    regime: Regime,
) -> Iterator[Shock]:
    """Those of the regulatory `shocks` that the rows change.

    A holding or a contract that no row meets keeps its regulatory size. The symmetric
    `adjustment` is still added to an equity shock that replaces the regulatory one.
    """
    scenarios = exposures.select(
        pl.when(RISK_CLASS == "equity")
        .then(col("category").replace({c: f"equity_{equity_type(c)}" for c in EQUITY_CATEGORIES}))
        .otherwise(col("asset_class").replace("bond", "spread"))
    )[:, 0].to_numpy()
    replaced = -narrowest_changes(rows.filter(effect="replace"), exposures)
    is_equity = exposures.select(RISK_CLASS == "equity")[:, 0]
    for category in exposures.filter(is_equity)["category"].unique():
        here = (exposures["category"] == category) & is_equity
        replaced[here.to_numpy()] += adjustment_weight(category, regime) * adjustment
    added, met = np.zeros(exposures.height), ~np.isnan(replaced)
    for part in rows.filter(effect="add").partition_by("shock"):
        changes = narrowest_changes(part, exposures)
        added, met = added - np.nan_to_num(changes), met | ~np.isnan(changes)
    on_contracts = rows.filter(~_RISK.is_in(ASSET_RISKS)).with_columns(SCENARIO)
    for shock in shocks:
        if (here := met & (scenarios == shock.name)).any():
            falls = falls_under(shock, exposures)
            new = np.clip(np.where(np.isnan(replaced), falls, replaced) + added, 0.0, 1.0)
            yield _with_falls(shock, np.where(here, new, falls), exposures)
        elif len(shock.rows) and len(own := on_contracts.filter(scenario=shock.name)):
            yield _with_rows(shock, own)


def falls_under(shock: Shock, exposures: pl.DataFrame) -> Floats:
    """The share of its value that each exposure loses in a scenario on assets."""
    return -np.nan_to_num(narrowest_changes(shock.rows, exposures))


def _with_falls(shock: Shock, falls: Floats, exposures: pl.DataFrame) -> Shock:
    rows = [
        (shock.name, "assets", "exposure_id", key, -fall, None, False)
        for key, fall in zip(exposures["exposure_id"], falls.tolist(), strict=True)
        if fall
    ]
    rows += shock.rows.filter(risk="hedge").rows()
    return replace(shock, rows=pl.DataFrame(rows, schema=SCHEMA, orient="row"))


def _with_rows(shock: Shock, own: pl.DataFrame) -> Shock:
    """The regulation still says which contracts are shocked, and by default the limit."""
    first = shock.rows.row(0, named=True)
    own = own.with_columns(
        col("limit").fill_null(pl.lit(first["limit"], pl.Float64)),
        shock=pl.lit(shock.name),
        adverse_only=first["adverse_only"],
    ).select(SCHEMA.names())
    kept = shock.rows.join(own, ["risk", "selector", "key"], "anti", nulls_equal=True)
    if shock.name == "disability" and own["selector"].has_nulls():
        kept = kept.clear()
    return replace(shock, rows=pl.concat([kept, own]))
