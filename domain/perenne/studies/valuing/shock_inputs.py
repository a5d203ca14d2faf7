"""The inputs through which a study takes shock sets."""

from collections.abc import Mapping

import polars as pl

from perenne.climate.published import SHOCK_SET
from perenne.climate.sector_shocks import on_held_sectors
from perenne.datasets import Dataset
from perenne.solvency.impacts import Plan
from perenne.studies.core.kinds import Input

SHOCK_INPUTS = dict.fromkeys(("shocks", "shocks_2", "shocks_3"), Input(SHOCK_SET, required=False))


def shock_sets_in(inputs: Mapping[str, Dataset]) -> list[Dataset]:
    return [inputs[role] for role in SHOCK_INPUTS if role in inputs]


def for_holdings(planned: Plan, exposures: pl.DataFrame) -> Plan:
    """The plan with its sector rows restated in the NACE codes that the holdings use."""

    def held(rows: pl.DataFrame) -> pl.Series:
        on_equities = (rows.filter(selector="sector")["risk"] == "equity").all()
        lines = exposures.filter(asset_class="equity") if on_equities else exposures
        return lines["sector"].drop_nulls()

    def restated(shocks: Mapping[str, pl.DataFrame]) -> dict[str, pl.DataFrame]:
        return {name: on_held_sectors(rows, held(rows)) for name, rows in shocks.items()}

    return Plan(restated(planned.shocks), restated(planned.cases), planned.warnings)
