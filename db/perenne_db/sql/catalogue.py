"""The tables that SQL offers."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import msgspec
import polars as pl
import sqlalchemy as sa

from perenne_db import schema
from perenne_db.access import Actor
from perenne_db.closings.views import every_closing, official_runs
from perenne_db.contents import findings, runs, versions
from perenne_db.privacy import contracts
from perenne_db.storage.parquet import column_types
from perenne_db.store import Store


@dataclass(frozen=True)
class Relational:
    """A table whose rows come from the database. `entity` says who may see each.

    Where the rows of `query` are not the table's own, `rows` makes those, which have `columns`.
    """

    description: str
    query: sa.Select[Any]
    entity: sa.ColumnElement[Any]
    rows: Callable[[Iterable[Any]], Iterable[Any]] = iter
    columns: sa.Select[Any] | None = None

    def frame(self, found: Iterable[Any] = ()) -> pl.DataFrame:
        layout = self.query if self.columns is None else self.columns
        return frame_of(layout, list(self.rows(found)))


class SqlTable(msgspec.Struct, frozen=True):
    """A table that a query may name."""

    name: str
    description: str
    column_types: dict[str, str]


_run, _version, _review = schema.runs.c, schema.dataset_versions.c, schema.reviews.c
_dataset = versions.reference_column.element.label("dataset")
_reviewed_entity = sa.func.coalesce(_run.entity, _version.entity)


def _lineage(description: str, links: sa.Table) -> Relational:
    query = sa.select(links.c.run, links.c.role, _version.entity, _dataset, _version.kind)
    return Relational(description, query.join_from(links, schema.dataset_versions), _version.entity)


def _of_closings(description: str, table: sa.Table, *columns: Any) -> Relational:
    closing = schema.closings.c
    query = sa.select(closing.entity, closing.valuation_date, *columns)
    whole = query.select_from(table.join(schema.closings))
    if table is schema.closing_inputs:
        whole = whole.outerjoin(schema.dataset_versions, table.c.version_id == _version.id)
    return Relational(description, whole, closing.entity)


RELATIONAL = {
    "runs": Relational(
        "Every run, finished or not",
        runs.summaries.add_columns(
            *_run["engine_version", "source_hash", "error"],
            *(sa.cast(column, sa.Text).label(column.name) for column in _run["warnings", "study"]),
        ),
        _run.entity,
    ),
    "metrics": Relational(
        "Each run's named figures",
        sa.select(*schema.metrics.c["run", "name", "value"]).join(schema.runs),
        _run.entity,
    ),
    "checks": Relational(
        "Each run's checks; figures is JSON",
        sa.select(
            *schema.checks.c["run", "name", "passed"],
            sa.cast(schema.checks.c.figures, sa.Text).label("figures"),
        ).join(schema.runs),
        _run.entity,
    ),
    "findings": Relational(
        "What each run has to tell its reader, the gravest first; figures is JSON",
        findings.SQL_QUERY,
        _run.entity,
        findings.sql_rows,
        findings.SQL_COLUMNS,
    ),
    "run_inputs": _lineage("The dataset versions that each run used", schema.run_inputs),
    "run_outputs": _lineage("The dataset versions that each run produced", schema.run_outputs),
    "datasets": Relational(
        "Every dataset version",
        versions.summaries.with_only_columns(_dataset, *versions.summaries.selected_columns[2:]),
        _version.entity,
    ),
    "assumptions": Relational(
        "Each value of each dataset's document, by dotted key",
        sa.select(
            _version.entity,
            _dataset,
            _version.kind,
            *schema.assumptions.c["key", "value", "number"],
        ).join_from(schema.assumptions, schema.dataset_versions),
        _version.entity,
    ),
    "reviews": Relational(
        "Each step of the review of a run or a dataset version",
        sa.select(
            _reviewed_entity.label("entity"),
            _review.run,
            _dataset,
            *_review["state", "author", "comment"],
            _review.at.label("reviewed_at"),
        ).select_from(schema.reviews.outerjoin(schema.runs).outerjoin(schema.dataset_versions)),
        _reviewed_entity,
    ),
    "erasures": Relational(
        "Each table that lost rows to an erasure: a run's, or a dataset version's",
        sa.select(
            schema.erasures.c.entity,
            *schema.erased_parts.c["erasure", "run", "name", "row_count"],
            schema.erasures.c.decided_at.label("erased_at"),
        ).join_from(schema.erased_parts, schema.erasures),
        schema.erasures.c.entity,
    ),
    "closings": Relational(
        "Every closing, with the run of its official valuation",
        sa.select(every_closing),
        every_closing.c.entity,
    ),
    "closing_runs": Relational(
        "The official run of each kind at each closing",
        sa.select(official_runs),
        official_runs.c.entity,
    ),
    "closing_inputs": _of_closings(
        "The dataset versions that each opened closing pins, or awaits",
        schema.closing_inputs,
        schema.closing_inputs.c.role,
        _dataset,
    ),
    "closing_answers": _of_closings(
        "What was written about each serious finding of a closing",
        schema.closing_answers,
        *schema.closing_answers.c["finding", "text", "author"],
    ),
    "closing_steps": _of_closings(
        "Each submission, signature and reopening of a closing",
        schema.closing_steps,
        *schema.closing_steps.c["state", "author", "comment", "alone"],
        schema.closing_steps.c.at.label("decided_at"),
    ),
}

SHOCK_SETS = "shock_sets"
STORE_TABLES = frozenset({*RELATIONAL, SHOCK_SETS})
"""The names that no table of a result may take."""

_TEXT, _WHOLE, _NUMBER = pl.String(), pl.Int64(), pl.Float64()
ALWAYS_THERE: dict[str, tuple[str, dict[str, pl.DataType]]] = {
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


def list_tables(store: Store, actor: Actor) -> list[SqlTable]:
    """The tables that this user's queries may name."""
    found = {
        name: SqlTable(name, table.description, column_types(table.frame()))
        for name, table in RELATIONAL.items()
    } | {
        name: SqlTable(name, description, column_types(pl.DataFrame(schema=columns)))
        for name, (description, columns) in ALWAYS_THERE.items()
    }
    query = sa.select(_results.name, _results.description, sa.cast(_results.column_types, sa.Text))
    visible = query.join(schema.runs).where(actor.visible(_run.entity)).distinct()
    with store.reading() as connection:
        for name, description, columns in connection.execute(visible):
            known = found.get(name, SqlTable(name, description, {}))
            types = known.column_types | json.loads(columns) | {"run": "String"}
            found[name] = SqlTable(name, known.description, types)
    offered = (
        t for t in found.values() if contracts.seen_by(actor) or not contracts.among(t.column_types)
    )
    return sorted(offered, key=lambda table: table.name)


def frame_of(query: sa.Select[Any], rows: Any) -> pl.DataFrame:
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
