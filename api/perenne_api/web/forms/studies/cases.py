"""The cases of a sensitivity study: standard stresses that are ticked, and changes from a list."""

from collections.abc import Mapping
from typing import Any

from perenne.climate.published.standard_stresses import NAME, STRESSES, Row, event_rows
from perenne.company.settings import SHOCK_ROLES
from perenne.errors import Fault, InputError
from perenne.studies.core.inputs import BUILTIN
from perenne_api.reports.words.labels import STRESS_WORDS
from perenne_api.web.forms.studies import levers
from perenne_api.web.forms.studies.changes import (
    Change,
    Changes,
    Line,
    lines_of,
    together,
)
from perenne_api.web.visit import Visit
from perenne_db.contents import datasets, versions

_CHOSEN = f"chosen-{NAME}"
_USUAL = tuple(STRESSES)[:6]


class Cases:
    """What its own controls can show is taken out of `study`, which then starts the rest."""

    def __init__(
        self,
        visit: Visit,
        entity: str,
        study: dict[str, Any],
        assumptions: Mapping[str, Any] | None,
        is_copy: bool,
    ) -> None:
        self.visit, inputs = visit, study["inputs"]
        offered = [
            *levers.moves(visit, levers.MOVES, visit.say("Stresses")),
            *levers.of_assumptions(visit, assumptions),
            *levers.of_the_study(visit, None, "scenarios" not in inputs),
        ]
        first: list[Line] = []
        for name, values in list(study.get("cases", {}).items()):
            if lines := lines_of(visit, offered, values, name):
                first += lines
                study["cases"] = {key: v for key, v in study["cases"].items() if key != name}
        self.changes = Changes(visit, "case", offered, first)
        ticked = set() if is_copy else set(_USUAL)
        for role in (role for role in SHOCK_ROLES if role in inputs):
            if not visit.posted and (names := _standard_among(visit, entity, inputs[role])):
                ticked = names
                del inputs[role]
        if visit.posted:
            ticked = {name for name in STRESSES if visit.typed(f"stress.{name}")}
        self.stresses = [(name, STRESS_WORDS[name], name in ticked) for name in STRESSES]

    def add_to(self, study: dict[str, Any]) -> dict[str, datasets.Named]:
        """Put the cases in the study, and give by role the shock set that they make, if any."""
        events: dict[str, list[Row]] = {n: STRESSES[n] for n, _, ticked in self.stresses if ticked}
        standard, named = set(events), dict[str, list[Change]]()
        for change in self.changes.read():
            named.setdefault(change.case or change.words, []).append(change)
        for name, changes in named.items():
            change = together(self.visit, changes)
            if name in (*study["cases"], *STRESSES) or (change.rows and change.values):
                rule = "A case holds either stresses or assumptions, under a name of its own"
                raise InputError(Fault("", self.visit.say(rule), value=name))
            if change.rows:
                events[name] = change.rows
            else:
                study["cases"][name] = change.values
        free = [role for role in SHOCK_ROLES if role not in study["inputs"]]
        if not (events or study["cases"] or study["grid"]) and len(free) == len(SHOCK_ROLES):
            raise InputError(Fault("", self.visit.say("Tick a stress, or choose a change")))
        if not events:
            return {}
        if not free:
            rule = "The stresses need one of the shock sets under Advanced to be left blank"
            raise InputError(Fault("", self.visit.say(rule)))
        if events.keys() == standard == STRESSES.keys():
            study["inputs"][free[0]] = BUILTIN + NAME
            return {}
        return {free[0]: datasets.Named(_CHOSEN, event_rows(_CHOSEN, events))}


def _standard_among(visit: Visit, entity: str, reference: str) -> set[str]:
    """The stresses of a stored set that holds standard ones and no others."""
    if reference == BUILTIN + NAME:
        return set(STRESSES)
    if not (versions.REFERENCE.fullmatch(reference) and NAME in reference):
        return set()
    held = datasets.load(visit.store, visit.actor, reference, entity).dataset
    names = set(held.table["shock"])
    expected = {(name, *row) for name in names for row in STRESSES.get(name, ())}
    rows = held.table["shock", "risk", "selector", "key", "size"].rows()
    return names if set(rows) == expected else set()
