"""The tables that SQL offers, and where the rows that one user may see are found."""

import json
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import polars as pl
import sqlalchemy as sa

from perenne_db import runs, schema, versions
from perenne_db.access import Actor
from perenne_db.parquet import column_types
from perenne_db.sql import bundles
from perenne_db.store import Store


@dataclass(frozen=True)
class _Relational:
    """A table whose rows come from the database. `entity` says who may see each."""

    description: str
    query: sa.Select[Any]
    entity: sa.Column[Any]


class SqlTable(msgspec.Struct, frozen=True):
    """A table that a query may name."""

    name: str
    description: str
    column_types: dict[str, str]


_run, _version, _review = schema.runs.c, schema.dataset_versions.c, schema.reviews.c
_dataset = versions.reference_column.element.label("dataset")
_reviewed_entity = sa.func.coalesce(_run.entity, _version.entity)


def _lineage(description: str, links: sa.Table) -> _Relational:
    query = sa.select(links.c.run, links.c.role, _version.entity, _dataset, _version.kind)
    return _Relational(
        description, query.join_from(links, schema.dataset_versions), _version.entity
    )


_RELATIONAL = {
    "runs": _Relational(
        "Every run, finished or not",
        runs.summaries.add_columns(
            *_run["engine_version", "source_hash", "error"],
            *(sa.cast(column, sa.Text).label(column.name) for column in _run["warnings", "study"]),
        ),
        _run.entity,
    ),
    "metrics": _Relational(
        "Each run's named figures",
        sa.select(*schema.metrics.c["run", "name", "value"]).join(schema.runs),
        _run.entity,
    ),
    "checks": _Relational(
        "Each run's checks; figures is JSON",
        sa.select(
            *schema.checks.c["run", "name", "passed"],
            sa.cast(schema.checks.c.figures, sa.Text).label("figures"),
        ).join(schema.runs),
        _run.entity,
    ),
    "run_inputs": _lineage("The dataset versions that each run used", schema.run_inputs),
    "run_outputs": _lineage("The dataset versions that each run produced", schema.run_outputs),
    "datasets": _Relational(
        "Every dataset version",
        versions.summaries.with_only_columns(_dataset, *versions.summaries.selected_columns[2:]),
        _version.entity,
    ),
    "assumptions": _Relational(
        "Each value of each dataset's document, by dotted key",
        sa.select(
            _version.entity,
            _dataset,
            _version.kind,
            *schema.assumptions.c["key", "value", "number"],
        ).join_from(schema.assumptions, schema.dataset_versions),
        _version.entity,
    ),
    "reviews": _Relational(
        "Each step of the review of a run or a dataset version",
        sa.select(
            _reviewed_entity.label("entity"),
            _review.run,
            _dataset,
            *_review["state", "author", "comment"],
            _review.at.label("reviewed_at"),
        ).select_from(schema.reviews.outerjoin(schema.runs).outerjoin(schema.dataset_versions)),
        _reviewed_entity,  # type: ignore[arg-type]
    ),
}

SHOCK_SETS = "shock_sets"
STORE_TABLES = frozenset({*_RELATIONAL, SHOCK_SETS})
"""The names that no table of a result may take."""

_TEXT, _WHOLE, _NUMBER = pl.String(), pl.Int64(), pl.Float64()
_ALWAYS_THERE: dict[str, tuple[str, dict[str, pl.DataType]]] = {
    "curves": (
        "Spot rates under each shock; base is the unshocked curve",
        {"run": _TEXT, "shock": _TEXT, "maturity": _WHOLE, "spot": _NUMBER},
    ),
    "policy_values": (
        "Each contract's best estimate",
        {"run": _TEXT, "policy_id": _TEXT, "best_estimate": _NUMBER},
    ),
    "solvency_path": (
        "Solvency by pathway and year",
        {"run": _TEXT, "pathway": _TEXT, "year": _WHOLE}
        | {"own_funds": _NUMBER, "scr": _NUMBER, "solvency_ratio": _NUMBER},
    ),
    "lee_carter": (
        "Lee-Carter parameters by age",
        {"run": _TEXT, "age": _WHOLE, "a": _NUMBER, "b": _NUMBER},
    ),
    "mortality_shocks": (
        "Mortality shocks by model and age",
        {"run": _TEXT, "model": _TEXT, "age": _WHOLE, "shock": _NUMBER},
    ),
    SHOCK_SETS: (
        "The rows of every stored shock set",
        {"entity": _TEXT, "dataset": _TEXT, "shock": _TEXT, "risk": _TEXT}
        | {"selector": _TEXT, "key": _TEXT, "size": _NUMBER},
    ),
}

