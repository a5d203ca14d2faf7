"""Runs side by side, and what differs in their inputs."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import msgspec
import polars as pl

from perenne.datasets import ROW, Dataset
from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_db.access import Actor
from perenne_db.contents import datasets, results, runs
from perenne_db.contents.versions import Version, VersionDetail, find, get_version
from perenne_db.errors import NotFound
from perenne_db.privacy import contracts
from perenne_db.storage.files import Files
from perenne_db.storage.parquet import scan_table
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
    differences = list(differing(settings))
    for role, versions in aligned([run.inputs for run in found]):
        differences += version_differences(store, actor, role, versions)
    tables = []
    for name, listed in aligned([run.tables for run in found]):
        counts = [table and table.row_count for table in listed]
        identical = len(set(counts)) == 1 and _identical(store, actor, chosen, name, counts[0])
        tables.append(TableRow(name, counts, identical))
    return Comparison(list(chosen), metric_rows(found), differences, tables)


def metric_rows(found: Sequence[runs.RunDetail]) -> list[MetricRow]:
    rows = []
    for name, values in aligned([run.metrics for run in found]):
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


def _details(store: Store, actor: Actor, chosen: Sequence[str]) -> list[runs.RunDetail]:
    if not 2 <= len(chosen) <= MOST_RUNS:
        raise InputError(Fault("runs", Message("compare from 2 to {most} runs", most=MOST_RUNS)))
    found = [runs.get_run(store, actor, run) for run in chosen]
    for run in found:
        runs.require_result(run.run, run.status)
    return found


def aligned(mappings: Sequence[Mapping[str, Any]]) -> Iterator[tuple[str, list[Any]]]:
    for key in dict.fromkeys(key for mapping in mappings for key in mapping):
        yield key, [mapping.get(key) for mapping in mappings]


def differing(mappings: Sequence[Mapping[str, Any]]) -> Iterator[Difference]:
    for key, values in aligned(mappings):
        if any(value != values[0] for value in values):
            yield Difference(key, values)


def version_differences(
    store: Store, actor: Actor, role: str, held: Sequence[Version | None]
) -> list[Difference]:
    """The versions that a role took and, where the actor may see it, what differs in them."""
    if len({version and version.digest for version in held}) == 1:
        return []
    found = [Difference(f"inputs.{role}", [version and version.reference for version in held])]
    details = [get_version(store, actor, v.reference, v.entity) for v in held if v]
    if len(details) < len(held) or not all(_is_open(actor, each) for each in details):
        return found
    if all(each.row_count <= _SMALL_TABLE for each in details):
        loaded = [datasets.load(store, actor, v.reference, v.entity).dataset for v in details]
        return found + input_differences(role, loaded)
    summaries = [_summary(role, v.document, _stored_totals(store, actor, v)) for v in details]
    return found + list(differing(summaries))


def _is_open(actor: Actor, version: VersionDetail) -> bool:
    """Whether its cells and totals may be shown, and are still those that the run used."""
    allowed = contracts.seen_by(actor) or not contracts.among(version.column_types)
    return allowed and not version.erasures


def _stored_totals(store: Store, actor: Actor, version: Version) -> dict[str, Any]:
    with store.reading() as connection:
        row = find(connection, version.entity, version.reference)
    file = contracts.open_version(store, actor, row)
    return _file_totals(store.files, file) if file else _totals(pl.DataFrame())


@lru_cache(maxsize=64)
def _file_totals(files: Files, digest: str) -> dict[str, Any]:
    """A file never changes, so its figures are decoded once, and its other columns never."""
    rows = scan_table(files.get(digest))
    figures = rows.select(pl.selectors.float()).collect().rechunk()
    return _totals(figures) | {"row_count": rows.select(pl.len()).collect().item()}


def input_differences(role: str, held: list[Dataset]) -> list[Difference]:
    """Each key of a document. For a table, its totals, and its cells if few of them differ."""
    summaries = [_summary(role, d.document, _totals(d.table)) for d in held]
    found = list(differing(summaries))
    if len({d.table.height for d in held}) == 1 and held[0].table.height <= _SMALL_TABLE:
        rows = [{role: d.table.drop(ROW, strict=False).to_dicts() or None} for d in held]
        cells = list(differing([dict(datasets.flattened(table)) for table in rows]))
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


def _summary(role: str, document: Mapping[str, Any], totals: Mapping[str, Any]) -> dict[str, Any]:
    return dict(datasets.flattened({**document, **totals}, f"{role}."))


def _totals(table: pl.DataFrame) -> dict[str, Any]:
    sums = {f"sum({c.name})": c.sum() for c in table.iter_columns() if c.dtype.is_float()}
    return {"row_count": table.height} | sums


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
