"""Routes for runs and their results."""

import datetime
import time
from collections.abc import Callable
from typing import Annotated, Any

import anyio
import msgspec
from litestar import Response, Router, get, post
from litestar.params import FromPath, FromQuery, JSONBody, QueryParameter

from perenne_api import reports
from perenne_api.http import common, description, transfers
from perenne_api.http.common import (
    AnyRequest,
    Caller,
    Filter,
    Format,
    IdempotencyKey,
    Paging,
    TheStore,
)
from perenne_api.reports.words.language import Code
from perenne_api.services import downloads, reruns, studies
from perenne_db.access import Actor
from perenne_db.contents import queue, results, runs
from perenne_db.evidence import audit, reviews
from perenne_db.evidence.reproduction import Reproduction
from perenne_db.paging import Page
from perenne_db.store import Store

LONGEST_WAIT_SECONDS = 55
"""Proxies and load balancers give up on a silent server after 60 s, unless told otherwise."""

_EXAMPLE = {"kind": "capital", "charges": {"market": 80.0, "life": 40.0}}


class Submission(common.Body, frozen=True):
    """`study` holds the keys of a study file. `changes` sets dotted keys, as `run --set` does."""

    study: Annotated[dict[str, Any], msgspec.Meta(examples=[_EXAMPLE])]
    changes: dict[str, Any] = {}
    entity: common.Name | None = None
    label: Annotated[str, msgspec.Meta(max_length=200)] = ""


async def queued(
    request: AnyRequest,
    store: Store,
    actor: Actor,
    prepare: Callable[[], results.Request],
    key: str | None,
    asked: Any,
) -> Response[runs.RunDetail]:
    def enqueue() -> runs.RunDetail:
        idempotency = results.Idempotency(key, audit.seal(asked)) if key else None
        return runs.get_run(store, actor, results.enqueue(store, actor, prepare(), idempotency))

    run = await common.in_turn(request, enqueue)
    return Response(run, status_code=202, headers={"Location": f"/api/v1/runs/{run.run}"})


@post(role="analyst", status_code=202)
async def submit_run(
    request: AnyRequest,
    store: TheStore,
    actor: Caller,
    data: JSONBody[Submission],
    key: IdempotencyKey = None,
) -> Response[runs.RunDetail]:
    """Queue a study. Its inputs are stored `name@version` or `builtin:NAME`, and nothing else."""

    def prepare() -> results.Request:
        return studies.from_values(store, actor, data.study, data.changes, data.entity, data.label)

    return await queued(request, store, actor, prepare, key, data)


@get(sync_to_thread=True)
def list_runs(
    store: TheStore,
    actor: Caller,
    window: Paging,
    entity: Filter = None,
    kind: Filter = None,
    status: FromQuery[runs.Status | None] = None,
    review: FromQuery[reviews.State | None] = None,
    author: Filter = None,
    valuation_date: FromQuery[datetime.date | None] = None,
    label: Filter = None,
    dataset: Filter = None,
) -> Page[runs.Run]:
    """Runs, newest first. `label` matches a part; `dataset` is a name or a `name@version`."""
    filters: dict[str, Any] = {"entity": entity, "kind": kind, "status": status, "review": review}
    filters |= {"author": author, "valuation_date": valuation_date, "label": label}
    return runs.list_runs(store, actor, window, dataset=dataset, **filters)


@get("/{run:str}")
async def get_run(
    store: TheStore,
    actor: Caller,
    run: FromPath[str],
    wait: Annotated[int, QueryParameter(ge=0, le=60, description="Seconds to await its end")] = 0,
    language: FromQuery[Code] = "en",
) -> runs.RunDetail:
    """A run's progress and, once it has succeeded, its metrics, checks, findings and tables."""
    deadline = time.monotonic() + min(wait, LONGEST_WAIT_SECONDS)
    while True:
        found = await anyio.to_thread.run_sync(runs.get_run, store, actor, run, language)
        if found.status not in runs.UNFINISHED or time.monotonic() >= deadline:
            return found
        await anyio.sleep(0.25)


