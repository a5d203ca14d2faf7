"""Shocks that fall at the opening date, and the add-on to overall solvency needs that they give."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from msgspec.structs import replace

from perenne.climate.dividend_model import DividendSettings, sector_shocks
from perenne.climate.pathways.pathway import INDEX, Pathway, with_indices
from perenne.climate.sector_shocks import equity_rows, on_held_sectors, restated
from perenne.climate.sectors import acpr_sector
from perenne.company.stress import stress
from perenne.company.value import value
from perenne.datasets import Dataset
from perenne.errors import Fault, Faults
from perenne.messages import as_message
from perenne.orsa.climate.cases import Case
from perenne.orsa.stages import Stage
from perenne.solvency.shock_sets.selections import with_options

col = pl.col


def dividend_shocks(
    pairs: Sequence[tuple[Pathway, Pathway]], case: Case, settings: DividendSettings
) -> pl.DataFrame:
    """Each pair is the baseline and another pathway."""
    rates, faults = {}, Faults()
    for label, rate in settings.sector_discount_rates.items():
        try:
            rates[acpr_sector(label).code] = rate
        except ValueError as error:
            faults.add(
                Fault(
                    "study", as_message(error), None, "dividend_model.sector_discount_rates", label
                )
            )
    faults.raise_any()
    settings = replace(settings, sector_discount_rates=rates)
    rows = [
        (pathway.name, code, *found)
        for baseline, pathway in (with_indices(pair, case.index_weights) for pair in pairs)
        for code, found in sector_shocks(baseline, pathway, settings).items()
    ]
    schema = {
        "pathway": pl.String,
        "sector": pl.String,
        "shock": pl.Float64,
        "discount_rate": pl.Float64,
    }
    return pl.DataFrame(rows, schema=schema, orient="row")


def pathway_rows(case: Case, shocks: pl.DataFrame) -> list[pl.DataFrame]:
    """Each pathway's shock on this case's labels. Funds, unit-linked ones included, and equities
    with no sector take the index's, which comes first; a sector's row compounds with it."""
    found = []
    for (name,), part in shocks.partition_by("pathway", as_dict=True).items():
        sizes = dict(part["sector", "shock"].rows())
        own = {
            label: float(np.average([sizes[code] for code in weights], weights=[*weights.values()]))
            for label, weights in ((label, case.weights(label)) for label in case.members if label)
        }
        beyond = {label: (1 + size) / (1 + sizes[INDEX]) - 1 for label, size in own.items()}
        market = equity_rows(name, {"": sizes[INDEX]}).with_columns(selector=None, key=None)
        rows = pl.concat([market, equity_rows(name, beyond)], how="vertical_relaxed")
        found.append(rows.with_columns(limit=pl.lit(None, pl.Float64), adverse_only=False))
    return found


def supplied_rows(
    case: Case, sets: Sequence[Dataset], sector_map: Mapping[str, str]
) -> list[pl.DataFrame]:
    """The events of the study's shock sets. A merged sector takes its members' mean shock."""
    labels = {*case.inputs["assets"].table["sector"].drop_nulls(), *case.codes}

    def with_merged(sizes: dict[str, float]) -> dict[str, float]:
        return sizes | {
            label: float(
                np.average([sizes.get(name, 0.0) for name in values], weights=[*values.values()])
            )
            for label, values in case.members.items()
            if case.name.granularity != 22
        }

    return [
        restated(on_held_sectors(rows, labels, sector_map), with_merged)
        for dataset in sets
        for rows in with_options(dataset.table)
        .filter(col("effect").is_null())
        .partition_by("shock")
    ]


def add_ons(stage: Stage, shocks: list[pl.DataFrame]) -> list[dict[str, Any]]:
    """The fall in assets less the best estimate, on the same scenarios, before tax."""
    before = value(stage.company, stage.market)
    valued, base, found = before.valued, before.valued.base, []
    for rows in shocks:
        after = stress(stage.company, stage.market, rows, keeps_plan=True, before=before)
        shocked = value(*after, earlier=before).valued.base
        by_scenario = base.net_assets_by_scenario - shocked.net_assets_by_scenario
        found.append(
            {
                "shock": rows["shock"][0],
                "asset_loss": base.assets - shocked.assets,
                "net_assets": base.net_assets,
                "add_on": base.net_assets - shocked.net_assets,
                "add_on_se": float(valued.scenarios.standard_error(by_scenario)),
            }
        )
    return found
