"""Runs side by side, what differs in their inputs, and whether a rerun matches its original."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import msgspec
import polars as pl

from perenne.datasets import ROW, Dataset
from perenne.errors import Fault, InputError
from perenne.findings import UNCODED
from perenne.messages import Message
from perenne.results import Result
from perenne_db.access import Actor
from perenne_db.contents import datasets, results, runs
from perenne_db.contents.versions import Version, get_version
from perenne_db.errors import NotFound
from perenne_db.evidence.rounding import Scales
from perenne_db.privacy import contracts
from perenne_db.store import Store

MOST_RUNS = 10
_SMALL_TABLE, _LARGE_TABLE = 500, 100_000
_MOST_CELLS = 50


class MetricRow(msgspec.Struct, frozen=True):
    """A metric in each run, and its change from the first run. Null where a run lacks it."""

    name: str
    values: list[float | None]
    changes: list[float | None]


class Difference(msgspec.Struct, frozen=True):
    """A setting, an input or one of its values, in each run. Null where a run lacks it."""

    key: str
    values: list[Any]


class TableRow(msgspec.Struct, frozen=True):
    """A table's size in each run, and whether it is the same in all."""

    name: str
    row_counts: list[int | None]
    identical: bool


class Comparison(msgspec.Struct, frozen=True):
    """Every list of values follows the order of `runs`."""

    runs: list[str]
    metrics: list[MetricRow]
    differences: list[Difference]
    tables: list[TableRow]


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


def compare(store: Store, actor: Actor, chosen: Sequence[str]) -> Comparison:
    found = _details(store, actor, chosen)
    settings = [
        {
            key: value
            for key, value in datasets.flattened(run.study)
            if key.split(".")[0] != "inputs"
        }
        | {"source_hash": run.source_hash}
        for run in found
    ]
    differences = list(_differing(settings))
    for role, versions in _aligned([run.inputs for run in found]):
        if len({version and version.digest for version in versions}) > 1:
            differences.append(Difference(f"inputs.{role}", [v and v.reference for v in versions]))
            if all(versions) and all(is_open(store, actor, v) for v in versions):
                held = [
                    datasets.load(store, actor, v.reference, v.entity).dataset for v in versions
                ]
                differences += input_differences(role, held)
    tables = []
    for name, listed in _aligned([run.tables for run in found]):
        counts = [table and table.row_count for table in listed]
        identical = len(set(counts)) == 1 and _identical(store, actor, chosen, name, counts[0])
        tables.append(TableRow(name, counts, identical))
    return Comparison(list(chosen), metric_rows(found), differences, tables)


def metric_rows(found: Sequence[runs.RunDetail]) -> list[MetricRow]:
    rows = []
    for name, values in _aligned([run.metrics for run in found]):
        changes = [None if None in (value, values[0]) else value - values[0] for value in values]
        rows.append(MetricRow(name, values, changes))
    return rows


def side_by_side(store: Store, actor: Actor, chosen: Sequence[str], name: str) -> pl.DataFrame:
    """One table of several runs, with a column `COLUMN:RUN` for each figure of each.

    Rows are matched on the fewest leading columns that tell them apart, up to the first figure;
    rows that those leave alike are matched in order.
    """
    holders = [run.run for run in _details(store, actor, chosen) if name in run.tables]
    if not holders:
        raise NotFound(Message("none of these runs has a table {name}", name=name))
    tables = {
        run: results.load_table(store, actor, run, name).cast({pl.selectors.enum(): pl.String})
        for run in holders
    }
    keys = _keys(list(tables.values()))
    position = pl.int_range(pl.len())
    joined = None
    for run, table in tables.items():
        renamed = table.rename({c: f"{c}:{run}" for c in table.columns if c not in keys})
        part = renamed.with_columns((position.over(keys) if keys else position).alias(":"))
        joined = (
            part
            if joined is None
            else joined.join(
                part,
                on=[*keys, ":"],
                how="full",
                coalesce=True,
                nulls_equal=True,
                maintain_order="left_right",
            )
        )
    assert joined is not None
    figures = dict.fromkeys(c for table in tables.values() for c in table.columns if c not in keys)
    paired = [f"{c}:{run}" for c in figures for run, table in tables.items() if c in table.columns]
    return joined.select(joined[column] for column in (*keys, *paired))


