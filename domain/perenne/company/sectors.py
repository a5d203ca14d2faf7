"""The sectors of a shock set or a scenario set, in the codes of the company's holdings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import polars as pl

from perenne.climate.sector_shocks import on_held_sectors, unreached_warnings
from perenne.climate.sectors import group_of
from perenne.company.company import Company
from perenne.datasets import Dataset
from perenne.findings import Finding, in_order
from perenne.formats.insurer.assets.holding_columns import IS_SHARE
from perenne.market.scenarios.scenario_set import ScenarioSet
from perenne.solvency.shock_sets.impacts import ImpactSettings, Plan, plan
from perenne.solvency.shock_sets.selections import unmatched_warnings


def with_held_sectors(scenarios: ScenarioSet, company: Company) -> ScenarioSet:
    """A sector that is held takes the path of the group that it falls in."""
    if not (paths := scenarios.sectors):
        return scenarios
    shares = company.holdings.filter(IS_SHARE)
    labels = shares["sector"].drop_nulls().unique().sort()
    found = {label: paths[group] for label in labels if (group := group_of(label, paths))}
    return replace(scenarios, sectors={**paths, **found})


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


def event_names(shocks: Dataset) -> list[str]:
    """Those of a set's shocks that are no recalibration, in order."""
    return shocks.table.filter(pl.col("effect").is_null())["shock"].unique().sort().to_list()


def events_in(
    sets: Sequence[Dataset], exposures: pl.DataFrame, sector_map: Mapping[str, str]
) -> tuple[dict[str, pl.DataFrame], list[Finding]]:
    """The rows of each event by name, and what they miss. Recalibrations are no events."""
    events, findings = {}, list[str]()
    every = plan(sets, ImpactSettings())
    for name, given in every.shocks.items():
        if name not in every.cases:
            events[name], missed = on_holdings(name, given, exposures, sector_map)
            findings += [*missed, *unmatched_warnings(name, events[name], exposures)]
    if others := [name for name in every.shocks if name not in events]:
        left_out = Finding(
            "recalibrations_are_no_events",
            "note",
            "These shocks resize the SCR's scenarios, which only a valuation does, and are left "
            "out: {names}.",
            about="inputs.shocks",
            names=others,
        )
        findings.append(left_out)
    return events, in_order(findings)
