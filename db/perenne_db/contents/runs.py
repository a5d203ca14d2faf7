"""Finding runs: their state, figures, lineage, log and review."""

import datetime
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import msgspec
import sqlalchemy as sa

from perenne.errors import Fault, WordedFault, described
from perenne.findings import Finding, WordedFinding
from perenne.messages import Message, worded
from perenne.wording import Language
from perenne_db import schema
from perenne_db.access import Actor
from perenne_db.closings import approvals
from perenne_db.contents import findings, versions
from perenne_db.errors import Conflict, NotFound
from perenne_db.evidence import records, reviews
from perenne_db.paging import FIRST_PAGE, Page, Window, built, matching, page
from perenne_db.privacy import contracts
from perenne_db.schema import runs
from perenne_db.store import Store

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
UNFINISHED = ("queued", "running")


class Run(msgspec.Struct, frozen=True):
    """A stored study and how far it has got."""

    run: str
    entity: str
    kind: str
    label: str
    valuation_date: datetime.date | None
    author: str
    created_at: datetime.datetime
    finished_at: datetime.datetime | None
    status: Status
    progress: float
    stage: str
    review: reviews.State
    rerun_of: str | None


class ResultTable(msgspec.Struct, frozen=True):
    """What one table of a result holds."""

    description: str
    row_count: int
    column_types: dict[str, str]


class RunDetail(Run, frozen=True):
    """A run with its result. Each check has a `name`, `passed` and its figures."""

    study: dict[str, Any]
    started_at: datetime.datetime | None
    attempts: int
    error: str | None
    faults: list[WordedFault]
    engine_version: str | None
    source_hash: str | None
    libraries: dict[str, str]
    headline: list[str]
    metrics: dict[str, float]
    checks: list[dict[str, Any]]
    warnings: list[str]
    findings: list[WordedFinding]
    tables: dict[str, ResultTable]
    inputs: dict[str, versions.Version]
    outputs: dict[str, versions.Version]
    reviews: list[reviews.Review]
    erasures: list[contracts.Notice]


class LogLine(msgspec.Struct, frozen=True):
    at: datetime.datetime
    message: str


_review = reviews.state_of("run", runs.c.id)
summaries = sa.select(
    runs.c.id.label("run"),
    *runs.c["entity", "kind", "label", "valuation_date", "author", "created_at", "finished_at"],
    *runs.c["status", "progress", "stage"],
    _review,
    runs.c.rerun_of,
)


def find(connection: sa.Connection, actor: Actor, run: str) -> Any:
    """A run's whole row, if the actor may see it."""
    query = sa.select(runs, _review).where(runs.c.id == run, actor.visible(runs.c.entity))
    row = connection.execute(query).first()
    if row is None:
        raise NotFound(Message("there is no run {run}", run=run))
    return row


def require_result(run: str, status: str) -> None:
    if status != "succeeded":
        raise Conflict(
            Message("the run {run} has no result: its status is {status}", run=run, status=status)
        )


def identify(store: Store, actor: Actor, text: str) -> str:
    """The run that `latest`, or the first characters of an identifier, stand for."""
    query = sa.select(runs.c.id).where(actor.visible(runs.c.entity))
    if text == "latest":
        query = query.order_by(runs.c.created_at.desc()).limit(1)
    else:
        query = query.where(runs.c.id.startswith(text, autoescape=True)).limit(2)
    with store.reading() as connection:
        found: list[str] = list(connection.scalars(query))
    if not found or not text:
        raise NotFound(Message("there is no run {text}; `perenne runs` lists them", text=text))
    if len(found) > 1:
        raise Conflict(Message("several runs begin with {text}: give more characters", text=text))
    return found[0]


def list_runs(
    store: Store,
    actor: Actor,
    window: Window = FIRST_PAGE,
    *,
    entity: str | None = None,
    kind: str | None = None,
    status: Status | None = None,
    review: reviews.State | None = None,
    author: str | None = None,
    valuation_date: datetime.date | None = None,
    label: str | None = None,
    dataset: str | None = None,
    tag: str | None = None,
    search: str | None = None,
    to_review: bool = False,
) -> Page[Run]:
    """Newest first. `label` matches a part of the label; `dataset` keeps the runs that used it.

    Each word of `search` is a part of the label, the identifier, the author or a tag.
    """
    query = (
        summaries.where(actor.visible(runs.c.entity))
        .where(*matching(runs, entity=entity, kind=kind, status=status, author=author))
        .where(*matching(runs, valuation_date=valuation_date))
        .order_by(runs.c.created_at.desc(), runs.c.id)
    )
    if review:
        query = query.where(reviews.in_state("run", runs.c.id, review))
    if to_review:
        query = query.where(reviews.open_to(actor, "run", runs.c.id, runs.c.author))
    tags = schema.run_tags.c
    if tag:
        query = query.where(runs.c.id.in_(sa.select(tags.run).where(tags.tag == tag)))
    for word in (search or "").split()[:10]:
        tagged = sa.select(tags.run).where(tags.tag.icontains(word, autoescape=True))
        parts = (part.icontains(word, autoescape=True) for part in runs.c["label", "id", "author"])
        query = query.where(sa.or_(*parts, runs.c.id.in_(tagged)))
    if label:
        query = query.where(runs.c.label.icontains(label, autoescape=True))
    if dataset:
        named = sa.or_(
            versions.reference_column == sa.literal(dataset, schema.Words),
            schema.dataset_versions.c.name == dataset,
        )
        users = sa.select(schema.run_inputs.c.run).join(schema.dataset_versions).where(named)
        query = query.where(runs.c.id.in_(users))
    with store.reading() as connection:
        return page(connection, query, window, built(Run))


