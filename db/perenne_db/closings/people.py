"""Who may vouch for a closing: someone else, or its author where nobody else works."""

from collections.abc import Collection, Iterable

import sqlalchemy as sa

from perenne.messages import Message
from perenne_db import schema
from perenne_db.access import ROLES, Actor
from perenne_db.closings.model import Closing, Nomination
from perenne_db.errors import Conflict, Forbidden


def makers(connection: sa.Connection, nominations: Iterable[Nomination]) -> set[str]:
    """Those who named some runs, and those who ran them."""
    named, runs = list(nominations), schema.runs.c
    authors = sa.select(runs.author).where(runs.id.in_([each.run for each in named if each.run]))
    return {each.author for each in named} | set(connection.scalars(authors))


def preparers(connection: sa.Connection, closing: Closing) -> set[str]:
    """Those whose work a signature vouches for."""
    submitters = [step.author for step in closing.steps if step.state == "submitted"]
    writers = {answer.author for answer in closing.answers}
    return makers(connection, closing.named("official").values()) | writers | set(submitters[-1:])


def works_alone(connection: sa.Connection, actor: Actor, entity: str) -> bool:
    """Whether no other user can prepare or review anything of the entity."""
    users, granted = schema.users.c, schema.user_entities.c
    members = sa.select(granted.user_name).where(granted.entity == entity)
    others = sa.select(users.name).where(
        users.active,
        users.name != actor.name,
        users.role.in_(ROLES[ROLES.index("analyst") :]),
        (users.role == "admin") | users.name.in_(members),
    )
    return connection.scalar(others.limit(1)) is None


def require_impartial(
    connection: sa.Connection, actor: Actor, closing: Closing, authors: Collection[str], alone: bool
) -> bool:
    """Returns whether the actor does vouch for their own work."""
    if actor.name not in authors:
        return False
    if not works_alone(connection, actor, closing.entity):
        raise Forbidden(Message("you prepared this, so another reviewer must decide on it"))
    if not alone:
        raise Forbidden(
            Message(
                "you prepared this. Add a reviewer, or decide alone (--alone), which is recorded"
            )
        )
    return True


def require_as_read(closing: Closing, seal: str | None) -> None:
    if seal and seal != closing.seal:
        raise Conflict(Message("the closing has changed since you read it: read it again"))
