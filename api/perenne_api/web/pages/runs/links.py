"""Where a run's figures and cells lead."""

from typing import Any

from perenne.solvency.valued_fund import SEGMENTS
from perenne_api.reports.page import Link
from perenne_api.reports.words.labels import label
from perenne_api.web.addresses import address
from perenne_db.contents.runs import RunDetail

_TRACED = {"solvency_ratio": (), "own_funds": ("own_funds",), "scr": ("scr",), "bscr": ("bscr",)}


def of_metric(run: RunDetail, name: str) -> str:
    """The way down from a figure, or else straight to its inputs."""
    if "scr_tree" in run.tables and name in _TRACED:
        return address("runs", run.run, "trace", *_TRACED[name])
    return address("runs", run.run, "inputs", figure=name)


def links_of(run: RunDetail, risks: frozenset[str] = frozenset()) -> Link:
    """`risks` are the risks and shocks that have a page."""

    def link(key: str, value: Any) -> str | None:
        if key == "figure" and not isinstance(value, str):  # a table may have such a column too
            equal = [name for name, held in run.metrics.items() if held == value.value]
            named = [name for name in equal if label(name) == value.label]
            if named or (len(equal) == 1 and value.value):
                return of_metric(run, (named or equal)[0])
            return address("runs", run.run, "inputs")
        if not isinstance(value, str):
            return None
        if key in ("risk", "shock") and value in risks:
            return address("runs", run.run, "trace", value)
        if key == "holding_id" and "shock_holdings" in run.tables:
            return address("runs", run.run, "holding", id=value)
        if key == "policy_id" and "policy_values" in run.tables:
            return address("runs", run.run, "contract", id=value)
        if key == "segment" and "policy_values" in run.tables and value in SEGMENTS:
            return address("runs", run.run, "contracts", segment=value)
        return None

    return link
