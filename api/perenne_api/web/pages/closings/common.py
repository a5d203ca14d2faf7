"""What the pages of a closing share: finding it, its words, and its heading."""

import datetime
from typing import Any

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_api.services.closings import dossier
from perenne_api.services.closings.dossier import ClosingDetail
from perenne_api.web.addresses import of_closing
from perenne_api.web.visit import Answer, Visit
from perenne_db.closings.model import OPEN
from perenne_db.errors import NotFound

CLOSING = "/closings/{entity:str}/{date:str}"

_SUBJECTS = {
    "sensitivities": "Stresses",
    "last_closing": "Last closing",
    "date": "Date",
    "answers": "Answers to findings",
    "appetite": "Risk appetite",
    "company_name": "Company's name",
    "commentary": "Commentary",
}


def date_in(text: str) -> datetime.date:
    """That of an address."""
    try:
        return datetime.date.fromisoformat(text)
    except ValueError:
        raise NotFound(Message("there is no closing at {text}", text=text[:40])) from None


def typed_date(visit: Visit) -> datetime.date:
    try:
        return datetime.date.fromisoformat(visit.typed("date"))
    except ValueError:
        fault = Fault("date", visit.say("is not a date"), value=visit.typed("date")[:40])
        raise InputError(fault) from None


def found(visit: Visit, entity: str, date: str) -> ClosingDetail:
    words = (visit.language.code, visit.keyless.words)
    return dossier.detail(visit.store, visit.actor, date_in(date), entity, *words)


def subject_words(visit: Visit, subject: str) -> str:
    """A role, a kind of study or a part of the paper. `KIND.ROLE` names both."""
    parts = subject.split(".")
    return " · ".join(visit.say(_SUBJECTS[p]) if p in _SUBJECTS else visit.name(p) for p in parts)


def to(visit: Visit, closing: ClosingDetail, *parts: str) -> Answer:
    return visit.redirect(of_closing(closing, *parts))


def closing_page(visit: Visit, template: str, closing: ClosingDetail, **values: Any) -> Answer:
    return visit.page(
        f"closings/{template}.html",
        closing=closing,
        editable=visit.actor.holds("analyst") and closing.state in OPEN and bool(closing.seal),
        subject=lambda key: subject_words(visit, key),
        **values,
    )
