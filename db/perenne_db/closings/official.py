"""One official run of each kind. The first is named; the next needs a reason and a review."""

import datetime
from collections.abc import Mapping
from typing import Any, Literal

import msgspec
import sqlalchemy as sa

from perenne.messages import Message
from perenne_db import schema
from perenne_db.access import Actor
from perenne_db.closings import agreement, approvals, people, reading, studies
from perenne_db.closings.changes import Change, changing, checked_words, required_words
from perenne_db.closings.model import CHANGE, VALUATION, Closing, Nomination, Origin, Standing
from perenne_db.contents import runs
from perenne_db.errors import Conflict
from perenne_db.evidence import records, reviews
from perenne_db.paging import matching
from perenne_db.schema import closing_inputs, closing_runs, closings
from perenne_db.store import Store

Verdict = Literal["accept", "decline"]

_HANDOVER = datetime.timedelta(minutes=2)
"""How long a worker may take between a valuation's end and queueing its analysis of change."""


def is_under_way(named: Nomination) -> bool:
    return named.status in runs.UNFINISHED


def change_is_coming(closing: Closing) -> bool:
    """Whether a valuation will be followed by its analysis of change."""
    for state in ("official", "proposed"):
        named = closing.named(state).get(VALUATION)
        if named and named.then_change:
            ended = named.finished_at if named.status == "succeeded" else None
            if is_under_way(named) or (ended and schema.now() - ended < _HANDOVER):
                return True
    return False


def require_reason(closing: Closing, kinds: list[str], reason: str) -> None:
    if replaced := [kind for kind in kinds if kind in closing.runs]:
        cause = Message("say why these official runs are replaced: {kinds}", kinds=replaced)
        required_words("reason", reason, cause)


def name_runs(
    store: Store,
    actor: Actor,
    date: datetime.date,
    made: Mapping[str, str],
    reason: str = "",
    entity: str | None = None,
    *,
    then_change: bool = False,
) -> None:
    """Name, by kind, runs that were made from the closing's own studies."""
    with changing(store, actor, date, entity, "closing.runs_named") as change:
        for kind, run in made.items():
            _name(change, kind, run, "closing", reason, then_change and kind == VALUATION)


def use(
    store: Store,
    actor: Actor,
    date: datetime.date,
    run: str,
    reason: str = "",
    entity: str | None = None,
) -> None:
    """Name a run that was made apart. Once it is official, its study is the closing's."""
    with changing(store, actor, date, entity, "closing.runs_named") as change:
        row, closing = runs.find(change.connection, actor, run), change.closing
        runs.require_result(run, row.status)
        if (row.entity, row.valuation_date) != (closing.entity, date):
            raise Conflict(
                Message(
                    "the run {run} is not of {entity} at {date}",
                    run=run,
                    entity=closing.entity,
                    date=date,
                )
            )
        if not approvals.can_be_official(row.kind):
            raise Conflict(Message("a what-if cannot be official: run its change as a valuation"))
        if closing.runs.get(row.kind) == run:
            raise Conflict(Message("the run {run} is already official", run=run))
        named = _name(change, row.kind, run, "variant", reason)
        with change.connection.begin_nested() as trial:
            _adopt(change, named)
            if gaps := agreement.departures(change.connection, change.now(), named):
                raise Conflict(
                    Message(
                        "the run {run} departs from the closing in: {keys}", run=run, keys=gaps[:12]
                    )
                )
            if named.state == "proposed":
                trial.rollback()


def drop(
    store: Store,
    actor: Actor,
    date: datetime.date,
    kind: str,
    reason: str = "",
    entity: str | None = None,
) -> None:
    """Ask to go without the official run of a kind."""
    with changing(store, actor, date, entity, "closing.runs_named") as change:
        if kind == VALUATION:
            raise Conflict(Message("a closing cannot go without its valuation"))
        if kind not in change.closing.runs:
            raise Conflict(Message("the closing has no official run of the kind {kind}", kind=kind))
        _name(change, kind, None, "variant", reason)


def _name(
    change: Change,
    kind: str,
    run: str | None,
    origin: Origin,
    reason: str,
    then_change: bool = False,
) -> Nomination:
    closing = change.now()
    require_reason(closing, [kind], reason)
    for state in ("official", "proposed"):
        if (held := closing.named(state).get(kind)) and is_under_way(held):
            raise Conflict(Message("the run {run} is still under way", run=held.run))
    # An analysis of change stands or falls with the valuation that it explains.
    follows = kind == CHANGE and VALUATION in closing.named("proposed")
    standing: Standing = "proposed" if kind in closing.runs or follows else "official"
    for superseded in {"proposed", standing}:
        _mark(change, kind, superseded, state="abandoned")
    reason = checked_words("reason", reason)
    named = Nomination(
        kind, run, standing, origin, change.actor.name, schema.now(), then_change=then_change
    )
    change.nominate(msgspec.structs.replace(named, reason=reason))
    change.details.setdefault(standing, {})[kind] = run
    change.details["reason"] = reason
    return named


