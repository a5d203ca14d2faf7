"""The inputs through which a study takes shock sets."""

from collections.abc import Mapping

import polars as pl

from perenne.climate.published import SHOCK_SET
from perenne.climate.sector_shocks import on_held_sectors, unreached_warnings
from perenne.datasets import Dataset
from perenne.solvency.impacts import Plan
from perenne.studies.core.kinds import Input

SHOCK_INPUTS = dict.fromkeys(("shocks", "shocks_2", "shocks_3"), Input(SHOCK_SET, required=False))


def shock_sets_in(inputs: Mapping[str, Dataset]) -> list[Dataset]:
    return [inputs[role] for role in SHOCK_INPUTS if role in inputs]


def on_holdings(
    name: str, rows: pl.DataFrame, exposures: pl.DataFrame, sector_map: Mapping[str, str] | None
) -> tuple[pl.DataFrame, list[str]]:
    """One shock with its sector rows restated in the holdings' own codes, and what it misses."""
    on_equities = (rows.filter(selector="sector")["risk"] == "equity").all()
    lines = exposures.filter(asset_class="equity") if on_equities else exposures
    held = lines["sector"].drop_nulls()
    missed = list(unreached_warnings(name, rows, held, sector_map))
    return on_held_sectors(rows, held, sector_map), missed


def for_holdings(
    planned: Plan, exposures: pl.DataFrame, sector_map: Mapping[str, str] | None = None
) -> Plan:
    """Likewise for every shock and case of a plan."""
    found = {
        name: on_holdings(name, rows, exposures, sector_map)
        for name, rows in (planned.shocks | planned.cases).items()
    }
    shocks, cases = ({n: found[n][0] for n in names} for names in (planned.shocks, planned.cases))
    return Plan(shocks, cases, planned.warnings + [w for name in shocks for w in found[name][1]])
