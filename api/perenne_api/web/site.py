"""The workspace, as a part of the application."""

from litestar import Router

from perenne_api.http import problems
from perenne_api.http.common import AnyRequest
from perenne_api.web import manual, routing, static
from perenne_api.web.pages import accounts, closings, data, editing, home, sql, starting, what_if
from perenne_api.web.pages.intake import importing, workbench
from perenne_api.web.pages.oversight import controls, governance, privacy, single_sign_on
from perenne_api.web.pages.runs import breakdown, comparison, following, results, tracing
from perenne_api.web.visit import Answer, Visit
from perenne_db.store import Store

ROUTES = [
    route
    for part in (
        *(accounts, home, data, importing, workbench, editing, starting),
        *(following, results, breakdown, what_if, tracing, comparison, sql, governance),
        *(single_sign_on, controls, privacy),
        closings,
    )
    for route in part.PAGES
]


def router(store: Store) -> Router:
    handlers = [routing.handler(route, store) for route in ROUTES]
    files = [static.serve, manual.home, manual.serve]
    return Router("/", route_handlers=[*files, *handlers], include_in_schema=False)


def respond(request: AnyRequest, error: Exception) -> Answer:
    """A browser that strays off every route gets a page; any other client, problem details."""
    browsing = "text/html" in request.headers.get("Accept", "")
    if not browsing or request.url.path.startswith("/api/"):
        return problems.respond(request, error)
    return routing.failure(Visit(request, request.app.state.store), error)
