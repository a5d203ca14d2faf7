"""Stored assumptions in words: their values, and each version's changes with their reasons."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from perenne.company.assumptions import KIND, TOPICS
from perenne.datasets import Dataset
from perenne.formats.workbook.topics import Cells, chosen
from perenne_api.intake.assumptions import changes, layout
from perenne_api.intake.assumptions.words import Wording, wording
from perenne_api.reports.words.language import MISSING
from perenne_api.web.pages.intake.sheets import Sheet
from perenne_api.web.visit import Visit
from perenne_db.contents import versions
from perenne_db.paging import Window

_VERSIONS_ON_A_PAGE = 5


class Side(NamedTuple):
    text: str
    is_default: bool = False


class Described(NamedTuple):
    key: str
    place: str
    label: str
    before: Side
    after: Side
    reason: str


def has_grids(held: Dataset | versions.VersionDetail) -> bool:
    return held.kind == KIND.name and "products" in held.document


def described(words: Wording, made: Iterable[changes.Change]) -> list[Described]:
    return [_described(words, each) for each in made]


def _described(words: Wording, change: changes.Change) -> Described:
    topic, setting = change.topic, change.setting
    place = " · ".join(
        [words.title(topic), *[words.owner(topic, change.owner)] * bool(topic.table)]
    )
    if setting is None:
        what = words.say("Added" if change.before is None else "Removed")
        return Described(change.key, place, what, Side(""), Side(""), change.reason)

    def side(cells: Cells | None) -> Side:
        if cells is None:
            return Side(MISSING)
        text = words.cells(topic, setting, cells) if cells else words.default(topic, setting)
        return Side(text, not cells)

    label = words.full_label(topic, setting)
    return Described(
        change.key, place, label, side(change.before), side(change.after), change.reason
    )


def values_of(visit: Visit, version: versions.VersionDetail) -> dict[str, Any]:
    """One topic at a time, among those that hold anything."""
    words, held = wording(visit.language.code), chosen(version.document, TOPICS)
    topics = {name: topic for name, topic in TOPICS.items() if topic.owners(held)}
    topic = topics.get(visit.asked("topic"), TOPICS["products"])
    return {
        "words": words,
        "topics": topics,
        "rare_topics": layout.RARE_TOPICS,
        "here": topic.name,
        "sheet": Sheet(words, topic, held, editable=False),
        "notes": changes.other_notes(version.notes),
    }


def differences(visit: Visit, before: Any, after: Any) -> list[Described]:
    made = changes.between(chosen(before, TOPICS), chosen(after, TOPICS))
    return described(wording(visit.language.code), made)


def history_of(visit: Visit, version: versions.VersionDetail) -> dict[str, Any]:
    """That version, then the earlier ones of its name."""
    store, actor, words = visit.store, visit.actor, wording(visit.language.code)
    newest = versions.list_versions(
        store, actor, Window(1), entity=version.entity, name=version.name
    )
    oldest = max(version.version - _VERSIONS_ON_A_PAGE, 0)
    entries = []
    for number in range(version.version, oldest, -1):
        held = versions.get_version(store, actor, f"{version.name}@{number}", version.entity)
        base, made = changes.of_version(store, actor, held)
        entries.append((held, base, described(words, made)))
    return {"entries": entries, "earlier": oldest, "newest": newest.items[0]}
