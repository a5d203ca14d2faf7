"""Contract data: who read it, finding a contract behind its pseudonym, and erasures."""

from functools import partial
from typing import Literal

from perenne_api.web.addresses import address
from perenne_api.web.routing import BOTH, Route
from perenne_api.web.tables import log_words
from perenne_api.web.visit import Answer, Visit
from perenne_db.privacy import accesses, erasures, pseudonyms

ACTIONS = {
    "contracts.read": "Contracts read",
    "contracts.exported": "Contracts exported",
    "sign_in.failed": "Failed sign-in",
}
SCOPES = {
    "contracts": "Some contracts",
    "datasets": "Whole dataset versions",
    "expired": "All that has expired",
}
STATES = {"requested": "Awaits approval", "done": "Erased", "declined": "Declined"}


def record(visit: Visit) -> Answer:
    found = accesses.list_accesses(
        visit.store,
        visit.actor,
        visit.window(),
        since=visit.date("since"),
        until=visit.date("until"),
        **visit.filters("by", "action", "subject", "entity"),
    )
    in_words = partial(log_words.access, visit)
    return visit.page("oversight/accesses.html", accesses=found, actions=ACTIONS, in_words=in_words)


def look_up(visit: Visit) -> Answer:
    """By POST, so that no identifier reaches an address or a browser's history."""
    found: dict[str, str] = {}
    if visit.posted:
        with visit.attempt():
            found = pseudonyms.look_up(visit.store, visit.actor, _lines(visit))
    return visit.page("oversight/pseudonyms.html", found=found)


def erasing(visit: Visit) -> Answer:
    store, actor = visit.store, visit.actor
    if visit.posted:
        with visit.attempt():
            if decision := visit.choice("decision", erasures.Decision):
                number = visit.typed("erasure")[:12]
                erasures.decide(store, actor, int(number) if number.isdecimal() else 0, decision)
                visit.request.app.state.waiting.drop_erased()
            else:
                scope = visit.choice("scope", Literal["contracts", "datasets", "expired"])
                erasures.request(
                    store,
                    actor,
                    visit.typed("reason"),
                    visit.entity(),
                    datasets=_lines(visit) if scope == "datasets" else (),
                    identifiers=_lines(visit) if scope == "contracts" else (),
                    expired=scope == "expired",
                )
            return visit.redirect(address("erasures"))
    listed = erasures.list_erasures(store, actor, visit.window())
    return visit.page("oversight/erasures.html", erasures=listed, scopes=SCOPES, states=STATES)


def _lines(visit: Visit) -> list[str]:
    return [line.strip() for line in visit.typed("names").split("\n") if line.strip()]


PAGES = [
    Route("/audit/access", record, role="admin"),
    Route("/pseudonyms", look_up, BOTH, "viewer"),
    Route("/erasures", erasing, BOTH, "reviewer", heavy=True),
]
