"""The assumptions workbench. The draft travels in the form: nothing is stored until it is saved."""

import copy
import json
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from perenne.company.assumptions import KIND, TOPICS
from perenne.datasets import Dataset
from perenne.errors import Fault, InputError
from perenne.formats.mortality.mortality_tables import REGULATORY_TABLES
from perenne.formats.workbook.topics import Document, Topic, chosen
from perenne.messages import Message
from perenne_api.http import transfers
from perenne_api.http.common import EXCEL
from perenne_api.intake.assumptions import changes, drafts, layout, workbook
from perenne_api.intake.assumptions.words import wording
from perenne_api.services.studies import stored_in
from perenne_api.web.addresses import of_version
from perenne_api.web.pages.intake import cells, history
from perenne_api.web.pages.intake.road import latest, road
from perenne_api.web.pages.intake.sheets import Sheet
from perenne_api.web.routing import BOTH, Route
from perenne_api.web.visit import Answer, Visit
from perenne_db.contents import datasets, versions
from perenne_db.paging import Window

REVIEW, REASON = "review", "reason"
_LONGEST_REASON, _MOST_OFFERED = 2000, 10


@dataclass
class Bench:
    """`base` is the version being edited, if any, and `before` what was chosen in it."""

    visit: Visit
    entity: str
    base: str
    before: Document
    draft: Document
    source: str = ""
    """The file that the draft came from, if any."""


def workbench(visit: Visit) -> Answer:
    entity = visit.entity()
    if visit.posted:
        return _posted(_bench(visit, entity, visit.typed("base"), visit.typed("draft")))
    policies = visit.asked("policies")
    if not policies and not visit.asked("from"):
        policies = getattr(latest(visit, entity, "policies"), "reference", "")
    needed = _needed(visit, entity, policies)
    if not (visit.asked("from") or visit.asked("blank")):
        stored = _latest_of_each_name(visit, entity)
        if stored or not policies:
            return _choice_of_start(visit, entity, policies, needed, stored)
    bench = _bench(visit, entity, visit.asked("from"), "")
    drafts.add_names(bench.draft, needed, visit.say("units"))
    return _page(bench, visit.asked("topic"))


def review_of(visit: Visit, base: versions.VersionDetail, document: Document, file: str) -> Answer:
    """An uploaded file is a draft like any other: its changes need their reasons."""
    before, draft = chosen(base.document, TOPICS), chosen(document, TOPICS)
    return _page(Bench(visit, base.entity, base.reference, before, draft, file), REVIEW)


def _bench(visit: Visit, entity: str, base: str, text: str) -> Bench:
    held = stored_in(visit.store, visit.actor, entity)(KIND, base).dataset.document if base else {}
    draft = drafts.from_text(text) if text else chosen(held, TOPICS)
    return Bench(visit, entity, base, chosen(held, TOPICS), draft, visit.typed("source")[:200])


def _needed(visit: Visit, entity: str, reference: str) -> drafts.Needed:
    if not reference:
        return drafts.Needed({}, [], [])
    store, actor = visit.store, visit.actor
    kind = versions.get_version(store, actor, reference, entity).kind
    versions.require_kind(reference, kind, "policies")
    table: pl.LazyFrame = datasets.scan(store, actor, reference, entity)
    return drafts.needed_by(table)


def _latest_of_each_name(visit: Visit, entity: str) -> list[versions.Version]:
    held = versions.list_versions(
        visit.store, visit.actor, Window(200), entity=entity, kind=KIND.name
    )
    names = list(dict.fromkeys(version.name for version in held.items))[:_MOST_OFFERED]
    return list(filter(None, (latest(visit, entity, KIND.name, name) for name in names)))


def _choice_of_start(
    visit: Visit, entity: str, policies: str, needed: drafts.Needed, stored: list[versions.Version]
) -> Answer:
    """Stored assumptions may be another book's, or the example's: none is opened unasked."""

    def covered(version: versions.Version) -> int:
        held = versions.get_version(visit.store, visit.actor, version.reference, entity)
        return len(needed.products.keys() & held.document.get("products", {}).keys())

    return visit.page(
        "intake/start.html",
        entity=entity,
        road=road(visit, entity),
        policies=policies,
        products=list(needed.products),
        stored=[(version, covered(version)) for version in stored],
    )


def _posted(bench: Bench) -> Answer:
    visit, here = bench.visit, bench.visit.typed("topic")
    if topic := TOPICS.get(here):
        bench.draft, faults = cells.read(topic, bench.draft, visit.form, visit.language)
        if faults:
            return _page(bench, here, faults)
        with visit.attempt():
            _add_or_remove(bench, topic)
    if visit.typed("download"):
        content = workbook.draft_workbook(bench.draft, visit.language.code)
        return transfers.download(content, EXCEL, "assumptions.xlsx")
    if visit.typed("save"):
        with visit.attempt():
            return _save(bench)
    return _page(bench, here if visit.faults else visit.typed("go") or here)


