"""Review: from draft to submitted, then approved or rejected by someone else.

An approval can be withdrawn, with a reason. The work can then be submitted again.
"""

import datetime
from dataclasses import dataclass
from typing import Any, Literal

import msgspec
import sqlalchemy as sa

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_db.access import Actor, Role
from perenne_db.errors import Conflict, Forbidden
from perenne_db.evidence import audit, records
from perenne_db.schema import now, reviews

State = Literal["draft", "submitted", "approved", "rejected", "withdrawn"]
Decision = Literal["submit", "approve", "reject", "withdraw"]

LONGEST_COMMENT = 2000

_STEPS: dict[Decision, tuple[Role, tuple[State, ...], State]] = {
    "submit": ("analyst", ("draft", "rejected", "withdrawn"), "submitted"),
    "approve": ("reviewer", ("submitted",), "approved"),
    "reject": ("reviewer", ("submitted",), "rejected"),
    "withdraw": ("reviewer", ("approved",), "withdrawn"),
}


class Review(msgspec.Struct, frozen=True):
    """One step of a review."""

    state: State
    author: str
    comment: str
    at: datetime.datetime


@dataclass(frozen=True)
class Reviewed:
    """A run or a dataset version: its key in `reviews`, and its name in the audit trail."""

    column: Literal["run", "version_id"]
    key: str | int
    subject: str
    entity: str
    author: str


def state_of(column: str, key: sa.ColumnElement[Any]) -> sa.Label[str]:
    """The present state, as a column of a query on runs or on versions."""
    last = sa.select(reviews.c.state).where(reviews.c[column] == key).order_by(reviews.c.id.desc())
    return sa.func.coalesce(
        last.limit(1).correlate_except(reviews).scalar_subquery(), "draft"
    ).label("review")


def open_to(
    actor: Actor, column: str, key: sa.ColumnElement[Any], author: sa.ColumnElement[Any]
) -> sa.ColumnElement[bool]:
    """What `decide` would let this actor approve, as a condition on runs or on versions."""
    if not actor.holds("reviewer"):
        return sa.false()
    own = having(column, "submitted").where(reviews.c.author == actor.name)
    return sa.and_(in_state(column, key, "submitted"), author != actor.name, key.not_in(own))


def in_state(column: str, key: sa.ColumnElement[Any], state: State) -> sa.ColumnElement[bool]:
    """The few that ever reached the state are found first, which spares a look at every row."""
    reached = sa.true() if state == "draft" else key.in_(having(column, state))
    return sa.and_(reached, state_of(column, key) == state)


def having(column: str, state: State) -> sa.Select[Any]:
    key = reviews.c[column]
    return sa.select(key).where(reviews.c.state == state, key.is_not(None))


def history(connection: sa.Connection, column: str, key: str | int) -> list[Review]:
    return msgspec.convert(records.review_records(connection, column, key), list[Review])


def require_role(actor: Actor, decision: Decision) -> None:
    actor.require(_STEPS[decision][0], decision)


def next_steps(actor: Actor, author: str, steps: list[Review]) -> list[Decision]:
    """The decisions that this actor may now take on what `author` wrote."""
    present = steps[-1].state if steps else "draft"
    return [
        decision
        for decision, (role, allowed, _) in _STEPS.items()
        if actor.holds(role) and present in allowed and impartial(actor, decision, author, steps)
    ]


def impartial(actor: Actor, decision: Decision, author: str, steps: list[Review]) -> bool:
    submitters = {step.author for step in steps if step.state == "submitted"}
    # To withdraw is to vouch for less, so a reviewer who finds a fault in their own work may.
    return decision in ("submit", "withdraw") or actor.name not in submitters | {author}


def decide(
    connection: sa.Connection, actor: Actor, target: Reviewed, decision: Decision, comment: str
) -> Review:
    require_role(actor, decision)
    _, allowed, state = _STEPS[decision]
    steps = history(connection, target.column, target.key)
    if not impartial(actor, decision, target.author, steps):
        raise Forbidden(
            Message("you cannot {decision} what you wrote or submitted", decision=decision)
        )
    present = steps[-1].state if steps else "draft"
    if present not in allowed:
        raise Conflict(
            Message(
                "cannot {decision} {subject}: it is {present}",
                decision=decision,
                subject=target.subject,
                present=present,
            )
        )
    if decision == "reject" and not comment.strip():
        raise InputError(Fault("comment", Message("say why it is rejected")))
    if decision == "withdraw" and not comment.strip():
        raise InputError(Fault("comment", Message("say why the approval is withdrawn")))
    if len(comment) > LONGEST_COMMENT:
        raise InputError(
            Fault(
                "comment",
                Message("is longer than {most:,} characters", most=LONGEST_COMMENT),
            )
        )
    return add_step(connection, actor, target, state, comment)


def add_step(
    connection: sa.Connection, actor: Actor, target: Reviewed, state: State, comment: str
) -> Review:
    """The caller has checked that the actor may take it."""
    row = {"state": state, "author": actor.name, "comment": comment, "at": now()}
    connection.execute(reviews.insert(), row | {target.column: target.key})
    stored = records.review_records(connection, target.column, target.key)[-1]
    details = {"comment": stored["comment"], "seal": audit.seal(stored)}
    audit.record(connection, actor.name, f"review.{state}", target.subject, target.entity, details)
    return msgspec.convert(stored, Review)
