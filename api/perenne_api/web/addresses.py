"""The address of each thing."""

import re
from typing import Any
from urllib.parse import quote, urlencode

from perenne_db.closings.model import Closing, ClosingSummary
from perenne_db.contents.versions import Version


def address(*parts: str, **query: Any) -> str:
    """A path of this server. Values that are unset or blank are left out of the query."""
    given = {key: value for key, value in query.items() if value not in (None, "")}
    path = "/" + "/".join(quote(part, safe="@") for part in parts)
    return f"{path}?{urlencode(given, doseq=True)}" if given else path


def of_version(version: Version, *parts: str, **query: Any) -> str:
    return address("data", version.entity, version.reference, *parts, **query)


def of_closing(closing: Closing | ClosingSummary, *parts: str, **query: Any) -> str:
    return address("closings", closing.entity, closing.date.isoformat(), *parts, **query)


def of_subject(subject: str) -> str | None:
    """The page of a subject of the audit trail."""
    kind, _, name = subject.partition(":")
    if kind == "erasure":
        return address("erasures")
    section = {"run": "runs", "dataset": "data", "closing": "closings"}.get(kind)
    return address(section, *name.split("/")) if section else None


def local(target: str) -> str:
    """An address that a request supplied, or the home page if it would lead to another site."""
    return target if re.fullmatch(r"/(?![/\\])[!-~]*", target) else "/"
