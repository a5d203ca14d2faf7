"""One action runs all that a closing lacks: its studies, then the analysis of change."""

import datetime
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from perenne.errors import Fault, Faults, InputError
from perenne.messages import Message
from perenne.results import Progress, no_progress, within
from perenne.studies.core.kinds import study_kind
from perenne_api.services import studies as requests
from perenne_db.access import Actor
from perenne_db.closings import agreement, checklist, official, reading, studies
from perenne_db.closings.changes import require_state
from perenne_db.closings.model import CHANGE, VALUATION, Closing
from perenne_db.contents import queue, results, runs
from perenne_db.contents.results import Request
from perenne_db.errors import Conflict, Refusal
from perenne_db.store import Store


@dataclass(frozen=True)
class _Work:
    """The checked requests by kind, and the valuation from which a change is to be analysed."""

    closing: Closing
    requests: dict[str, Request]
    opening: str | None


def due(store: Store, closing: Closing) -> list[str]:
    """The kinds that have no run, or whose run failed or is outdated."""
    latest = closing.named("official") | closing.named("proposed")
    with store.reading() as connection:

        def lacks(kind: str) -> bool:
            named = latest.get(kind)
            if named is None or named.status in ("failed", "cancelled"):
                return True
            # A proposed variant brings its own study, should it be accepted.
            if official.is_under_way(named) or (named.origin, named.state) == (
                "variant",
                "proposed",
            ):
                return False
            return bool(agreement.departures(connection, closing, named))

        kinds = list(filter(lacks, studies.planned(closing)))
        bridged = checklist.last_closing(connection, closing) and not official.change_is_coming(
            closing
        )
        return kinds + [CHANGE] * bool(bridged and (VALUATION in kinds or lacks(CHANGE)))


def _work(
    store: Store,
    actor: Actor,
    date: datetime.date,
    only: Sequence[str],
    reason: str,
    entity: str | None,
) -> _Work:
    actor.require("analyst", Message("do this to a closing"))
    closing = reading.get_closing(store, actor, date, entity)
    require_state(closing)
    known = list(dict.fromkeys([VALUATION, *closing.studies, CHANGE]))
    if unknown := [kind for kind in only if kind not in known]:
        cause = Message("is not a study of this closing; choose from {names}", names=known)
        raise InputError(*(Fault("only", cause, value=kind[:100]) for kind in unknown))
    kinds = [kind for kind in known if kind in only] or due(store, closing)
    if not kinds:
        raise Conflict(Message("every run of this closing is up to date or under way"))
    for named in (closing.named("official") | closing.named("proposed")).values():
        if named.kind in kinds and official.is_under_way(named):
            raise Conflict(Message("the run {run} is still under way", run=named.run))
    _require_inputs(closing, kinds)
    official.require_reason(closing, kinds, reason)
    with store.reading() as connection:
        last = checklist.last_closing(connection, closing)
    if CHANGE in kinds and last is None:
        raise Conflict(Message("there is no earlier closing from which to analyse a change"))
    made = {
        kind: requests.from_values(store, actor, _study(closing, kind), None, closing.entity)
        for kind in kinds
        if kind != CHANGE
    }
    return _Work(closing, made, last.runs[VALUATION] if last and CHANGE in kinds else None)


def _require_inputs(closing: Closing, kinds: list[str]) -> None:
    cause = Message("is still awaited: pin it, or do without it")
    awaited = (role for role, version in closing.inputs.items() if version is None)
    needed = [role for role in awaited if "." not in role or role.partition(".")[0] in kinds]
    if needed:
        raise InputError(*(Fault("inputs", cause, column=role) for role in needed))


def _study(closing: Closing, kind: str) -> dict[str, object]:
    study, roles = studies.study_of(closing, kind), study_kind(kind).inputs
    return study | {"inputs": {role: v for role, v in study["inputs"].items() if role in roles}}


def _latest_valuation(closing: Closing) -> str:
    named = (closing.named("official") | closing.named("proposed")).get(VALUATION)
    if named is None or named.run is None or named.status != "succeeded":
        raise Conflict(Message("an analysis of change needs the closing's valuation"))
    return named.run


def enqueue(
    store: Store,
    actor: Actor,
    date: datetime.date,
    only: Sequence[str] = (),
    reason: str = "",
    entity: str | None = None,
) -> None:
    """For the workers. The one that ends the valuation queues its analysis of change."""
    work = _work(store, actor, date, only, reason, entity)
    asked, follows = work.requests, bool(work.opening) and VALUATION in work.requests
    if work.opening and not follows:
        valuation = _latest_valuation(work.closing)
        asked = asked | {CHANGE: requests.change_between(store, actor, work.opening, valuation)}
    made: dict[str, str] = {}
    try:
        for kind, request in asked.items():
            made[kind] = results.enqueue(store, actor, request)
        official.name_runs(store, actor, date, made, reason, entity, then_change=follows)
    except (Refusal, InputError):
        for run in made.values():
            with suppress(Conflict):
                queue.cancel(store, actor, run)
        raise
    if follows:  # A quick worker may have ended it before it was named.
        follow_up(store, made[VALUATION])


def follow_up(store: Store, run: str) -> None:
    """Queue the analysis of change that a closing asked for, if this run is its valuation."""
    if (asked := official.awaiting_change(store, run)) is None:
        return
    entity, date, author, reason = asked
    actor, change = Actor(author, "analyst", (entity,)), None
    if runs.get_run(store, actor, run).status != "succeeded":
        return
    try:
        with store.reading() as connection:
            last = checklist.last_closing(connection, reading.find(connection, entity, date))
        if last:
            request = requests.change_between(store, actor, last.runs[VALUATION], run)
            change = results.enqueue(store, actor, request)
    except (Refusal, InputError) as error:
        with store.writing() as connection:
            queue.log(connection, run, [f"No analysis of change follows: {error}"])
    try:
        official.follow_with_change(store, actor, date, entity, change, reason)
    except (Refusal, InputError):  # Someone else has queued it meanwhile.
        if change:
            with suppress(Conflict):
                queue.cancel(store, actor, change)


def run_now(
    store: Store,
    actor: Actor,
    date: datetime.date,
    only: Sequence[str] = (),
    reason: str = "",
    entity: str | None = None,
    progress: Progress = no_progress,
) -> None:
    """In this process. A refused study stops the others only if it is the valuation."""
    work = _work(store, actor, date, only, reason, entity)
    kinds, faults = [*work.requests, *[CHANGE] * bool(work.opening)], Faults()
    for position, kind in enumerate(kinds):
        part = within(progress, position / len(kinds), (position + 1) / len(kinds))
        with faults.gathering():
            if work.opening and kind == CHANGE:
                valuation = _latest_valuation(reading.get_closing(store, actor, date, entity))
                request = requests.change_between(store, actor, work.opening, valuation)
            else:
                request = work.requests[kind]
            run = requests.run_now(store, actor, request, part)
            official.name_runs(store, actor, date, {kind: run}, reason, entity)
        if kind == VALUATION:
            faults.raise_any()
    faults.raise_any()
