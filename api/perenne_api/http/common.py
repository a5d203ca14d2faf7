"""What routes share: the caller, paging, bodies that are files, and tables as responses."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

import msgspec
from litestar import Request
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
from perenne.wording import Language
from perenne_api.http.turns import Lane, Turns
from perenne_api.services.table_files import TableFormat
from perenne_db.access import Actor
from perenne_db.accounts import tokens
from perenne_db.errors import Unauthenticated
from perenne_db.evidence import reviews
from perenne_db.paging import Window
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
CsvLanguage = Annotated[
    Language,
    QueryParameter(description="A French CSV file has semicolons, decimal commas and a BOM"),
]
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


def caller_of(request: AnyRequest) -> str:
    """The user's name, or a stranger's address."""
    actor = request.state.get("actor")
    return str(actor.name if actor else request.client.host if request.client else "")


async def in_turn(
    request: AnyRequest, work: Callable[..., T], *arguments: Any, lane: Lane = "other"
) -> T:
    """Heavy work waits for one of a few places, so that it cannot crowd out quick requests."""
    turns: Turns = request.app.state.turns
    return await turns.take(lane, caller_of(request), lambda: work(*arguments))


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
