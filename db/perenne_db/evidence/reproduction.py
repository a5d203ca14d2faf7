"""Whether a rerun matches its original, and where it does not."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import msgspec
import polars as pl

from perenne.findings import UNCODED
from perenne.results import Result
from perenne_db.contents import datasets
from perenne_db.contents.comparison import Difference, aligned, differing
from perenne_db.evidence.rounding import Scales


class Discrepancy(msgspec.Struct, frozen=True):
    """One thing that a rerun gave otherwise. For a column, the two values furthest apart."""

    what: str
    original: Any
    rerun: Any
    relative_gap: float | None = None
    rounding: bool = False


class Reproduction(msgspec.Struct, frozen=True):
    """`identical` is to the last digit; `reproduced` allows for rounding.

    `machine` is what differs in the processor and the libraries, from the original to the rerun.
    """

    run: str
    original: str
    reproduced: bool
    identical: bool
    same_engine: bool
    differences: list[Discrepancy]
    machine: list[Difference] = []


def compare_rerun(
    original: str,
    before: Result,
    run: str,
    after: Result,
    same_engine: bool,
    machines: Sequence[Mapping[str, str]] = (),
    scales: Scales | None = None,
) -> Reproduction:
    scales = scales or Scales.of(before)
    found = [
        *_value_gaps("metric", before.metrics, after.metrics, scales),
        *_value_gaps("check", _check_values(before), _check_values(after), scales),
        *_finding_gaps(before, after, same_engine),
        *_table_gaps("table", before.tables, after.tables, scales),
        *_table_gaps("dataset", _dataset_tables(before), _dataset_tables(after), scales),
        *_value_gaps("dataset", _document_values(before), _document_values(after), scales),
    ]
    found = [
        msgspec.structs.replace(gap, rounding=scales.is_rounding(gap.what, gap.relative_gap))
        for gap in found
    ]
    close, machine = all(gap.rounding for gap in found), list(differing(machines))
    return Reproduction(run, original, close, not found, same_engine, found, machine)


def _check_values(result: Result) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for position, check in enumerate(result.checks, start=1):
        name = f"{check.name} ({position})" if check.name in values else check.name
        values[name] = "passed" if check.passed else "failed"
        values |= {f"{name}.{key}": figure for key, figure in check.figures.items()}
    return values


def _dataset_tables(result: Result) -> dict[str, pl.DataFrame]:
    return {role: dataset.table for role, dataset in result.datasets.items()}


def _document_values(result: Result) -> dict[str, Any]:
    return dict(datasets.flattened({role: d.document for role, d in result.datasets.items()}))


def _finding_gaps(before: Result, after: Result, same_engine: bool) -> Iterator[Discrepancy]:
    """Another engine may word a finding otherwise, so only its code and severity must agree.

    Version 0.1.0 gave none a code, which leaves nothing to compare.
    """
    if same_engine:
        old, new = ({found.message: "given" for found in of.findings} for of in (before, after))
        yield from _value_gaps("warning", old, new)
    elif any(found.code != UNCODED for found in before.findings):
        had, has = ({f.code: f.severity for f in reversed(of.findings)} for of in (before, after))
        yield from _value_gaps("finding", had, has)


def _value_gaps(
    what: str, before: Mapping[str, Any], after: Mapping[str, Any], scales: Scales | None = None
) -> Iterator[Discrepancy]:
    for difference in differing([before, after]):
        old, new = difference.values
        figures = isinstance(old, float) and isinstance(new, float)
        gap = scales.gap(difference.key, old, new) if scales and figures else None
        yield Discrepancy(f"{what} {difference.key}", old, new, gap)


def _table_gaps(
    what: str, before: Mapping[str, pl.DataFrame], after: Mapping[str, pl.DataFrame], scales: Scales
) -> Iterator[Discrepancy]:
    for name, (old, new) in aligned([before, after]):
        shapes = [
            None if t is None else f"{t.height} rows of {', '.join(t.columns)}" for t in (old, new)
        ]
        if shapes[0] != shapes[1]:
            yield Discrepancy(f"{what} {name}", shapes[0], shapes[1])
            continue
        for column in old.columns:
            if not old[column].equals(new[column]):
                yield _column_gap(f"{what} {name}.{column}", old[column], new[column], scales)


def _column_gap(what: str, old: pl.Series, new: pl.Series, scales: Scales) -> Discrepancy:
    if old.dtype.is_float() and new.dtype.is_float():
        gaps = scales.gaps(old, new)
        if gaps.is_finite().fill_null(False).all():
            row = gaps.arg_max() or 0
            return Discrepancy(f"{what}, row {row + 1}", old[row], new[row], gaps[row])
    pairs = enumerate(zip(old.to_list(), new.to_list(), strict=True), start=1)
    row, (first, second) = next(
        (p for p in pairs if repr(p[1][0]) != repr(p[1][1])), (1, (old.dtype, new.dtype))
    )
    return Discrepancy(f"{what}, row {row}", str(first), str(second))
