"""Storing runs and their results, and reading results back."""

import datetime
import math
import re
import secrets
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import polars as pl
import sqlalchemy as sa

from perenne.datasets import Dataset
from perenne.messages import Message
from perenne.results import Check, Result
from perenne_db import schema
from perenne_db.access import Actor, register_entity
from perenne_db.contents import datasets, findings, queue, runs, versions
from perenne_db.errors import Conflict, NotFound
from perenne_db.evidence import audit, records
from perenne_db.operations import quotas
from perenne_db.privacy import contracts
from perenne_db.sql import bundles
from perenne_db.sql.catalogue import STORE_TABLES
from perenne_db.storage.parquet import TableFile, read_table, scan_table, write_table
from perenne_db.store import Store

_FILES_AT_ONCE = 4
_TABLE = sa.select(schema.result_tables.c.column_types, contracts.table_file).where(
    *(schema.result_tables.c[key] == sa.bindparam(key) for key in ("run", "name"))
)


@dataclass(frozen=True)
class Request:
    """A study's plain values, and the dataset that each of its roles takes."""

    entity: str
    study: Mapping[str, Any]
    inputs: Mapping[str, datasets.Named]
    label: str = ""
    rerun_of: str | None = None


@dataclass(frozen=True)
class Idempotency:
    """A client's key for a submission, and a hash of what it submitted."""

    key: str
    digest: str


@dataclass(frozen=True)
class Outcome:
    """A result, how to present it, and what calculated it."""

    result: Result
    started_at: datetime.datetime
    engine_version: str
    source_hash: str
    libraries: Mapping[str, str] = field(default_factory=dict)
    headline: tuple[str, ...] = ()
    descriptions: Mapping[str, str] = field(default_factory=dict)
    stages: tuple[tuple[datetime.datetime, str], ...] = ()


@dataclass(frozen=True)
class _Written:
    """An outcome whose files are on disk."""

    outcome: Outcome
    tables: dict[str, TableFile]
    outputs: dict[str, datasets.Staged]


def save_run(store: Store, actor: Actor, request: Request, outcome: Outcome) -> str:
    """Store a run that has been calculated here: inputs and result together, or nothing."""
    actor.require("analyst", Message("run a study"))
    run, inputs = _new_identifier(), _stage_inputs(store, actor, request)
    written = _write(store, request.entity, run, outcome)
    with store.writing() as connection:
        begun = {"attempts": 1, "created_at": outcome.started_at}
        _add_run(connection, actor, run, request, inputs, begun)
        stages = [{"at": at, "message": stage} for at, stage in outcome.stages]
        _insert(connection, schema.run_logs, run, stages)
        _add_result(connection, actor.name, run, written)
    bundles.keep_up(store)
    return run


def enqueue(
    store: Store, actor: Actor, request: Request, idempotency: Idempotency | None = None
) -> str:
    """Store a run for a worker to calculate."""
    actor.require("analyst", Message("submit a run"))
    if idempotency:
        with store.reading() as connection:
            if earlier := _submitted_before(connection, actor, idempotency):
                return earlier
    quotas.require_storage(store, actor)
    run, inputs = _new_identifier(), _stage_inputs(store, actor, request)
    more = {}
    with store.writing() as connection:
        if idempotency:
            if earlier := _submitted_before(connection, actor, idempotency):
                return earlier
            more = {"idempotency_key": idempotency.key, "request_digest": idempotency.digest}
        quotas.require_place_in_queue(connection, actor)
        _add_run(connection, actor, run, request, inputs, more)
        queue.log(connection, run, [f"Queued by {actor.name}"])
    queue.ARRIVAL.set()
    return run


def publish(store: Store, lease: queue.Lease, entity: str, outcome: Outcome) -> bool:
    """Store a worker's result, unless the run has since been cancelled or given to another."""
    written = _write(store, entity, lease.run, outcome)
    with store.writing() as connection:
        if not queue.holds(connection, lease):
            return False
        _add_result(connection, lease.worker, lease.run, written)
    bundles.keep_up(store)
    return True


def load_table(store: Store, actor: Actor, run: str, name: str) -> pl.DataFrame:
    return scan(store, actor, run, name).collect()


