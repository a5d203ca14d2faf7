"""What routes share: the caller, paging, bodies that are files, and tables as responses."""

import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

import anyio
import msgspec
import polars as pl
from litestar import Request, Response
from litestar.connection import ASGIConnection
from litestar.di import NamedDependency
from litestar.handlers import BaseRouteHandler
from litestar.openapi.spec import (
    OpenAPIFormat,
    OpenAPIMediaType,
    OpenAPIType,
    Operation,
    RequestBody,
    Schema,
)
from litestar.params import HeaderParameter, QueryParameter, SkipValidation

from perenne.messages import Message
from perenne_api.services.downloads import TableFormat, table_file
from perenne_db import reviews, tokens
from perenne_db.access import Actor
from perenne_db.configuration import MEGABYTE
from perenne_db.errors import TooLarge, Unauthenticated
from perenne_db.paging import Page, Window
from perenne_db.store import Store

T = TypeVar("T")
AnyRequest = Request[Any, Any, Any]
TheStore = NamedDependency[SkipValidation[Store]]
Caller = NamedDependency[SkipValidation[Actor]]
Paging = NamedDependency[SkipValidation[Window]]

Name = Annotated[str, msgspec.Meta(min_length=1, max_length=100)]
Text = Annotated[str, msgspec.Meta(max_length=reviews.LONGEST_COMMENT)]

Filter = Annotated[str | None, QueryParameter(max_length=200)]
Entity = Annotated[
    str | None,
    QueryParameter(max_length=100, description="The legal entity; by default your only one"),
]
Format = Annotated[TableFormat, QueryParameter(name="format")]
IdempotencyKey = Annotated[
    str | None,
    HeaderParameter(
        name="Idempotency-Key",
        max_length=200,
        description="Send the same request again with the same key to get the same run",
    ),
]

EXCEL = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
TABLE_TYPES: dict[TableFormat, str] = {
    "json": "application/json",
    "csv": "text/csv",
    "parquet": "application/vnd.apache.parquet",
}


class Body(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The base of request bodies: a misspelt key is an error."""


class ReviewBody(Body, frozen=True):
    """A step of a review. A rejection or a withdrawal needs a comment."""

    decision: reviews.Decision
    comment: Text = ""


def guard(connection: ASGIConnection[Any, Any, Any, Any], handler: BaseRouteHandler) -> None:
    """Know the caller, and turn away too low a `role`, before any of the body is read."""
    if handler.opt.get("public"):
        return
    scheme, _, token = connection.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "bearer":
        raise Unauthenticated(Message("send a token in the header Authorization: Bearer TOKEN"))
    actor = tokens.authenticate(connection.app.state.store, token.strip())
    actor.require(handler.opt.get("role", "observer"), Message("do this"))
    connection.state.actor = actor


def provide_actor(request: AnyRequest) -> Actor:
    actor: Actor = request.state.actor
    return actor


async def in_turn(request: AnyRequest, work: Callable[..., T], *arguments: Any) -> T:
    """Heavy work waits for one of a few places, so that it cannot crowd out quick requests."""
    return await anyio.to_thread.run_sync(work, *arguments, limiter=request.app.state.heavy_work)


def file_body(description: str) -> type[Operation]:
    """Describes, in OpenAPI, a route whose whole body is a file."""
    binary = OpenAPIMediaType(schema=Schema(type=OpenAPIType.STRING, format=OpenAPIFormat.BINARY))

    @dataclass
    class WithFile(Operation):
        def __post_init__(self) -> None:
            self.request_body = RequestBody({"application/octet-stream": binary}, description, True)

    return WithFile


def provide_window(
    limit: Annotated[int, QueryParameter(ge=1, le=1000)] = 50,
    offset: Annotated[int, QueryParameter(ge=0, le=1_000_000_000)] = 0,
) -> Window:
    return Window(limit, offset)


async def uploaded(request: AnyRequest, store: Store) -> bytes:
    """The body, refused as soon as its announced or its received size passes the limit."""
    limit = store.limits.upload_mb
    refusal = TooLarge(Message("the upload is larger than the limit of {limit:g} MB", limit=limit))
    if (request.content_length or 0) > limit * MEGABYTE:
        raise refusal
    content = io.BytesIO()
    async for chunk in request.stream():
        content.write(chunk)
        if content.tell() > limit * MEGABYTE:
            raise refusal
    return content.getvalue()


def download(content: bytes, media_type: str, name: str) -> Response[bytes]:
    plain = re.sub(r"[^A-Za-z0-9_.-]", "_", name)
    disposition = f'attachment; filename="{plain}"'
    return Response(content, media_type=media_type, headers={"Content-Disposition": disposition})


def table_response(table: pl.DataFrame, form: TableFormat, name: str) -> Response[bytes]:
    if form == "json":
        return Response(table_file(table, form), media_type=TABLE_TYPES[form])
    return download(table_file(table, form), TABLE_TYPES[form], f"{name}.{form}")


def table_page(
    table: pl.LazyFrame, form: TableFormat, name: str, window: Window
) -> Response[bytes]:
    """A page of rows as JSON, or the whole table as a file."""
    if form != "json":
        return table_response(table.collect(), form, name)
    rows = table.slice(window.offset, window.limit).collect().to_dicts()
    page = Page(rows, table.select(pl.len()).collect().item(), window.limit, window.offset)
    return Response(msgspec.json.encode(page), media_type=TABLE_TYPES[form])
