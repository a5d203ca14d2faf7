"""What a file is likely to be when it arrives, and which stored mapping fits it."""

from contextlib import suppress
from pathlib import PurePath
from typing import Any, NamedTuple

from perenne.datasets import Source
from perenne.errors import InputError
from perenne.formats.mappings import decode_reading
from perenne.studies.core.kinds import dataset_kinds
from perenne.studies.core.recognition import LEAST_TELLING, likely_kinds, read_any
from perenne_api.intake.tables import mappings, suggestions
from perenne_api.intake.tables.examination import MOST_HEADERS, header_of
from perenne_api.intake.tables.layouts import LAYOUTS
from perenne_api.services.received import Received
from perenne_db.access import Actor
from perenne_db.contents import datasets
from perenne_db.store import Store

_LEAST_HEADERS = 3
"""How many must look like a kind's columns, for a file that no reader recognises."""


class Arrival(NamedTuple):
    """`kind` is blank if it cannot be told."""

    kind: str
    mapping: str = ""


def default_name(kind: str, file: str) -> str:
    """A closing's files are new versions of the last one's, whatever they are called."""
    of_a_closing = kind in LAYOUTS or kind == "assumptions"
    return kind if of_a_closing else datasets.name_from(PurePath(file).stem)


def recognise(
    store: Store, file: Received, actor: Actor, entity: str, name: str, kind: str, expected: str
) -> Arrival:
    """A task for the pool. The user may have named the `kind`, or the page `expected` one."""
    source = file.source()
    found = likely_kinds(source)
    likely = [kind] if kind else [each for each in found if each != LEAST_TELLING]
    if likely[1:]:
        with suppress(InputError):
            likely = [read_any(source)[0].name]
    for each in likely or sorted(LAYOUTS, key=lambda each: each != expected):
        held = mappings.remembered(
            store, actor, entity, each, name or default_name(each, file.name)
        )
        if held and _fits(source, each, mappings.reading_of(store, actor, entity, held)):
            return Arrival(each, held)
    if len(likely) == 1 or expected in (likely or LAYOUTS):
        return Arrival(likely[0] if len(likely) == 1 else expected)
    scores = {each: _likely_headers(source, each) for each in likely or LAYOUTS}
    best = max(scores, key=scores.__getitem__)
    return Arrival(best if likely or scores[best] >= _LEAST_HEADERS else "".join(found[:1]))


def _fits(source: Source, kind: str, reading: dict[str, Any]) -> bool:
    """The file has every header that the mapping names, and is then of that kind."""
    try:
        header = header_of(source, kind, reading)
    except InputError:
        return False
    whole = all(map(header.has, reading.get("columns", ()))) if header else kind not in LAYOUTS
    mapped = Source(source.name, source.content, decode_reading(reading, source.name))
    return whole and dataset_kinds()[kind].fits(mapped)


def _likely_headers(source: Source, kind: str) -> int:
    with suppress(InputError):
        if header := header_of(source, kind, {}):
            others = list(header.unclaimed.items())[:MOST_HEADERS]
            unread = {at: (text, header.top(at)[:3]) for at, text in others}
            absent = (column for column in LAYOUTS[kind].columns if not header.has(column.name))
            return len(header.positions) + len(suggestions.columns_for(kind, unread, absent))
    return 0
