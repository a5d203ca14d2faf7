"""Some paths in full, in the ORSA's own tables: the central one, the worst and those asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from perenne.findings import finding_from
from perenne.orsa.results import climate, managed
from perenne.orsa.results import tables as orsa_tables
from perenne.orsa.results.limits import against_limits
from perenne.orsa.results.tables import Date
from perenne.orsa.results.verdicts import later_verdicts
from perenne.orsa.settings import Limits
from perenne.orsa.stochastic import deviations
from perenne.orsa.stochastic.paths import CENTRAL, SOLVENCY, Found, Simulation
from perenne.orsa.stochastic.run import ROUNDING, Outcome
from perenne.results import Check, Result, gap_check

TABLES = {
    "replayed_figures": "Every figure of each replayed path at each date; path 0 is central",
    "replayed_accounts": "The statutory accounts of each replayed path",
    "replayed_bridge": "What moves own funds on each replayed path",
    "replayed_actions": "What the capital policy does on each replayed path",
    "replayed_markets": "The returns, rates, spreads, lapses and mortality of each replayed path",
    "central_limits": "Each limit of the risk appetite on the central path, with its first breach",
}


def replays(simulation: Simulation, outcome: Outcome, limits: Limits) -> Result:
    first, name = simulation.start.company.date.year, simulation.pathway.name
    dates = [
        Date(simulation.case.name, str(number), year, found)
        for number, later in outcome.replays.items()
        for year, found in zip(
            (first, *simulation.years), (simulation.opening, *later), strict=True
        )
    ]
    bridge = managed.with_bridge(dates, "replayed_bridge")
    tables = {
        "replayed_figures": orsa_tables.figures(dates).drop(orsa_tables.CASE),
        "replayed_accounts": orsa_tables.accounts(dates, first)["orsa_accounts"],
        **bridge.tables,
        "replayed_actions": managed.actions_of(dates),
        "replayed_markets": pl.concat(_markets(simulation, n) for n in outcome.replays),
    }
    path = pl.col("pathway").cast(pl.Int64).alias("path")
    tables = {key: table.select(path, pl.exclude("pathway")) for key, table in tables.items()}

    # A breach on a path that was chosen for being bad is no finding about the insurer.
    central = [date._replace(pathway=name) for date in dates if date.pathway == str(CENTRAL)]
    others = [
        date._replace(pathway=f"{name} #{date.pathway}", found={**date.found, "findings": []})
        for date in dates
        if date.pathway != str(CENTRAL) and date.year != first
    ]
    known = [finding_from(record) for record in simulation.opening["findings"]]
    appetite = against_limits(orsa_tables.solvency_path(central), limits)
    tables["central_limits"] = appetite.tables["orsa_limits"]
    metrics: dict[str, float] = {"worst_path": list(outcome.replays)[1]}
    checks = [*bridge.checks, _same_again(outcome, simulation.opening["metrics"])]
    verdicts = later_verdicts([*central[1:], *others], known)
    return Result(metrics, tables, checks, appetite.findings) | verdicts


def _markets(simulation: Simulation, number: int) -> pl.DataFrame:
    years, first = simulation.length, simulation.start.company.date.year
    moves = simulation.deviations(number, years)
    pathway = replace(deviations.moved(simulation.pathway, moves, years), name=str(number))
    lapses = {
        "pathway": pathway.name,
        "variable": "lapses",
        "key": "",
        "year": np.arange(first + 1, first + years + 1),
        "value": np.expm1(moves.get("lapses", np.zeros(years))),
    }
    return pl.concat([climate.applied([pathway], first), pl.DataFrame(lapses)])


def _same_again(outcome: Outcome, opening: Mapping[str, float]) -> Check:
    def amounts(dates: Sequence[Found]) -> list[list[float]]:
        return [[found["metrics"][name] for name in SOLVENCY[:2]] for found in dates]

    gap = max(
        float(np.abs(outcome.figures[number - 1, :, :2] - amounts(dates)).max())
        for number, dates in outcome.replays.items()
        if CENTRAL < number <= len(outcome.figures)
    ) / max(1.0, opening["assets"])
    return gap_check("replay_equals_path", gap, ROUNDING)
