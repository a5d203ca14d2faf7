"""The author's answers and commentary, what the approver reads, and the paper."""

import base64
import re
from dataclasses import replace
from typing import Literal

from perenne.company.assumptions import Assumptions
from perenne.errors import Fault, Faults, InputError
from perenne.portfolio.contracts.products import Product
from perenne.studies.core.kinds import study_kind, study_kind_names
from perenne_api.http import transfers
from perenne_api.reports.documents import Format
from perenne_api.reports.words.labels import metric_unit
from perenne_api.reports.words.language import scale_of
from perenne_api.reports.words.setting_words import described, settings_of
from perenne_api.services.closings import deciding, dossier, papers, preparing
from perenne_api.web.addresses import address
from perenne_api.web.forms import numbers
from perenne_api.web.pages.closings.common import (
    CLOSING,
    closing_page,
    date_in,
    found,
    subject_words,
    to,
)
from perenne_api.web.pages.closings.overview import figures_of
from perenne_api.web.routing import BOTH, POST, Route
from perenne_api.web.tables import grids
from perenne_api.web.visit import Answer, Visit
from perenne_db.closings import people, preparation, signing, studies
from perenne_db.closings.model import VALUATION, Appetite, Closing
from perenne_db.contents.comparison import Difference, MetricRow

_KEYS = {
    "company": "Company's name",
    "appetite.limit": "Limit of the risk appetite",
    "appetite.target": "Target",
    "engine": "Version of Perenne",
}


def answers(visit: Visit, entity: str, date: str) -> Answer:
    closing = found(visit, entity, date)
    if visit.posted:
        with visit.attempt():
            people.require_as_read(closing, visit.typed("seal"))
            typed = {
                each.finding: visit.typed(f"answer.{each.finding}") for each in closing.findings
            }
            written = {finding: text for finding, text in typed.items() if text.strip()}
            preparation.answer(visit.store, visit.actor, closing.date, written, entity)
            return to(visit, closing)
    return closing_page(visit, "answers", closing)


def paper(visit: Visit, entity: str, date: str) -> Answer:
    closing = found(visit, entity, date)
    if visit.posted:
        with visit.attempt():
            faults, logo = Faults(), b"" if visit.typed("no_logo") else None
            with faults.gathering():
                appetite = Appetite(_ratio(visit, "limit") or 1.0, _ratio(visit, "target"))
            if visit.file:
                with faults.gathering(), visit.file.path.open("rb") as file:
                    logo = preparing.checked_logo(
                        visit.file.name, file.read(preparing.LARGEST_LOGO + 1)
                    )
            faults.raise_any()
            words = {key: visit.typed(key) for key in ("company", "commentary")}
            preparation.describe(
                visit.store,
                visit.actor,
                closing.date,
                entity,
                appetite=appetite,
                logo=logo,
                **words,
            )
            return to(visit, closing)
    ratios = {
        name: "" if ratio is None else numbers.written(round(100 * ratio, 10), visit.language)
        for name, ratio in (("limit", closing.appetite.limit), ("target", closing.appetite.target))
    }
    logo_address = _inline(visit.store.files.get(closing.logo)) if closing.logo else None
    return closing_page(visit, "paper", closing, ratios=ratios, logo=logo_address)


def _inline(image: bytes) -> str:
    kind = "png" if image.startswith(b"\x89PNG") else "jpeg"
    return f"data:image/{kind};base64,{base64.b64encode(image).decode()}"


def _ratio(visit: Visit, name: str) -> float | None:
    """Typed in per cent, with or without the sign."""
    if not (text := visit.typed(name).strip()):
        return None
    if (ratio := numbers.parsed(text.removesuffix("%") + "%", visit.language)) is None:
        raise InputError(
            Fault("appetite", visit.say("is not a number"), column=name, value=text[:40])
        )
    return ratio


def download(visit: Visit, entity: str, date: str) -> Answer:
    form: Format = visit.choice("format", Format) or "pdf"
    code = visit.choice("in", Literal["en", "fr"]) or visit.language.code
    asked = visit.asked("edition")
    edition = int(asked) if asked.isdecimal() and len(asked) < 8 else None
    written = papers.paper(visit.store, visit.actor, date_in(date), entity, code, form, edition)
    return transfers.download(written.content, papers.MEDIA_TYPES[form], written.name)


