"""What a run has to say, kept with its codes and figures so that it is worded when it is read.

The sealed column `faults` of a run holds the faults that stopped it or, if it succeeded, its
findings. Verification, packs and backups thereby cover both. `warnings` holds the findings' English
sentences, and is all that version 0.1.0 wrote.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import sqlalchemy as sa

from perenne.errors import Fault, fault_from
from perenne.findings import Finding, finding_from, in_order
from perenne_db import schema

_runs = schema.runs.c
SQL_QUERY: sa.Select[Any] = sa.select(*_runs["id", "status", "faults", "warnings"]).where(
    _runs.status == "succeeded"
)
_NAMES = ("run", "position", "code", "severity", "about", "message", "figures")
SQL_COLUMNS: Any = sa.select(
    *(sa.column(name, sa.Integer if name == "position" else sa.Text) for name in _NAMES)
)


def to_columns(findings: list[Finding]) -> dict[str, Any]:
    return {
        "warnings": [finding.message for finding in findings],
        "faults": [finding.to_record() for finding in findings] or None,
    }


def findings_in(run: Mapping[Any, Any]) -> list[Finding]:
    """From a run's row or its sealed outcome. Warnings that have no record are notes."""
    if run["status"] == "succeeded" and run["faults"]:
        return [finding_from(record) for record in run["faults"]]
    return in_order(run["warnings"] or ())


def faults_in(run: Mapping[Any, Any]) -> list[Fault]:
    return [] if run["status"] == "succeeded" else list(map(fault_from, run["faults"] or ()))


def sql_rows(runs: Iterable[Any]) -> Iterator[tuple[Any, ...]]:
    """From rows of `SQL_QUERY` to those of `SQL_COLUMNS`."""
    for run in runs:
        for position, found in enumerate(findings_in(run._mapping), start=1):
            figures = json.dumps(found.figures, ensure_ascii=False)
            yield run.id, position, found.code, found.severity, found.about, found.message, figures
