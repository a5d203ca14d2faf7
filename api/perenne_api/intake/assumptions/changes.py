"""What differs between two sets of assumptions, and the reasons that a version keeps for it.

The reasons are among the version's notes, so they are sealed with it and leave in its packs.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from perenne.company.assumptions import TOPICS
from perenne.formats.workbook.topics import Cells, Document, Owner, Setting, Topic, chosen
from perenne.messages import Message
from perenne_api.intake.assumptions.layout import is_off
from perenne_db.access import Actor
from perenne_db.contents import versions
from perenne_db.store import Store

_BASE = "Edited from {reference}"
_BLANK = Message("Started blank in the workbench")
_REASON = "Reason for {keys}: {reason}"


@dataclass(frozen=True)
class Change:
    """Of one value or law; or, with no `setting`, an owner that is added or removed.

    Empty cells are the default. There are none where the owner, or its part, was or is not there.
    """

    key: str
    topic: Topic
    owner: str | None
    setting: Setting | None
    before: Cells | None
    after: Cells | None
    reason: str = ""


def between(before: Document, after: Document) -> list[Change]:
    """Both hold only what was `chosen`. A fund, which is in several topics, is added once."""
    found: dict[str, Change] = {}
    for topic in TOPICS.values():
        old, new = ({each.name: each for each in topic.owners(side)} for side in (before, after))
        for name, owner in (new | old | new).items():
            key = ".".join(owner.path)
            if (name in old) != (name in new):
                there: Cells = {}
                was, now = (there, None) if name in old else (None, there)
                found.setdefault(key, Change(key, topic, name, None, was, now))
            if name in new:
                found |= {each.key: each for each in _of_owner(topic, old.get(name), owner)}
    return list(found.values())


def _of_owner(topic: Topic, old: Owner | None, new: Owner) -> Iterator[Change]:
    for setting in new.settings.values():
        after = setting.cells(new.values)
        before = setting.cells(old.values) if old else None
        if (before or {}) != after and not is_off(new, setting):
            before = None if old and is_off(old, setting) else before
            key = ".".join((*new.path, setting.key))
            yield Change(key, topic, new.name, setting, before, after)


def notes_of(base: str, changes: Iterable[Change]) -> tuple[str, ...]:
    """`base` is the version that was edited, if any."""
    keys = defaultdict(list)
    for change in changes:
        keys[change.reason].append(change.key)
    reasons = (
        Message(_REASON, keys=json.dumps(named, ensure_ascii=False), reason=reason)
        for reason, named in keys.items()
    )
    return (Message(_BASE, reference=base) if base else _BLANK, *reasons)


def other_notes(notes: Iterable[str]) -> list[str]:
    starts = (_BLANK, *(template.partition("{")[0] for template in (_BASE, _REASON)))
    return [note for note in notes if not note.startswith(starts)]


def of_version(
    store: Store, actor: Actor, version: versions.VersionDetail
) -> tuple[str, list[Change]]:
    """The version that it was edited from, or else the one before it, and what changed since."""
    base = f"{version.name}@{version.version - 1}" * (version.version > 1)
    reasons: dict[str, str] = {}
    for note in version.notes:
        if found := re.fullmatch(_BASE.format(reference=f"({versions.REFERENCE.pattern})"), note):
            base = found[1]
        elif note == _BLANK:
            base = ""
        elif note.startswith(start := _REASON.partition("{")[0]):
            with suppress(ValueError):
                keys, end = json.JSONDecoder().raw_decode(note, len(start))
                reasons |= dict.fromkeys(keys, note[end:].removeprefix(": "))
    before: Mapping[str, Any] = {}
    if base:
        before = versions.get_version(store, actor, base, version.entity).document
    found_changes = between(chosen(before, TOPICS), chosen(version.document, TOPICS))
    return base, [replace(each, reason=reasons.get(each.key, "")) for each in found_changes]
