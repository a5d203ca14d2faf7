"""Files on their way in and out. They pass through the disk, so the server holds none whole."""

import datetime
import re
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager
from functools import partial
from pathlib import Path
from typing import IO, Concatenate, ParamSpec, TypeVar

import anyio
import msgspec
import polars as pl
from litestar import Response
from litestar.background_tasks import BackgroundTask
from litestar.response import Stream

from perenne.messages import Message
from perenne.wording import Language
from perenne_api.http.common import EXCEL, TABLE_TYPES, AnyRequest, caller_of
from perenne_api.services import table_files
from perenne_api.services.closings import papers
from perenne_api.services.received import Received
from perenne_api.services.table_files import FileFormat, TableFormat
from perenne_api.worker.pool import Bounds, Pool
from perenne_db.access import Actor
from perenne_db.configuration import MEGABYTE
from perenne_db.errors import TooLarge
from perenne_db.evidence import packs
from perenne_db.paging import Page, Window
from perenne_db.sql.query import Answer, answered
from perenne_db.storage import scratch
from perenne_db.store import Store

P = ParamSpec("P")
T = TypeVar("T")

SMALL_BYTES = 2 * MEGABYTE
"""What is no larger is handled in the server's own memory."""
_CHUNK_BYTES = 256 * 1024
_CONVERSION_SECONDS = 600


# In


@asynccontextmanager
async def place_for_a_file(request: AnyRequest) -> AsyncIterator[Path]:
    with request.app.state.turns.counting("sending", caller_of(request)):
        folder = scratch.folder()
        try:
            yield Path(folder.name, "received")
        finally:
            with anyio.CancelScope(shield=True):
                await anyio.to_thread.run_sync(folder.cleanup)


async def chunks(request: AnyRequest) -> AsyncIterator[bytes]:
    """The body, refused as soon as its announced or its received size passes the limit."""
    limit, size = request.app.state.store.limits.upload_mb, 0
    refusal = TooLarge(Message("the upload is larger than the limit of {limit:g} MB", limit=limit))
    if (request.content_length or 0) > limit * MEGABYTE:
        raise refusal
    async for chunk in request.stream():
        size += len(chunk)
        if size > limit * MEGABYTE:
            raise refusal
        yield chunk


@asynccontextmanager
async def uploaded(request: AnyRequest, name: str) -> AsyncIterator[Received]:
    """A body that is a file."""
    async with place_for_a_file(request) as path:
        async with await anyio.open_file(path, "wb") as file:
            async for chunk in chunks(request):
                await file.write(chunk)
        yield Received(name, path)


def read_apart(
    request: AnyRequest,
    task: Callable[Concatenate[Store, Received, P], T],
    file: Received,
    *arguments: P.args,
    **options: P.kwargs,
) -> T:
    """Do one of the tasks of `services.received`, in another process and under limits."""
    pool: Pool = request.app.state.pool
    bounds = Bounds(file.name, pool.store.limits.upload_seconds, pool.store.limits.upload_memory_mb)
    return pool.run(bounds, task, file, *arguments, **options)


# Out


def download(content: bytes, media_type: str, name: str) -> Response[bytes]:
    return Response(content, media_type=media_type, headers=_attached(name))


def file_response(
    fill: Callable[[IO[bytes]], object], media_type: str, name: str
) -> Response[bytes]:
    def write(path: Path) -> None:
        with path.open("wb") as file:
            fill(file)

    return _written(write, media_type, _attached(name))


def table_response(
    table: pl.DataFrame | pl.LazyFrame, form: FileFormat, name: str, language: Language
) -> Response[bytes]:
    write = partial(table_files.write_table, table, form, language=language)
    return file_response(write, _media_type(form), f"{name}.{form}")


def table_page(
    table: pl.LazyFrame, form: TableFormat, name: str, window: Window, language: Language
) -> Response[bytes]:
    """A page of rows as JSON, or the whole table as a file."""
    if form != "json":
        return table_response(table, form, name, language)
    rows = table.slice(window.offset, window.limit).collect().to_dicts()
    page = Page(rows, table.select(pl.len()).collect().item(), window.limit, window.offset)
    return Response(msgspec.json.encode(page), media_type=TABLE_TYPES[form])


def pack_response(store: Store, actor: Actor, run: str) -> Response[bytes]:
    return file_response(partial(packs.export, store, actor, run), "application/zip", f"{run}.zip")


def closing_pack(
    store: Store, actor: Actor, date: datetime.date, entity: str | None
) -> Response[bytes]:
    write = partial(papers.export, store, actor, date, entity)
    return file_response(write, "application/zip", f"{actor.entity(entity)}-{date}.zip")


def query_response(
    request: AnyRequest, actor: Actor, text: str, form: FileFormat, language: Language
) -> Response[bytes]:
    def write(path: Path) -> None:
        with answered(request.app.state.store, actor, text) as answer:
            if form == "parquet":
                answer.path.replace(path)
            else:
                on_answer(request, answer, table_files.convert, answer.path, path, form, language)

    headers = {} if form == "json" else _attached(f"query.{form}")
    return _written(write, _media_type(form), headers)


def on_answer(
    request: AnyRequest,
    answer: Answer,
    task: Callable[Concatenate[Store, P], T],
    *arguments: P.args,
    **options: P.kwargs,
) -> T:
    """Work on a query's answer: here if it is small, and otherwise in another process."""
    pool: Pool = request.app.state.pool
    if answer.unpacked_bytes <= SMALL_BYTES:
        return task(pool.store, *arguments, **options)
    bounds = Bounds("query", _CONVERSION_SECONDS, 4 * pool.store.limits.sql_memory_mb + 500)
    return pool.run(bounds, task, *arguments, **options)


def _media_type(form: FileFormat) -> str:
    return EXCEL if form == "xlsx" else TABLE_TYPES[form]


def _attached(name: str) -> dict[str, str]:
    plain = re.sub(r"[^A-Za-z0-9_.-]", "_", name)
    return {"Content-Disposition": f'attachment; filename="{plain}"'}


def _written(
    write: Callable[[Path], None], media_type: str, headers: dict[str, str]
) -> Response[bytes]:
    """The file is whole before its first byte leaves, so an answer is never cut short unawares."""
    with ExitStack() as kept:
        path = Path(kept.enter_context(scratch.folder()), "sent")
        write(path)
        size = path.stat().st_size
        if size <= SMALL_BYTES:
            return Response(path.read_bytes(), media_type=media_type, headers=headers)
        file = kept.enter_context(path.open("rb"))
        return Stream(  # type: ignore[return-value]
            iter(lambda: file.read(_CHUNK_BYTES), b""),
            media_type=media_type,
            headers=headers | {"Content-Length": str(size)},
            background=BackgroundTask(kept.pop_all().close),
        )
