"""Errors as problem details (RFC 9457)."""

import logging
from http import HTTPStatus
from typing import Any

import msgspec
from litestar import Request, Response
from litestar.exceptions import HTTPException
from sqlalchemy import exc

from perenne.errors import Fault, InputError, WordedFault, described
from perenne.messages import Message, as_message, worded
from perenne.wording import Language
from perenne_db import errors
from perenne_db.accounts.users import THROTTLE_PERIOD

MEDIA_TYPE = "application/problem+json"

_STATUS = {
    errors.Unauthenticated: 401,
    errors.Forbidden: 403,
    errors.NotFound: 404,
    errors.Conflict: 409,
    errors.OverQuota: 409,
    errors.TooLarge: 413,
    errors.Throttled: 429,
    errors.Busy: 429,
}
_HEADERS = {
    401: {"WWW-Authenticate": "Bearer"},
    413: {"Connection": "close"},
    429: {"Retry-After": str(THROTTLE_PERIOD.seconds)},
    503: {"Retry-After": "5"},
}

logger = logging.getLogger("perenne.http")


class Problem(msgspec.Struct, frozen=True):
    """What went wrong. `faults` lists everything to correct in a file, a study or a request."""

    type: str
    title: str
    status: int
    detail: str
    faults: list[WordedFault]


def problem_of(request: Request[Any, Any, Any], error: Exception) -> Problem:
    """A failure of the server's own is also logged."""
    status, detail, faults = _described(error)
    if status >= 500:
        logger.error("%s %s failed", request.method, request.url.path, exc_info=error)
    if isinstance(error, errors.Throttled) and _through_unknown_proxy(request):
        logger.warning("sign-in is throttled behind a proxy that FORWARDED_ALLOW_IPS does not name")
    language: Language = "fr" if request.query_params.get("language") == "fr" else "en"
    detail = described(faults, language) or worded(detail, language)
    listed = [fault.worded(language) for fault in faults]
    return Problem("about:blank", HTTPStatus(status).phrase, status, detail, listed)


def _through_unknown_proxy(request: Request[Any, Any, Any]) -> bool:
    named = request.headers.get("X-Forwarded-For")
    return bool(named and request.client and request.client.host not in named)


def faults_of(error: Exception) -> list[Fault]:
    """What to correct; or else what went wrong, as one fault with no place."""
    _, detail, faults = _described(error)
    return faults or [Fault("", detail)]


def respond(request: Request[Any, Any, Any], error: Exception) -> Response[bytes]:
    problem = problem_of(request, error)
    status = problem.status
    headers = _HEADERS.get(status, {}) | (getattr(error, "headers", None) or {})
    if "X-Forwarded-For" in request.headers:  # A proxy that is cut off answers 502 in our place.
        headers.pop("Connection", None)
    if isinstance(error, errors.Busy):
        headers |= _HEADERS[503]
    return Response(
        msgspec.json.encode(problem), status_code=status, media_type=MEDIA_TYPE, headers=headers
    )


def _described(error: Exception) -> tuple[int, str, list[Fault]]:
    if isinstance(error, InputError):
        return 422, str(error), list(error.faults)
    if isinstance(error, errors.Refusal):
        return _STATUS[type(error)], as_message(error), []
    if isinstance(error, HTTPException) and error.status_code < 500:
        listed = error.extra if isinstance(error.extra, list) else []
        faults = [Fault(_place(item), item["message"]) for item in listed]
        return error.status_code, "\n".join(map(str, faults)) or error.detail, faults
    if isinstance(error, RecursionError):
        return 400, Message("the request is nested too deeply"), []
    if isinstance(error, exc.OperationalError | exc.InterfaceError | exc.TimeoutError):
        return 503, Message("the database did not answer; try again"), []
    if isinstance(error, OSError):
        return 503, Message("a file could not be read or written, and nothing was stored"), []
    if isinstance(error, errors.StoreError):
        return 500, as_message(error), []
    return 500, Message("the server failed; its log says why"), []


def _place(item: dict[str, Any]) -> str:
    """Where Litestar found a request malformed, such as `query limit`. `data` is the whole body."""
    source = item.get("source", "request")
    return f"{getattr(source, 'value', source)} {item.get('key', '')}".removesuffix(" data").strip()