@post("/{run:str}/cancel", role="analyst", status_code=200, sync_to_thread=True)
def cancel_run(store: TheStore, actor: Caller, run: FromPath[str]) -> runs.RunDetail:
    """Cancel a run that is queued or under way."""
    queue.cancel(store, actor, run)
    return runs.get_run(store, actor, run)


@get("/{run:str}/metrics", sync_to_thread=True)
def get_metrics(store: TheStore, actor: Caller, run: FromPath[str]) -> dict[str, float]:
    """A run's figures by name."""
    found = runs.get_run(store, actor, run)
    runs.require_result(run, found.status)
    return found.metrics


@get("/{run:str}/tables/{table:str}", opt=description.TABLE_PAGE)
async def get_table(
    request: AnyRequest,
    store: TheStore,
    actor: Caller,
    window: Paging,
    run: FromPath[str],
    table: FromPath[str],
    form: Format = "json",
    language: common.CsvLanguage = "en",
) -> Response[bytes]:
    """One table of a result: a page of JSON, or all of it as CSV or Parquet."""

    def respond() -> Response[bytes]:
        rows = results.scan(store, actor, run, table)
        return transfers.table_page(rows, form, f"{run}-{table}", window, language)

    return await common.in_turn(request, respond)


@get("/{run:str}/log", sync_to_thread=True)
def get_log(
    store: TheStore, actor: Caller, window: Paging, run: FromPath[str]
) -> Page[runs.LogLine]:
    """A run's log, oldest line first."""
    return runs.get_log(store, actor, run, window)


@get("/{run:str}/report", opt=description.files(*reports.MEDIA_TYPES.values()))
async def get_report(
    request: AnyRequest,
    store: TheStore,
    actor: Caller,
    run: FromPath[str],
    form: Annotated[reports.FileFormat, QueryParameter(name="format")] = "html",
    language: FromQuery[Code] = "en",
) -> Response[bytes]:
    """The report as a page, a PDF or a Word document; or the tables as a workbook."""
    content = await common.in_turn(
        request, lambda: downloads.report(store, actor, run, form, language)
    )
    return transfers.download(content, reports.MEDIA_TYPES[form], f"{run}.{form}")


@post("/{run:str}/reviews", role="analyst", sync_to_thread=True)
def review_run(
    store: TheStore, actor: Caller, run: FromPath[str], data: JSONBody[common.ReviewBody]
) -> reviews.Review:
    """Submit a run for review, or, as a reviewer, decide on someone else's."""
    return runs.review_run(store, actor, run, data.decision, data.comment)


@post("/{run:str}/rerun", role="analyst", status_code=202)
async def rerun(
    request: AnyRequest,
    store: TheStore,
    actor: Caller,
    run: FromPath[str],
    key: IdempotencyKey = None,
) -> Response[runs.RunDetail]:
    """Queue the same study on the same stored inputs."""
    return await queued(
        request, store, actor, lambda: studies.rerun_of(store, actor, run), key, run
    )


@get("/{run:str}/reproduction")
async def get_reproduction(
    request: AnyRequest, store: TheStore, actor: Caller, run: FromPath[str]
) -> Reproduction:
    """Every difference between a finished rerun and its original."""
    return await common.in_turn(request, reruns.reproduction, store, actor, run)


@get("/{run:str}/pack", opt=description.files("application/zip"))
async def get_pack(
    request: AnyRequest, store: TheStore, actor: Caller, run: FromPath[str]
) -> Response[bytes]:
    """The evidence pack: inputs, settings, versions, checks, results and approvals."""
    return await common.in_turn(request, transfers.pack_response, store, actor, run)


ROUTER = Router(
    "/runs",
    tags=["Runs"],
    route_handlers=[
        *(submit_run, list_runs, get_run, cancel_run, get_metrics, get_table, get_log),
        *(get_report, review_run, rerun, get_reproduction, get_pack),
    ],
)
