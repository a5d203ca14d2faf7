"""The main case under its capital policy, in tables that stand beside those without it."""

from collections.abc import Sequence

import polars as pl

from perenne.orsa import bridge
from perenne.orsa.results import tables
from perenne.orsa.results.limits import against_limits
from perenne.orsa.results.tables import Date
from perenne.orsa.settings import Limits
from perenne.results import Result

TABLES = {
    "managed_path": "With a capital policy: solvency_path once it is followed, in every year",
    "managed_actions": "What it does in each year, and the recovery rule that asks for it",
    "managed_accounts": "The statutory accounts once it is followed",
    "managed_bridge": "What then moves own funds",
    "managed_limits": "The limits of the risk appetite then",
}


def with_bridge(dates: Sequence[Date], table: str) -> Result:
    pathways = dict.fromkeys(date.pathway for date in dates)
    paths = {p: [(d.year, d.found) for d in dates if d.pathway == p] for p in pathways}
    return bridge.bridge(paths, table)


def actions_of(dates: Sequence[Date]) -> pl.DataFrame:
    last = {date.pathway: date.found for date in dates}
    schema = {"pathway": pl.String, "year": pl.Int64, "action": pl.String, "rule": pl.Int64}
    actions = [
        (pathway, year, action, rule or None, size)
        for pathway, found in last.items()
        for year, action, rule, size in found["actions"]
    ]
    return pl.DataFrame(actions, schema | {"size": pl.Float64}, orient="row")


def managed(dates: Sequence[Date], appetite: Limits) -> Result:
    path = tables.solvency_path(dates)
    limits = against_limits(path, appetite)
    found = {
        "managed_path": path,
        "managed_actions": actions_of(dates),
        "managed_accounts": tables.accounts(dates, dates[0].year)["orsa_accounts"],
        "managed_limits": limits.tables["orsa_limits"],
    }
    metrics = {f"{name}_with_actions": value for name, value in limits.metrics.items()}
    return Result(metrics, found) | with_bridge(dates, "managed_bridge")