def _add_or_remove(bench: Bench, topic: Topic) -> None:
    visit, owners = bench.visit, topic.owners(bench.draft)
    entries = {str(n): each for n, each in enumerate(owners) if each.name is not None}
    name = visit.typed("entry").strip()
    if removed := entries.get(visit.typed("remove")):
        topic.remove(bench.draft, removed.name or "")
    elif topic.table and (name or visit.typed("add")):
        taken = [each.name for each in owners]
        if not topic.numbered and (not name or name in taken):
            raise InputError(Fault("", visit.say("Each entry needs a name of its own")))
        model = entries.get(visit.typed("like"))
        topic.owner(bench.draft, name).values.update(copy.deepcopy(model.values) if model else {})


def _with_reasons(bench: Bench) -> list[changes.Change]:
    typed = bench.visit.typed
    return [
        replace(
            each, reason=" ".join((typed(f"{REASON}|{each.key}").strip() or typed(REASON)).split())
        )
        for each in changes.between(bench.before, bench.draft)
    ]


def _save(bench: Bench) -> Answer:
    visit, made = bench.visit, _with_reasons(bench)
    origin = bench.source or ("workbench" + f", from {bench.base}" * bool(bench.base))
    dataset: Dataset | None = drafts.checked(bench.draft, origin)[0]
    name = visit.typed("name").strip()
    if dataset is None:
        raise InputError(Fault("", Message("Nothing was stored: mend what is listed below first.")))
    if not made and name == bench.base.partition("@")[0]:
        raise InputError(Fault("", Message("Nothing was stored, since nothing has changed.")))
    if lacking := sum(not 0 < len(each.reason) <= _LONGEST_REASON for each in made):
        cause = Message(
            "Nothing was stored: {count:# change lacks|# changes lack} a reason of up to "
            "{limit:,} characters.",
            count=lacking,
            limit=_LONGEST_REASON,
        )
        raise InputError(Fault("", cause))
    dataset = replace(dataset, notes=changes.notes_of(bench.base, made))
    held = versions.list_versions(
        visit.store, visit.actor, Window(1), entity=bench.entity, name=name
    )
    saved = datasets.save(visit.store, visit.actor, name, dataset, bench.entity)
    known = saved.version <= held.total
    return visit.redirect(of_version(saved, "history", stored="already" if known else "yes"))


def _page(bench: Bench, here: str, faults: dict[str, str] | None = None) -> Answer:
    visit, words = bench.visit, wording(bench.visit.language.code)
    made, problems = _with_reasons(bench), drafts.checked(bench.draft, "")[1]
    name, _, number = bench.base.partition("@")
    later = latest(visit, bench.entity, KIND.name, name) if name else None
    common: dict[str, Any] = {
        "bench": bench,
        "draft": json.dumps(bench.draft, ensure_ascii=False, separators=(",", ":")),
        "words": words,
        "topics": TOPICS,
        "rare_topics": layout.RARE_TOPICS,
        "change_counts": Counter(each.topic.name for each in made),
        "problem_counts": Counter(each.topic.name for each in problems),
        "later": later if later and later.version > int(number) else None,
        "stored_as": visit.form.get("name", name or KIND.name),
        "reasons": {k: v for k, v in visit.form.items() if k.partition("|")[0] == REASON and v},
    }
    if here == REVIEW:
        return visit.page(
            "intake/review.html",
            here=here,
            changes=history.described(words, made),
            problems=[
                (each.topic, _place(bench, each), words.sentence(each.cause)) for each in problems
            ],
            defaults=[] if bench.base else _left_at_default(bench),
            **common,
        )
    topic = TOPICS.get(here, TOPICS["products"])
    sheet = Sheet(
        words,
        topic,
        bench.draft,
        editable=True,
        typed=visit.form if faults else None,
        faults={cell: words.sentence(cause) for cell, cause in (faults or {}).items()},
        changed={each.key for each in made} if bench.base else (),
    )
    loose = []
    for each in (each for each in problems if each.topic is topic and not faults):
        cell = sheet.cell_at(each.owner, each.setting, each.row) if each.setting else None
        if cell:
            cell.fault = words.sentence(each.cause)
        else:
            loose.append((_place(bench, each), words.sentence(each.cause)))
    common |= {"sheet": sheet, "loose": loose, "unread": bool(faults), "tables": REGULATORY_TABLES}
    return visit.page("intake/workbench.html", here=topic.name, **common)


def _place(bench: Bench, problem: drafts.Problem) -> str:
    words, topic = wording(bench.visit.language.code), problem.topic
    named = problem.owner is not None or (topic.table and topic.fixed is not None)
    parts = [words.owner(topic, problem.owner)] if named else []
    parts += [words.full_label(topic, problem.setting)] if problem.setting else []
    return " · ".join(parts) or words.title(topic)


def _left_at_default(bench: Bench) -> list[tuple[Topic, str, str, list[str]]]:
    """Each such setting with its default, and the owners that keep it."""
    words, found = wording(bench.visit.language.code), []
    for name, keys in layout.WORTH_A_LOOK.items():
        topic = TOPICS[name]
        for setting in map(topic.settings.__getitem__, keys):
            if owners := [
                words.owner(topic, each.name) * bool(topic.table)
                for each in topic.owners(bench.draft)
                if layout.applies(topic, each, setting) and not setting.cells(each.values)
            ]:
                label, default = words.label(topic, setting), words.default(topic, setting)
                found.append((topic, label, default, owners))
    return found


PAGES = [Route("/assumptions", workbench, BOTH, "analyst", heavy=True)]