def scan(store: Store, actor: Actor, run: str, name: str) -> pl.LazyFrame:
    """A table of a result, not yet decoded."""
    entity, table = _find_table(store, actor, run, name)
    if contracts.among(table.column_types):
        contracts.open_table(store, actor, entity, run, name)
    return scan_table(store.files.get(table.present)).drop("run")


def scan_unseen(store: Store, actor: Actor, run: str, name: str) -> pl.LazyFrame:
    """For a caller that shows none of the rows, so needs no right to contracts."""
    return scan_table(store.files.get(_find_table(store, actor, run, name)[1].present)).drop("run")


def _find_table(store: Store, actor: Actor, run: str, name: str) -> tuple[str, Any]:
    with store.reading() as connection:
        entity = runs.find(connection, actor, run).entity
        table = connection.execute(_TABLE, {"run": run, "name": name}).first()
    if table is None:
        raise NotFound(Message("the run {run} has no table {name}", run=run, name=name))
    return entity, table


def load_result(store: Store, actor: Actor, run: str) -> Result:
    """All that the calculation returned."""
    result = browse_result(store, actor, run, everything=True)
    return replace(result, tables=dict(result.tables), datasets=dict(result.datasets))


def browse_result(store: Store, actor: Actor, run: str, *, everything: bool = False) -> Result:
    """Like `load_result`, but each table and dataset is read only if it is asked for.

    Tables of contracts are left out for whoever may not see them, unless `everything` is needed.
    """
    with store.reading() as connection:
        row = runs.find(connection, actor, run)
        runs.require_result(run, row.status)
        record = contracts.run_as_seen(connection, actor, records.outcome_record(connection, run))
    personal = {name for name, t in record["tables"].items() if contracts.among(t["column_types"])}
    hidden = set() if everything or contracts.seen_by(actor) else personal

    def table(name: str) -> pl.DataFrame:
        if name in personal:
            return load_table(store, actor, run, name)
        return read_table(store.files.get(record["tables"][name]["file"])).drop("run")

    def output(role: str) -> Dataset:
        reference = "{name}@{version}".format(**record["outputs"][role])
        return datasets.load(store, actor, reference, row.entity, whole=False).dataset

    tables: Any = _OnDemand(sorted(record["tables"].keys() - hidden), table)
    outputs: Any = _OnDemand(list(record["outputs"]), output)
    return replace(result_from(record, {}), tables=tables, datasets=outputs)


class _OnDemand(Mapping[str, Any]):
    def __init__(self, names: list[str], load: Callable[[str], Any]) -> None:
        self.names, self.load = names, cache(load)

    def __getitem__(self, name: str) -> Any:
        return self.load(name)

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


def result_from(record: records.Record, tables: Mapping[str, bytes]) -> Result:
    """From a run's sealed outcome and its tables' files, less the datasets that it produced."""
    return Result(
        {metric["name"]: metric["value"] for metric in record["metrics"]},
        {name: read_table(content).drop("run") for name, content in sorted(tables.items())},
        [Check(check["name"], check["passed"], check["figures"]) for check in record["checks"]],
        [*findings.findings_in(record)],
    )


def _new_identifier() -> str:
    """It begins with a letter, so that no spreadsheet takes it for a number."""
    return secrets.choice("abcdf") + secrets.token_hex(6)[1:]


def _submitted_before(
    connection: sa.Connection, actor: Actor, idempotency: Idempotency
) -> str | None:
    columns = schema.runs.c
    query = sa.select(columns.id, columns.request_digest).where(
        columns.author == actor.name, columns.idempotency_key == idempotency.key
    )
    row = connection.execute(query).first()
    if row and row.request_digest != idempotency.digest:
        raise Conflict(
            Message(
                "this idempotency key was used for a different request, the run {id}", id=row.id
            )
        )
    return row.id if row else None


def _stage_inputs(store: Store, actor: Actor, request: Request) -> dict[str, datasets.Staged]:
    entity = actor.entity(request.entity)
    return {role: datasets.stage(store, entity, named) for role, named in request.inputs.items()}