def reproduction(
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
    close, machine = all(gap.rounding for gap in found), list(_differing(machines))
    return Reproduction(run, original, close, not found, same_engine, found, machine)


def is_open(store: Store, actor: Actor, version: Version) -> bool:
    """Whether its cells and totals may be shown, and are still those that the run used."""
    held = get_version(store, actor, version.reference, version.entity)
    allowed = contracts.seen_by(actor) or not contracts.among(held.column_types)
    return allowed and not held.erasures


def _details(store: Store, actor: Actor, chosen: Sequence[str]) -> list[runs.RunDetail]:
    if not 2 <= len(chosen) <= MOST_RUNS:
        raise InputError(Fault("runs", Message("compare from 2 to {most} runs", most=MOST_RUNS)))
    found = [runs.get_run(store, actor, run) for run in chosen]
    for run in found:
        runs.require_result(run.run, run.status)
    return found


def _aligned(mappings: Sequence[Mapping[str, Any]]) -> Iterator[tuple[str, list[Any]]]:
    for key in dict.fromkeys(key for mapping in mappings for key in mapping):
        yield key, [mapping.get(key) for mapping in mappings]


def _differing(mappings: Sequence[Mapping[str, Any]]) -> Iterator[Difference]:
    for key, values in _aligned(mappings):
        if any(value != values[0] for value in values):
            yield Difference(key, values)


def input_differences(role: str, held: list[Dataset]) -> list[Difference]:
    """Each key of a document. For a table, its totals, and its cells if few of them differ."""
    summaries = [dict(datasets.flattened(d.document, f"{role}.")) | _totals(role, d) for d in held]
    found = list(_differing(summaries))
    if len({d.table.height for d in held}) == 1 and held[0].table.height <= _SMALL_TABLE:
        rows = [{role: d.table.drop(ROW, strict=False).to_dicts() or None} for d in held]
        cells = list(_differing([dict(datasets.flattened(table)) for table in rows]))
        found += cells if len(cells) <= _MOST_CELLS else []
    return found


def changed_rows(before: Dataset, after: Dataset) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rows that only `before` has, and those that only `after` has, wherever they stand."""
    old, new = (d.table.cast({pl.selectors.enum(): pl.String}) for d in (before, after))
    shared = [name for name, dtype in old.schema.items() if new.schema.get(name) == dtype]
    keys = [name for name in shared if name != ROW]
    if not keys:
        return old, new
    gone, come = (
        one.join(other, on=keys, how="anti", nulls_equal=True, maintain_order="left")
        for one, other in ((old, new), (new, old))
    )
    return gone, come


def _totals(role: str, dataset: Dataset) -> dict[str, Any]:
    table = dataset.table.drop(ROW, strict=False)
    sums = {f"{role}.sum({c.name})": c.sum() for c in table.iter_columns() if c.dtype.is_float()}
    return {f"{role}.row_count": table.height} | sums


def _identical(store: Store, actor: Actor, chosen: Sequence[str], name: str, height: int) -> bool:
    tables = [results.scan_unseen(store, actor, run, name) for run in chosen]

    def alike(rows: int | None) -> bool:
        first, *others = (table.slice(0, rows).collect() for table in tables)
        return all(first.equals(other) for other in others)

    # Large tables that differ mostly do so from the start, and need not be read whole.
    return (height < _LARGE_TABLE or alike(_SMALL_TABLE)) and alike(None)


def _keys(tables: list[pl.DataFrame]) -> list[str]:
    keys: list[str] = []
    for name, dtype in tables[0].schema.items():
        shared = all(table.schema.get(name) == dtype for table in tables)
        # A first column of decimals, such as a maturity, is an axis rather than a figure.
        axis = name == tables[0].columns[0] and tables[0].width > 1
        if dtype.is_float() and not axis:
            break
        if shared and not dtype.is_nested():
            keys.append(name)
            if not any(table.select(keys).is_duplicated().any() for table in tables):
                break
    return keys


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
    for difference in _differing([before, after]):
        old, new = difference.values
        figures = isinstance(old, float) and isinstance(new, float)
        gap = scales.gap(difference.key, old, new) if scales and figures else None
        yield Discrepancy(f"{what} {difference.key}", old, new, gap)


def _table_gaps(
    what: str, before: Mapping[str, pl.DataFrame], after: Mapping[str, pl.DataFrame], scales: Scales
) -> Iterator[Discrepancy]:
    for name, (old, new) in _aligned([before, after]):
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
