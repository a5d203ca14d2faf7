"""A form that comes with a file, read as it arrives: the fields in memory, the file on disk."""

from pathlib import Path
from urllib.parse import parse_qsl

import anyio
from litestar.exceptions import ClientException
from multipart import MultipartError, MultipartSegment, PushMultipartParser

from perenne.messages import Message
from perenne_api.http import transfers
from perenne_api.http.common import AnyRequest
from perenne_api.services.received import Received
from perenne_db.configuration import MEGABYTE
from perenne_db.errors import TooLarge

LARGEST_FORM = 2 * MEGABYTE
"""Without its file."""
_MOST_FIELDS = 1000


async def fields_and_file(
    request: AnyRequest, path: Path
) -> tuple[dict[str, str], Received | None]:
    media_type, options = request.content_type
    if media_type != "multipart/form-data":
        return await _fields_alone(request), None
    fields: dict[str, bytearray] = {}
    received, field, size = None, None, 0
    try:
        parser = PushMultipartParser(options.get("boundary", ""), max_segment_count=_MOST_FIELDS)
        async with await anyio.open_file(path, "wb") as file:
            async for chunk in transfers.chunks(request):
                for part in parser.parse(chunk):
                    if isinstance(part, MultipartSegment) and part.filename:
                        received, field = Received(part.filename[:200], path), None
                        await file.truncate(await file.seek(0))  # The last file counts.
                    elif isinstance(part, MultipartSegment):
                        field = fields[part.name] = bytearray()
                    elif part and field is None:
                        await file.write(part)
                    elif part and field is not None:
                        size = _within_limit(size + len(part))
                        field += part
        parser.close()
    except MultipartError as error:
        raise ClientException("The form cannot be read") from error
    return {name: value.decode(errors="replace") for name, value in fields.items()}, received


async def _fields_alone(request: AnyRequest) -> dict[str, str]:
    body = bytearray()
    async for chunk in request.stream():
        _within_limit(len(body) + len(chunk))
        body += chunk
    return dict(parse_qsl(body.decode(errors="replace"), keep_blank_values=True))


def _within_limit(size: int) -> int:
    if size > LARGEST_FORM:
        limit = LARGEST_FORM / MEGABYTE
        raise TooLarge(Message("the form is larger than the limit of {limit:g} MB", limit=limit))
    return size
