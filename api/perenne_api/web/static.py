"""Styles and scripts, all from installed packages. An address changes with its content."""

import gzip
import hashlib
from functools import cache
from importlib.resources import files

from litestar import Response, get
from litestar.params import FromPath

from perenne.messages import Message
from perenne_api.http.common import AnyRequest
from perenne_db.errors import NotFound

_PLACES = {
    "workspace.css": ("perenne_api.web", "assets/workspace.css", "text/css"),
    "workspace.js": ("perenne_api.web", "assets/workspace.js", "text/javascript"),
    "studies.css": ("perenne_api.web", "assets/studies.css", "text/css"),
    "studies.js": ("perenne_api.web", "assets/studies.js", "text/javascript"),
    "closings.css": ("perenne_api.web", "assets/closings.css", "text/css"),
    "intake.css": ("perenne_api.web", "assets/intake.css", "text/css"),
    "intake.js": ("perenne_api.web", "assets/intake.js", "text/javascript"),
    "icon.svg": ("perenne_api.web", "assets/icon.svg", "image/svg+xml"),
    "report.css": ("perenne_api.reports.page", "report.css", "text/css"),
    "charts.js": ("perenne_api.reports.page", "charts.js", "text/javascript"),
    "plotly.js": ("plotly", "package_data/plotly.min.js", "text/javascript"),
}


@cache
def _content(name: str, compressed: bool = False) -> bytes:
    package, path, _ = _PLACES[name]
    content = files(package).joinpath(path).read_bytes()
    return gzip.compress(content, 4) if compressed else content


@cache
def address(name: str) -> str:
    return f"/assets/{name}?v={hashlib.sha256(_content(name)).hexdigest()[:12]}"


@get(
    "/assets/{name:str}",
    sync_to_thread=True,
    response_headers={"Cache-Control": "max-age=31536000, immutable", "Vary": "Accept-Encoding"},
)
def serve(request: AnyRequest, name: FromPath[str]) -> Response[bytes]:
    if name not in _PLACES:
        raise NotFound(Message("there is no asset {name}", name=name))
    compressed = "gzip" in request.headers.get("Accept-Encoding", "")
    headers = {"Content-Encoding": "gzip"} if compressed else {}
    return Response(_content(name, compressed), media_type=_PLACES[name][2], headers=headers)
