"""The guided start: contracts, assets and assumptions, then a first closing's valuation."""

import datetime
from contextlib import suppress
from dataclasses import dataclass

from perenne.errors import Fault, InputError
from perenne.studies.core.inputs import BUILTIN, builtin
from perenne.studies.core.kinds import study_kind
from perenne_api.services.closings import preparing, running
from perenne_api.web.pages.closings.choices import Choice, choices_for
from perenne_api.web.pages.closings.common import typed_date
from perenne_api.web.visit import Visit
from perenne_db.closings import preparation, reading, studies
from perenne_db.closings.model import VALUATION
from perenne_db.contents import runs, versions
from perenne_db.errors import NotFound, Refusal

_ROLES = [
    role
    for role in dict.fromkeys(studies.REQUIRED_ROLES + studies.SHARED_ROLES)
    if role != "scenarios"
]


@dataclass(frozen=True)
class Guide:
    """`attempt` is the first valuation, while it is under way or if it has failed."""

    choices: dict[str, Choice]
    chosen: dict[str, str]
    date: str
    attempt: runs.RunDetail | None
    faults: list[Fault]

    @property
    def ready(self) -> bool:
        return all(self.chosen[role] for role in studies.REQUIRED_ROLES)


def guide_for(visit: Visit, entity: str) -> Guide:
    inputs = study_kind(VALUATION).inputs
    choices = choices_for(visit, entity, {role: inputs[role].kind for role in _ROLES}, {})
    chosen = {role: each.latest.reference if each.latest else "" for role, each in choices.items()}
    if chosen["curve"]:
        curve = versions.get_version(visit.store, visit.actor, chosen["curve"], entity).document
    else:
        name = max(name for name in inputs["curve"].kind.builtins if name.startswith("eur-"))
        chosen["curve"] = next(option for option in choices["curve"].options if name in option)
        curve = dict(builtin(inputs["curve"].kind, BUILTIN + name).document)
    attempt = _last_attempt(visit, entity)
    return Guide(
        {r: each for r, each in choices.items() if chosen[r] or r in studies.REQUIRED_ROLES},
        {role: visit.form.get(f"inputs.{role}", chosen[role]) for role in chosen},
        visit.form.get(
            "date", str(curve.get("date") or (attempt.valuation_date if attempt else ""))
        ),
        attempt,
        runs.faults_of(visit.store, visit.actor, attempt.run) if attempt and attempt.faults else [],
    )


def _last_attempt(visit: Visit, entity: str) -> runs.RunDetail | None:
    with visit.store.reading() as connection:
        named = [
            c.named("official").get(VALUATION) for c in reading.latest_first(connection, entity)
        ]
    last = max(filter(None, named), key=lambda each: each.at, default=None)
    return visit.run(last.run) if last and last.run else None


def first_valuation(visit: Visit) -> None:
    """If it is refused, no closing is left behind."""
    store, actor, entity, date = visit.store, visit.actor, visit.entity(), typed_date(visit)
    pins = {
        role: visit.typed(f"inputs.{role}") or None
        for role in _ROLES
        if f"inputs.{role}" in visit.form
    }
    opened = _open(visit, date, entity)
    try:
        preparing.pin(store, actor, date, pins, entity)
        running.enqueue(store, actor, date, [VALUATION], entity=entity)
    except (InputError, Refusal):
        if opened:
            preparation.discard(store, actor, date, entity=entity)
        raise


def _open(visit: Visit, date: datetime.date, entity: str) -> bool:
    with suppress(NotFound):
        if reading.get_closing(visit.store, visit.actor, date, entity).seal:
            return False
    preparing.open_closing(visit.store, visit.actor, date, entity)
    return True