def pack(visit: Visit, entity: str, date: str) -> Answer:
    return transfers.closing_pack(visit.store, visit.actor, date_in(date), entity)


def review(visit: Visit, entity: str, date: str) -> Answer:
    store, actor, code = visit.store, visit.actor, visit.language.code
    closing = found(visit, entity, date)
    if visit.posted:
        with visit.attempt():
            decision: signing.Decision = visit.choice("decision", signing.Decision) or "submit"
            alone, early = bool(visit.typed("alone")), bool(visit.typed("early"))
            seal = visit.typed("seal")
            asked = (closing.date, decision, visit.typed("comment"), entity)
            deciding.decide(
                store, actor, *asked, alone=alone, early=early, seal=seal, language=code
            )
            return to(visit, closing, *["paper"] * (decision == "sign"))
    changed = dossier.differences(store, actor, closing, code, visit.keyless.words)
    singly, alike, details = dossier.in_brief(changed.differences)
    with store.reading() as connection:
        own = closing.state != "submitted" or actor.name in people.preparers(connection, closing)
    return closing_page(
        visit,
        "review",
        closing,
        figures=figures_of(visit, closing),
        changed=changed,
        metrics=[_metric(visit, row) for row in changed.metrics if row.values[0] != row.values[1]],
        differences=[_difference(visit, closing, each) for each in singly],
        alike=[(visit.say(described(Product, each.key, None)[0]), each) for each in alike],
        cells=[(each.key, grids.plain_values(visit, each.values)) for each in details],
        notes={kind: visit.run(run).findings for kind, run in closing.official.items()},
        own=own,
    )


def _difference(
    visit: Visit, closing: Closing, found: Difference
) -> tuple[str, list[str], str | None]:
    """Its words, its two values and, for an input, the page that compares the two versions."""
    target, (before, after) = None, found.values
    if found.key.startswith("inputs.") and before and after:
        target = address("data", closing.entity, after, "differences", against=before)
    short = [
        float(f"{v:.6g}") if isinstance(v, float) and abs(v) < 1e4 else v for v in found.values
    ]
    values = found.values if short[0] == short[1] else short
    return key_in_words(visit, found.key), grids.plain_values(visit, values), target


def key_in_words(visit: Visit, key: str, kind: str = VALUATION) -> str:
    """The key of a difference: an input, one of its totals or assumptions, or a setting."""
    head, _, rest = key.partition(".")
    if key in _KEYS:
        return visit.say(_KEYS[key])
    if head in ("inputs", "runs"):
        return subject_words(visit, rest)
    if total := re.fullmatch(r"(.+)\.(?:row_count|sum\((\w+)\))", key):
        what = visit.say("Total of {column}", column=total[2]) if total[2] else visit.say("Rows")
        return f"{subject_words(visit, total[1])} › {what}"
    if head in studies.SHARED_ROLES and (cell := re.fullmatch(r"(\d+)\.(\w+)", rest)):
        return " › ".join((subject_words(visit, head), *cell.groups()))
    if head == "assumptions":
        return visit.say(described(Assumptions, rest, None)[0])
    if head in study_kind_names() and head not in studies.SHARED_ROLES:
        words = described(study_kind(head).settings, rest, None)[0]
        return f"{subject_words(visit, head)} › {visit.say(words)}"
    return visit.say(described(settings_of(kind), key, None)[0])


def _metric(visit: Visit, row: MetricRow) -> tuple[str, list[str]]:
    unit, write = metric_unit(row.name), visit.language.with_unit
    scale = scale_of(unit, row.values)
    moving = replace(scale_of("points" if unit == "ratio" else unit, row.changes), signed=True)
    return row.name, [
        *(write(v, unit, scale) for v in row.values),
        write(row.changes[1], unit, moving),
    ]


PAGES = [
    Route(f"{CLOSING}/answers", answers, BOTH),
    Route(f"{CLOSING}/paper", paper),
    Route(f"{CLOSING}/paper/words", paper, POST, "analyst", heavy=True, takes_file=True),
    Route(f"{CLOSING}/paper/download", download, heavy=True),
    Route(f"{CLOSING}/pack", pack, heavy=True),
    Route(f"{CLOSING}/review", review, BOTH, heavy=True),
]