_results = schema.result_tables.c
_BATCH = 500  # Few enough rows that the garbage collector does not keep going over them.


def list_tables(store: Store, actor: Actor) -> list[SqlTable]:
    """The tables that this user's queries may name."""
    found = {
        name: SqlTable(name, table.description, column_types(_frame(table.query, [])))
        for name, table in _RELATIONAL.items()
    } | {
        name: SqlTable(name, description, column_types(pl.DataFrame(schema=columns)))
        for name, (description, columns) in _ALWAYS_THERE.items()
    }
    query = sa.select(_results.name, _results.description, sa.cast(_results.column_types, sa.Text))
    visible = query.join(schema.runs).where(actor.visible(_run.entity)).distinct()
    with store.reading() as connection:
        for name, description, columns in connection.execute(visible):
            known = found.get(name, SqlTable(name, description, {}))
            types = known.column_types | json.loads(columns) | {"run": "String"}
            found[name] = SqlTable(name, known.description, types)
    return sorted(found.values(), key=lambda table: table.name)


def sources(
    store: Store, actor: Actor, names: Collection[str], folder: Path
) -> dict[str, list[list[str]]]:
    """For each of these names that is a table, its Parquet files, grouped by like columns.

    Rows that live in the database are copied to `folder`, from the same snapshot.
    """
    frames: dict[str, pl.DataFrame] = {}
    groups: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    wanted = (_results.name.in_(sorted(names)), actor.visible(_run.entity))
    with store.reading() as connection:
        for part in bundles.parts(connection, *wanted):
            groups[part.table][part.columns].append(bundles.local_path(store.files, part))
        for name in _RELATIONAL.keys() & names:
            table = _RELATIONAL[name]
            found = connection.execute(table.query.where(actor.visible(table.entity)))
            batches = [_frame(table.query, rows) for rows in found.partitions(_BATCH)]
            frames[name] = pl.concat([_frame(table.query, []), *batches], rechunk=True)
        for name in (_ALWAYS_THERE.keys() & names) - groups.keys():
            frames[name] = pl.DataFrame(schema=_ALWAYS_THERE[name][1])
        if SHOCK_SETS in names:
            sets = [frames[SHOCK_SETS], *_shock_sets(store, actor, connection)]
            frames[SHOCK_SETS] = pl.concat(sets, how="diagonal_relaxed")
    for name, frame in frames.items():
        frame.write_parquet(folder / f"{name}.parquet", compression="uncompressed")
        groups[name][""].append(str(folder / f"{name}.parquet"))
    return {name: list(files.values()) for name, files in groups.items()}


def _shock_sets(store: Store, actor: Actor, connection: sa.Connection) -> list[pl.DataFrame]:
    query = sa.select(_version.entity, _dataset, _version.file).where(
        _version.kind == "shock_set", _version.file.is_not(None), actor.visible(_version.entity)
    )
    return [
        pl.read_parquet(store.files.get(file))
        .drop("row", strict=False)
        .with_columns(entity=pl.lit(entity), dataset=pl.lit(dataset))
        for entity, dataset, file in connection.execute(query)
    ]


def _frame(query: sa.Select[Any], rows: Any) -> pl.DataFrame:
    columns = {str(column.key): _dtype(column.type) for column in query.selected_columns}
    values = zip(*rows, strict=True) if rows else [()] * len(columns)
    return pl.DataFrame(dict(zip(columns, values, strict=True)), schema=columns)


def _dtype(column: sa.types.TypeEngine[Any]) -> pl.DataType:
    known = (
        (schema.Instant, pl.Datetime("us", "UTC")),
        (sa.Date, pl.Date()),
        (sa.Boolean, pl.Boolean()),
        (sa.Integer, _WHOLE),
        (sa.Double, _NUMBER),
    )
    return next((dtype for kind, dtype in known if isinstance(column, kind)), _TEXT)
