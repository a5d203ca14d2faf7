"""Every decision on a closing, whichever way it comes in."""

import datetime
from typing import Literal

from perenne_api.reports.words.language import Code
from perenne_api.services.closings import papers
from perenne_db.access import Actor
from perenne_db.closings import official, signing
from perenne_db.store import Store

Decision = Literal["submit", "withdraw", "sign", "reject", "reopen", "accept", "decline"]


def decide(
    store: Store,
    actor: Actor,
    date: datetime.date,
    decision: Decision,
    comment: str = "",
    entity: str | None = None,
    *,
    alone: bool = False,
    early: bool = False,
    seal: str | None = None,
    language: Code = "en",
) -> None:
    """`accept` and `decline` are of proposed runs. A signature keeps its PDF at once."""
    if decision == "accept" or decision == "decline":
        official.decide(store, actor, date, decision, comment, entity, alone=alone, seal=seal)
        return
    signing.decide(
        store, actor, date, decision, comment, entity, alone=alone, early=early, seal=seal
    )
    if decision == "sign":
        papers.paper(store, actor, date, entity, language)