def metric_of(store: Store, actor: Actor, chosen: list[str], name: str) -> dict[str, float]:
    """One metric, by run, for those of the runs that have it."""
    metrics = schema.metrics.c
    query = sa.select(metrics.run, metrics.value).join_from(schema.metrics, runs)
    wanted = (metrics.name == name, metrics.run.in_(chosen), actor.visible(runs.c.entity))
    with store.reading() as connection:
        return {row.run: row.value for row in connection.execute(query.where(*wanted))}


def get_run(
    store: Store,
    actor: Actor,
    run: str,
    language: Language = "en",
    say: Callable[[Finding], str] | None = None,
) -> RunDetail:
    """Its findings, faults and error are in the language asked for. `warnings` stay English.

    `say` words each finding, for a reader who needs more than its translation.
    """
    with store.reading() as connection:
        row = _as_seen(connection, actor, run)
        faults, error = findings.faults_in(row), row["error"]
        figures = records.figure_records(connection, run)
        more = {
            "run": run,
            "error": described(faults, language) or (error and worded(error, language)),
            "faults": [fault.worded(language) for fault in faults],
            "findings": [
                replace(each.worded(language), message=say(each)) if say else each.worded(language)
                for each in findings.findings_in(row)
            ],
            "libraries": row["libraries"] or {},
            "headline": row["headline"] or [],
            "warnings": row["warnings"] or [],
            "metrics": {metric["name"]: metric["value"] for metric in figures["metrics"]},
            "checks": [_flat(check) for check in figures["checks"]],
            "tables": dict(sorted(figures["tables"].items())),
            "inputs": versions.linked(
                connection, schema.run_inputs, schema.run_inputs.c.run == run
            ),
            "outputs": versions.linked(
                connection, schema.run_outputs, schema.run_outputs.c.run == run
            ),
            "reviews": reviews.history(connection, "run", run),
            "erasures": contracts.notices(connection, "run", run),
        }
    return msgspec.convert(row | more, RunDetail)


def faults_of(store: Store, actor: Actor, run: str) -> list[Fault]:
    with store.reading() as connection:
        return findings.faults_in(_as_seen(connection, actor, run))


def _as_seen(connection: sa.Connection, actor: Actor, run: str) -> dict[str, Any]:
    return contracts.run_as_seen(connection, actor, schema.values_of(find(connection, actor, run)))


def get_log(store: Store, actor: Actor, run: str, window: Window = FIRST_PAGE) -> Page[LogLine]:
    """Oldest first, so that a client follows it by raising the offset."""
    logs = schema.run_logs
    query = sa.select(logs).where(logs.c.run == run).order_by(logs.c.id)
    with store.reading() as connection:
        find(connection, actor, run)
        if contracts.withholds_faults(connection, actor, run):
            query = query.where(~logs.c.message.startswith("Failed"))
        return page(connection, query, window, built(LogLine))


def review_run(
    store: Store, actor: Actor, run: str, decision: reviews.Decision, comment: str = ""
) -> reviews.Review:
    reviews.require_role(actor, decision)
    with store.writing() as connection:
        row = find(connection, actor, run)
        require_result(run, row.status)
        target = reviews.Reviewed("run", run, records.run_subject(run), row.entity, row.author)
        if decision == "withdraw":
            approvals.require_unsigned(connection, run)
        variant = decision == "approve" and approvals.is_variant(connection, row)
        step = reviews.decide(connection, actor, target, decision, comment)
        if variant:
            approvals.keep_as_variant(connection, actor.name, run, row.entity)
        return step


def _flat(check: records.Record) -> dict[str, Any]:
    verdict = {"name": check["name"], "passed": check["passed"]}
    return {**verdict, **check["figures"], **verdict}