def _add_run(
    connection: sa.Connection,
    actor: Actor,
    run: str,
    request: Request,
    inputs: Mapping[str, datasets.Staged],
    more: Mapping[str, Any],
) -> None:
    register_entity(connection, request.entity)
    held = {
        role: datasets.add_version(connection, actor.name, request.entity, staged)
        for role, staged in inputs.items()
    }
    naming = sa.select(versions.reference_column)
    references = {
        role: connection.scalar(naming.where(schema.dataset_versions.c.id == version_id))
        for role, version_id in held.items()
    }
    # The mapping with which a file was read is an input of the run, but no key of its study.
    named = {role: references[role] for role in request.study.get("inputs", references)}
    date = request.study.get("valuation_date")
    row = {
        "id": run,
        "entity": request.entity,
        "kind": request.study["kind"],
        "label": request.label,
        "valuation_date": datetime.date.fromisoformat(date) if date else None,
        "study": {**request.study, "inputs": named},
        "author": actor.name,
        "created_at": schema.now(),
        "rerun_of": request.rerun_of,
    }
    waiting = {"status": "queued", "progress": 0, "stage": "Queued", "attempts": 0, "held_until": 0}
    connection.execute(schema.runs.insert(), {**row, **waiting, **more})
    links = [{"role": role, "version_id": version_id} for role, version_id in held.items()]
    _insert(connection, schema.run_inputs, run, links)
    seal = audit.seal(records.request_record(connection, run))
    details = {"kind": row["kind"], "inputs": references, "seal": seal}
    subject = records.run_subject(run)
    audit.record(connection, actor.name, "run.created", subject, request.entity, details)


def _write(store: Store, entity: str, run: str, outcome: Outcome) -> _Written:
    def write(name: str, table: pl.DataFrame) -> tuple[str, TableFile]:
        if name in STORE_TABLES or not re.fullmatch(r"[a-z][a-z0-9_]*", name):
            raise ValueError(f"a result's table cannot be called {name}")
        key = pl.repeat(run, table.height, dtype=pl.Enum([run]), eager=True).alias("run")
        return name, write_table(store.files, pl.DataFrame([key, *table.get_columns()]))

    held = outcome.result.tables
    with ThreadPoolExecutor(_FILES_AT_ONCE) as pool:  # Each mostly waits for the disk.
        tables = dict(pool.map(write, held.keys(), held.values()))
    outputs = {
        role: datasets.stage(store, entity, datasets.Named(datasets.name_from(role), dataset))
        for role, dataset in outcome.result.datasets.items()
    }
    return _Written(outcome, tables, outputs)


def _add_result(connection: sa.Connection, by: str, run: str, written: _Written) -> None:
    outcome, result = written.outcome, written.outcome.result
    owner = sa.select(*schema.runs.c["author", "entity"]).where(schema.runs.c.id == run)
    author, entity = connection.execute(owner).one()
    metrics = [
        {"position": position, "name": name, "value": schema.number(value)}
        for position, (name, value) in enumerate(result.metrics.items())
    ]
    checks = [
        {"position": position, "name": check.name, "passed": bool(check.passed)}
        | {"figures": {name: _finite(value) for name, value in check.figures.items()}}
        for position, check in enumerate(result.checks)
    ]
    tables = [
        {"name": name, "description": outcome.descriptions.get(name, "")}
        | file.register(connection)
        for name, file in written.tables.items()
    ]
    outputs = [
        {"role": role, "version_id": datasets.add_version(connection, author, entity, staged)}
        for role, staged in written.outputs.items()
    ]
    _insert(connection, schema.metrics, run, metrics)
    _insert(connection, schema.checks, run, checks)
    _insert(connection, schema.result_tables, run, tables)
    _insert(connection, schema.run_outputs, run, outputs)
    values = {
        "progress": 1.0,
        "started_at": outcome.started_at,
        "engine_version": outcome.engine_version,
        "source_hash": outcome.source_hash,
        "libraries": dict(outcome.libraries),
        "headline": [name for name in outcome.headline if name in result.metrics],
        **findings.to_columns(result.findings),
    }
    queue.end(connection, by, run, "succeeded", values)


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _insert(connection: sa.Connection, table: sa.Table, run: str, rows: list[Any]) -> None:
    if rows:
        connection.execute(table.insert(), [row | {"run": run} for row in rows])
