"""Cookies, and the proof that a form came from one of our pages.

A session is an ordinary token, kept in a cookie that scripts cannot read. Each form carries a
keyed hash of it, which another site can neither read nor compute.
"""

import hmac
import re
from typing import Any, cast, get_args

from litestar import Response

from perenne_api.http.common import AnyRequest
from perenne_api.reports.words.language import Code

SESSION, VISITOR, LANGUAGE = "perenne_session", "perenne_visitor", "perenne_language"
"""`VISITOR` stands in for the session on the sign-in form."""
SESSION_SECONDS = 12 * 3600
VISITOR_SECONDS = 24 * 3600
LANGUAGE_SECONDS = 365 * 24 * 3600

_THIS_MACHINE = re.compile(r"(localhost|127\.0\.0\.1|\[::1\])(:\d+)?")


def proof(secret: str) -> str:
    return hmac.new(secret.encode(errors="replace"), b"form", "sha256").hexdigest()


def from_own_page(request: AnyRequest) -> bool:
    """Whether the browser itself vouches that one of our pages sent this."""
    return request.headers.get("Sec-Fetch-Site") == "same-origin"


def is_genuine(request: AnyRequest, secret: str, given: str) -> bool:
    own_page = request.headers.get("Sec-Fetch-Site", "same-origin") in ("same-origin", "none")
    matches = hmac.compare_digest(proof(secret).encode(), given.encode(errors="replace"))
    return bool(secret) and own_page and matches


def keep(request: AnyRequest, response: Response[Any], name: str, value: str, seconds: int) -> None:
    """Cookies travel over HTTPS only, unless the browser is on the server's own machine."""
    encrypted = request.url.scheme == "https" or request.headers.get("Origin", "")[:6] == "https:"
    nearby = _THIS_MACHINE.fullmatch(request.headers.get("Host", ""))
    secure = encrypted or not nearby
    response.set_cookie(name, value, max_age=seconds, secure=secure, httponly=True, samesite="lax")


def language_of(request: AnyRequest, written_in: str = "") -> Code:
    """A form is read in the language in which it was drawn, since that sets its decimal mark."""
    chosen = [written_in, request.query_params.get("language"), request.cookies.get(LANGUAGE)]
    accepted = [part.strip()[:2] for part in request.headers.get("Accept-Language", "").split(",")]
    return cast(Code, next((c for c in (*chosen, *accepted) if c in get_args(Code)), "en"))
