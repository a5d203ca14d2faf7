"""What every study returns."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import polars as pl

from perenne.datasets import Dataset
from perenne.findings import Finding, in_order

Progress = Callable[[float, str], None]
"""Told the share of work done and the current stage. It cancels the study by raising."""


def no_progress(share: float, stage: str) -> None:
    """For callers that do not follow the work."""


def within(progress: Progress, start: float, end: float) -> Progress:
    """Report a part of the work, which goes from `start` to `end` of the whole."""
    return lambda share, stage: progress(start + share * (end - start), stage)


@dataclass(frozen=True)
class Check:
    """A test of a result, with the finite figures behind its verdict."""

    name: str
    passed: bool
    figures: Mapping[str, float] = field(default_factory=dict)


def gap_check(name: str, gap: float, limit: float) -> Check:
    """It passes if the gap, either way, is within the limit."""
    return Check(name, bool(abs(gap) <= limit), {"gap": float(gap), "limit": limit})


@dataclass(frozen=True)
class Result:
    """Named metrics and tables, checks, findings, and the datasets that the study produced.

    Metrics are finite. Each table is queried in SQL under its name, with a `run` column added, so
    one name has one set of columns in every kind of study.

    Findings are given as `warnings`. Both then list them, the gravest first: `warnings` is for
    programs that want English sentences.
    """

    metrics: dict[str, float] = field(default_factory=dict)
    tables: dict[str, pl.DataFrame] = field(default_factory=dict, repr=False)
    checks: list[Check] = field(default_factory=list)
    warnings: Sequence[str] = field(default_factory=list)
    datasets: dict[str, Dataset] = field(default_factory=dict)
    findings: list[Finding] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        findings = in_order(self.warnings)
        object.__setattr__(self, "findings", findings)
        object.__setattr__(self, "warnings", list(findings))

    def __or__(self, other: "Result") -> "Result":
        """Join two parts of one study's result."""
        return Result(
            self.metrics | other.metrics,
            self.tables | other.tables,
            self.checks + other.checks,
            [*self.findings, *other.findings],
            self.datasets | other.datasets,
        )


def typed_table(
    rows: Iterable[Sequence[Any]], columns: str, **types: type[pl.DataType]
) -> pl.DataFrame:
    """`columns` are names with spaces between them. Each holds amounts, unless `types` names it."""
    schema = {name: types.get(name, pl.Float64) for name in columns.split()}
    return pl.DataFrame(list(rows), schema, orient="row")


R = TypeVar("R", bound=Result)


def finished(result: R) -> R:
    """For callers outside the calculation: its warnings are of the plain type `str`.

    Until then they stay findings, so that a part's warnings can be passed on to the whole.
    """
    result = replace(result)
    object.__setattr__(result, "warnings", [finding.message for finding in result.findings])
    return result
