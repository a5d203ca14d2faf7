"""The manual under /manual/. It holds nobody's data, so it asks for no session."""

from pathlib import PurePath

from litestar import Response, get
from litestar.params import FromPath

from perenne.messages import Message
from perenne_db.errors import NotFound

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "max-age=300",
    "Referrer-Policy": "same-origin",
}
_TYPES = {
    "": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".png": "image/png",
    ".svg": "image/svg+xml",
}


@get("/manual", sync_to_thread=True, response_headers=_HEADERS)
def home() -> Response[bytes]:
    return _answer("index")


@get("/manual/{name:str}", sync_to_thread=True, response_headers=_HEADERS)
def serve(name: FromPath[str]) -> Response[bytes]:
    return _answer(name)


def _answer(name: str) -> Response[bytes]:
    from perenne_api.manual.site import Site

    site = Site("/manual/")
    if name not in site.names():
        raise NotFound(Message("the manual has no page {name}", name=name))
    return Response(site.content(name), media_type=_TYPES[PurePath(name).suffix])
