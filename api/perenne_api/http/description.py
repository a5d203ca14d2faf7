"""The OpenAPI description: what Litestar infers, plus problems, roles and files."""

from typing import Any

import msgspec
from litestar import Litestar
from litestar.routes import HTTPRoute

from perenne_api.http import problems
from perenne_api.http.common import TABLE_TYPES

_ROWS = {"type": "array", "items": {"type": "object"}}
_COUNT = {"type": "integer"}
_PAGE = {
    "type": "object",
    "properties": {"items": _ROWS, "total": _COUNT, "limit": _COUNT, "offset": _COUNT},
    "required": ["items", "total", "limit", "offset"],
}
_PROBLEMS = {
    "400": "The request is malformed",
    "401": "The token or the password is missing or wrong",
    "403": "Your role or your entities do not allow it",
    "404": "It does not exist, or you cannot see it",
    "409": "It does not fit the present state",
    "413": "The body is above the limit",
    "422": "The file, study or query has faults",
    "429": "Too many sign-ins have failed, or too many of your requests are waiting",
    "503": "The database or the files cannot be reached",
}


def files(*media_types: str, json: dict[str, Any] | None = None) -> dict[str, Any]:
    """The `opt` of a route that encodes its own response."""
    content = {name: {"schema": {"type": "string", "format": "binary"}} for name in media_types}
    return {"content": ({"application/json": {"schema": json}} if json else {}) | content}


TABLE_PAGE = files(TABLE_TYPES["csv"], TABLE_TYPES["parquet"], json=_PAGE)
TABLE_ROWS = files(TABLE_TYPES["csv"], TABLE_TYPES["parquet"], json=_ROWS)


def complete(app: Litestar, schema: dict[str, Any]) -> dict[str, Any]:
    (problem,), shapes = msgspec.json.schema_components(
        [problems.Problem], ref_template="#/components/schemas/{name}"
    )
    schema["components"]["schemas"] |= shapes
    content = {problems.MEDIA_TYPE: {"schema": problem}}
    for route in app.routes:
        if not isinstance(route, HTTPRoute):
            continue
        for method, operation in schema["paths"].get(route.path_format, {}).items():
            handler = route.route_handler_map[method.upper()][0]
            responses = operation["responses"]
            if "content" in handler.opt:
                responses["200"]["content"] = handler.opt["content"]
            for status, meaning in _PROBLEMS.items():
                responses[status] = {"description": meaning, "content": content}
            if status := handler.opt.get("also", ""):  # It has the body of a success.
                responses[status]["content"] = responses["200"]["content"]
            operation["operationId"] = handler.handler_name
            if handler.opt.get("public"):
                operation["security"] = []
            if "role" in handler.opt:
                operation["description"] += f"\n\nNeeds at least the role `{handler.opt['role']}`."
    return schema