def _mark(change: Change, kind: str, held: str, **values: Any) -> None:
    own = matching(closing_runs, closing=change.key, kind=kind, state=held)
    change.connection.execute(closing_runs.update().where(*own).values(values))


def _adopt(change: Change, named: Nomination) -> None:
    """Take a run's settings and inputs. Only a valuation changes what the studies share."""
    if named.run is None or named.kind == CHANGE:
        return
    closing, kind = change.now(), named.kind
    study = runs.find(change.connection, change.actor, named.run).study
    used = {
        studies.place_of(study, role): version["reference"]
        for role, version in reading.inputs_of_run(change.connection, named.run).items()
    }
    for role in closing.pinned.keys() - used.keys():
        if role.startswith(f"{kind}."):
            change.remove(closing_inputs, role=role)
        elif kind == VALUATION and role in studies.SHARED_ROLES:
            change.pin({role: None})  # Awaited, so that nobody loses the hedges unawares.
    change.pin({role: v for role, v in used.items() if kind in (VALUATION, *role.split("."))})
    change.set(studies=closing.studies | {kind: studies.settings_of(study)})
    if appetite := studies.appetite_from(closing, study):
        change.set(appetite_limit=appetite.limit)


def decide(
    store: Store,
    actor: Actor,
    date: datetime.date,
    verdict: Verdict,
    comment: str = "",
    entity: str | None = None,
    *,
    alone: bool = False,
    seal: str | None = None,
) -> None:
    """Accept or decline all the proposed runs together. Their proposer may decline them."""
    action = "closing.replaced" if verdict == "accept" else "closing.replacement_declined"
    with changing(store, actor, date, entity, action) as change:
        closing, proposed = change.closing, change.closing.named("proposed")
        if not proposed:
            raise Conflict(Message("no replacement awaits a decision"))
        people.require_as_read(closing, seal)
        proposers = people.makers(change.connection, proposed.values())
        if verdict == "accept" or actor.name not in proposers:
            actor.require("reviewer", Message("decide on a replacement"))
        if verdict == "accept":
            alone = people.require_impartial(change.connection, actor, closing, proposers, alone)
            if change_is_coming(closing) or any(map(is_under_way, proposed.values())):
                raise Conflict(Message("wait for the proposed runs to end"))
        else:
            required_words("comment", comment, Message("say why it is rejected"))
        comment = checked_words("comment", comment)
        decision = {"decided_by": actor.name, "decided_at": schema.now(), "comment": comment}
        for kind, named in proposed.items():
            if verdict == "decline":
                _mark(change, kind, "proposed", state="declined", **decision)
            elif named.run and named.status != "succeeded":
                raise Conflict(
                    Message(
                        "the proposed run {run} has no result: run it again, or decline",
                        run=named.run,
                    )
                )
            else:
                _replace(change, named, decision)
        change.details |= {"runs": {kind: named.run for kind, named in proposed.items()}}
        change.details |= {"comment": comment, "alone": alone and verdict == "accept"}


def _replace(change: Change, named: Nomination, decision: Mapping[str, Any]) -> None:
    old = change.closing.named("official").get(named.kind)
    _mark(change, named.kind, "official", state="replaced")
    _mark(change, named.kind, "proposed", state="official" if named.run else "removal", **decision)
    if named.origin == "variant":
        _adopt(change, named)
    if old and old.run and old.review == "approved":
        row = runs.find(change.connection, change.actor, old.run)
        subject = records.run_subject(old.run)
        target = reviews.Reviewed("run", old.run, subject, row.entity, row.author)
        reviews.add_step(change.connection, change.actor, target, "withdrawn", named.reason)


def awaiting_change(store: Store, run: str) -> tuple[str, datetime.date, str, str] | None:
    """The entity, date, author and reason of a valuation that awaits its analysis of change."""
    named = closing_runs.c
    query = sa.select(closings.c.entity, closings.c.valuation_date, named.author, named.reason)
    own = (named.run == run, named.then_change, named.state.in_(("official", "proposed")))
    with store.reading() as connection:
        row = connection.execute(query.join_from(closing_runs, closings).where(*own)).first()
    return None if row is None else (row.entity, row.valuation_date, row.author, row.reason)


def follow_with_change(
    store: Store, actor: Actor, date: datetime.date, entity: str, run: str | None, reason: str
) -> None:
    """Name the analysis of change that was to follow a valuation, or None if it cannot be made."""
    with changing(store, actor, date, entity, "closing.runs_named") as change:
        for state in ("official", "proposed"):
            _mark(change, VALUATION, state, then_change=False)
        if run:
            _name(change, CHANGE, run, "closing", reason)
