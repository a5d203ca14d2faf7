"""The SCR under recalibrated shocks, beside the regulatory one at each date."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from perenne.company.sectors import for_holdings
from perenne.company.stress.costs import recalibrations
from perenne.company.value import Position
from perenne.results import no_progress
from perenne.solvency.shock_sets.impacts import Plan

TABLE = "orsa_recalibrated_scr"
TABLES = {
    TABLE: "With recalibrating shocks: the main case's SCR, own funds and ratio under each, beside "
    "the regulatory ones, by pathway and year"
}


@dataclass(frozen=True, eq=False)
class Recalibrations:
    plan: Plan
    sector_map: Mapping[str, str]

    def at(self, position: Position) -> list[dict[str, Any]]:
        """The rows of a valuation's `shock_impacts`, as plain JSON values."""
        stressed = position.stressed
        planned = for_holdings(self.plan, stressed.scenarios.exposures, self.sector_map)
        impacts = recalibrations(stressed, planned, no_progress).tables["shock_impacts"]
        return impacts.drop("combines").to_dicts()


def tables(dates: Iterable[tuple[str, int, Mapping[str, Any]]]) -> dict[str, pl.DataFrame]:
    """From each date's pathway, its year, and what was found there."""
    rows = [
        {"pathway": pathway, "year": year} | row
        for pathway, year, found in dates
        for row in found.get("recalibrated", ())
    ]
    return {TABLE: pl.DataFrame(rows, infer_schema_length=None)} if rows else {}
