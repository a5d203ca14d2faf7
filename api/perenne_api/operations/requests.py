"""Around every request: its line in the log, its metrics, and the record of what it exports."""

import logging
import time
from http import HTTPMethod
from typing import Any
from urllib.parse import quote

import anyio
from litestar.enums import ScopeType
from litestar.types import ASGIApp, Receive, Scope, Send

from perenne_api.operations.metrics import Metrics
from perenne_db.privacy import accesses
from perenne_db.store import Store

logger = logging.getLogger("perenne.requests")


def observed(application: ASGIApp, store: Store, metrics: Metrics) -> ASGIApp:
    async def observe(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != ScopeType.HTTP:
            return await application(scope, receive, send)
        started, status, is_file = time.perf_counter(), 500, False

        async def sending(message: Any) -> None:
            nonlocal status, is_file
            if message["type"] == "http.response.start":
                headers = {name.lower(): value for name, value in message["headers"]}
                is_file = headers.get(b"content-disposition", b"").startswith(b"attachment")
            if is_file and occasion.read:  # Whichever route sends a file, and before it leaves.
                await anyio.to_thread.run_sync(accesses.record_export, store, occasion)
                occasion.read.clear()
            status = message.get("status", status)
            await send(message)

        client = scope.get("client")
        with accesses.occasion(client[0] if client else "") as occasion:
            try:
                await application(scope, receive, sending)
            finally:
                _note(dict(scope), occasion, status, time.perf_counter() - started, metrics)

    return observe


def _note(
    scope: dict[str, Any], occasion: accesses.Occasion, status: int, took: float, metrics: Metrics
) -> None:
    """A path that led nowhere may be anything that was typed, so only its route is given."""
    method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "OTHER"
    route = scope.get("path_template") or "(none)"
    metrics.count(method, route, status, took)
    path = quote(scope["path"], safe="/@") if status < 400 and occasion.user else route
    who = (quote(occasion.address, safe=":") or "-", occasion.user or "-")
    logger.info("%s %s %s %s %d %.0f ms", *who, method, path, status, 1000 * took)
