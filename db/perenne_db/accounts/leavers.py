"""Someone has left: close every way in that they had, and keep what they did."""

import json

import msgspec
import sqlalchemy as sa

from perenne.messages import Message
from perenne_db import schema
from perenne_db.access import Actor
from perenne_db.accounts import tokens, users
from perenne_db.contents import queue
from perenne_db.contents.runs import UNFINISHED
from perenne_db.errors import Conflict
from perenne_db.store import Store


class Departure(msgspec.Struct, frozen=True):
    """`others_to_reset` are the accounts whose present password the leaver chose."""

    name: str
    tokens_revoked: int
    runs_cancelled: int
    others_to_reset: list[str]


def leave(store: Store, actor: Actor, name: str) -> Departure:
    """Disable the account and drop its password, cancel its runs, and revoke every token that it
    has seen: its own, and those that it issued to others."""
    actor.require("admin", Message("close a leaver's access"))
    if name == actor.name:
        raise Conflict(Message("you cannot disable or demote yourself"))
    runs = schema.runs.c
    with store.writing() as connection:
        tokens.confirm(connection, actor)
        name = users.find(connection, name).name
        users.update(connection, name, active=False, password_hash=None)
        seen = (schema.tokens.c.user_name == name) | schema.tokens.c.id.in_(
            _issued_by(connection, name)
        )
        revoked = tokens.revoke_each(connection, actor.name, seen)
        own = sa.select(runs.id).where(runs.author == name, runs.status.in_(UNFINISHED))
        unfinished = connection.scalars(own).all()
        for run in unfinished:
            queue.end(connection, actor.name, run, "cancelled", {})
        users.recorded(connection, actor.name, name, "user.left")
        return Departure(name, revoked, len(unfinished), _passwords_chosen_by(connection, name))


def _issued_by(connection: sa.Connection, name: str) -> list[str]:
    events = schema.audit_events.c
    to_others = sa.select(events.details).where(
        events.action == "token.issued", events.actor == name, events.subject != f"user:{name}"
    )
    return [json.loads(details)["id"] for details in connection.scalars(to_others)]


def _passwords_chosen_by(connection: sa.Connection, name: str) -> list[str]:
    events, accounts = schema.audit_events.c, schema.users.c
    history = sa.select(*events["action", "actor", "details"]).order_by(events.sequence)
    chooser = {}
    for event in connection.execute(
        history.where(events.action.in_(["user.added", "user.changed"]))
    ):
        details = json.loads(event.details)
        if event.action == "user.added" or details.get("new_password"):
            chooser[details["name"]] = event.actor
    usable = sa.select(accounts.name).where(accounts.active, accounts.password_hash.is_not(None))
    return sorted(user for user in connection.scalars(usable) if chooser.get(user) == name)
