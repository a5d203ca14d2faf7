"""The Litestar application."""

from importlib.metadata import version
from typing import Any

import msgspec
from litestar import Litestar, Request, Router, get
from litestar.di import Provide
from litestar.openapi import OpenAPIConfig
from litestar.openapi.plugins import JsonRenderPlugin
from litestar.openapi.spec import Components, SecurityScheme

from perenne_api.http import (
    accounts,
    analysis,
    closings,
    common,
    datasets,
    description,
    evidence,
    oversight,
    readiness,
    runs,
)
from perenne_api.http.turns import Turns
from perenne_api.intake.tables.waiting import Waiting
from perenne_api.operations import metrics, requests
from perenne_api.operations.provider import Provider
from perenne_api.web import site
from perenne_api.worker.pool import Pool
from perenne_db.configuration import MEGABYTE
from perenne_db.store import Store

LARGEST_JSON_BODY = MEGABYTE


class _Description(JsonRenderPlugin):
    """The one form of the description that is served: the others load scripts from elsewhere."""

    def render(self, request: Request[Any, Any, Any], openapi_schema: dict[str, Any]) -> bytes:
        own = msgspec.json.decode(super().render(request, openapi_schema))
        return msgspec.json.encode(description.complete(request.app, own))


@get("/health", sync_to_thread=True)
def health(store: common.TheStore) -> dict[str, str]:
    """Whether the server can reach its database."""
    store.revision()
    return {"status": "ok"}


def create_app(store: Store) -> Litestar:
    guarded = Router(
        "/api/v1",
        route_handlers=[
            part.ROUTER
            for part in (datasets, runs, closings, analysis, evidence, accounts, oversight)
        ],
        guards=[common.guard],
        security=[{"bearer": []}],
        dependencies={
            "actor": Provide(common.provide_actor, sync_to_thread=False),
            "window": Provide(common.provide_window, sync_to_thread=False),
        },
    )
    pool, waiting = Pool(store), Waiting(store)
    app = Litestar(
        [health, readiness.ready, metrics.scrape, guarded, site.router(store)],
        dependencies={"store": Provide(lambda: store, sync_to_thread=False)},
        exception_handlers={Exception: site.respond},
        request_max_body_size=LARGEST_JSON_BODY,
        response_headers={"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"},
        logging_config=None,
        on_shutdown=[lambda: pool.close(), lambda: waiting.close()],
        openapi_config=OpenAPIConfig(
            "Perenne",
            version("perenne"),
            use_handler_docstrings=True,
            render_plugins=[_Description()],
            components=Components(
                security_schemes={"bearer": SecurityScheme("http", scheme="bearer")}
            ),
        ),
    )
    app.state.store = store
    app.state.probe = readiness.Probe(store)
    app.state.turns, app.state.pool = Turns(), pool
    app.state.waiting = waiting
    app.state.provider = Provider.from_environment()
    app.state.metrics = metrics.Metrics(store)
    app.asgi_handler = requests.observed(app.asgi_handler, store, app.state.metrics)
    return app
