"""Accounts. There is none until an operator adds one, and none is ever deleted."""

import datetime
from collections.abc import Sequence
from functools import cache
from typing import Any

import msgspec
import sqlalchemy as sa
from argon2 import PasswordHasher
from argon2.exceptions import VerificationError

from perenne.errors import Fault, InputError
from perenne_db import audit, records, schema, tokens
from perenne_db.access import DEFAULT_ENTITY, Actor, Role, checked_name, register_entity
from perenne_db.errors import Conflict, NotFound, Throttled, Unauthenticated
from perenne_db.paging import FIRST_PAGE, Page, Window, page
from perenne_db.schema import sign_in_attempts, users
from perenne_db.store import Store

SHORTEST_PASSWORD, LONGEST_PASSWORD = 12, 1024
THROTTLE_PERIOD = datetime.timedelta(minutes=15)
FAILURES_BY_NAME, FAILURES_BY_ADDRESS = 5, 50

_hasher = PasswordHasher()


class User(msgspec.Struct, frozen=True):
    """An account. An admin sees every entity, whatever `entities` says."""

    name: str
    role: Role
    active: bool
    entities: list[str]


def add_user(
    store: Store,
    actor: Actor,
    name: str,
    role: Role,
    entities: Sequence[str] | None = None,
    password: str | None = None,
) -> User:
    """Without a password, the user can act only with the tokens that an admin issues."""
    actor.require("admin", "add a user")
    row = {"name": checked_name(name, "name"), "role": role, "active": True}
    row |= {"password_hash": _hashed(password), "created_at": schema.now()}
    with store.writing() as connection:
        if connection.scalar(sa.select(users.c.name).where(users.c.name == name)):
            raise Conflict(f"there is already a user {name}")
        connection.execute(users.insert(), row)
        _grant(connection, name, entities or [DEFAULT_ENTITY])
        return _recorded(connection, actor, name, "user.added")


def change_user(
    store: Store,
    actor: Actor,
    name: str,
    role: Role | None = None,
    entities: Sequence[str] | None = None,
    active: bool | None = None,
    password: str | None = None,
) -> User:
    """Change what is given. A new password, or disabling the account, revokes its tokens."""
    actor.require("admin", "change a user")
    if name == actor.name and (active is False or role not in (None, "admin")):
        raise Conflict("you cannot disable or demote yourself")
    given = {"role": role, "active": active, "password_hash": _hashed(password)}
    values = {key: value for key, value in given.items() if value is not None}
    with store.writing() as connection:
        if not connection.scalar(sa.select(users.c.name).where(users.c.name == name)):
            raise NotFound(f"there is no user {name}")
        if values:
            connection.execute(users.update().where(users.c.name == name).values(values))
        if entities is not None:
            _grant(connection, name, entities)
        if password is not None or active is False:
            tokens.revoke_each(connection, actor.name, schema.tokens.c.user_name == name)
            _forget_attempts(connection, name)
        return _recorded(connection, actor, name, "user.changed", new_password=password is not None)


def list_users(store: Store, actor: Actor, window: Window = FIRST_PAGE) -> Page[User]:
    actor.require("admin", "list users")
    with store.reading() as connection:
        query = sa.select(users.c.name).order_by(users.c.name)
        return page(connection, query, window, lambda row: _user(connection, row.name))


def get_user(store: Store, actor: Actor, name: str) -> User:
    actor.require("admin", "see a user")
    with store.reading() as connection:
        if not connection.scalar(sa.select(users.c.name).where(users.c.name == name)):
            raise NotFound(f"there is no user {name}")
        return _user(connection, name)


def entities_of(store: Store, actor: Actor) -> list[str]:
    """Those in which the actor may work, their own first."""
    name = schema.entities.c.name
    with store.reading() as connection:
        seen = connection.scalars(sa.select(name).where(actor.visible(name)).order_by(name))
        return list(dict.fromkeys([*actor.entities, *seen]))


def sign_in(
    store: Store, name: str, password: str, address: str, days: float = 0.5
) -> tokens.NewToken:
    """A token in exchange for a password."""
    _check_password(store, name, password, address)
    with store.writing() as connection:
        _forget_attempts(connection, name)
        return tokens.create(connection, name, name, days)


def change_password(store: Store, actor: Actor, old: str, new: str, address: str) -> None:
    """Change one's own password, which revokes all one's tokens."""
    hashed = _hashed(new)
    _check_password(store, actor.name, old, address)
    with store.writing() as connection:
        connection.execute(
            users.update().where(users.c.name == actor.name), {"password_hash": hashed}
        )
        tokens.revoke_each(connection, actor.name, schema.tokens.c.user_name == actor.name)
        _forget_attempts(connection, actor.name)
        _recorded(connection, actor, actor.name, "user.changed", new_password=True)


def _check_password(store: Store, name: str, password: str, address: str) -> None:
    """An attempt counts as failed from the start, so that many at once cannot pass the throttle."""
    attempts, now = sign_in_attempts.c, schema.now()
    counting = sa.select(sa.func.count()).select_from(sign_in_attempts)
    limits = (
        (attempts.user_name == name, FAILURES_BY_NAME),
        (attempts.address == address, FAILURES_BY_ADDRESS),
    )
    with store.writing() as connection:
        connection.execute(sign_in_attempts.delete().where(attempts.at < now - THROTTLE_PERIOD))
        if any(connection.execute(counting.where(same)).scalar_one() >= n for same, n in limits):
            raise Throttled("too many sign-ins have failed; try again in 15 minutes")
        attempt = {"user_name": name, "address": address, "at": now}
        connection.execute(sign_in_attempts.insert(), attempt)
        known = sa.select(users.c.password_hash).where(users.c.name == name, users.c.active)
        hashed = connection.scalar(known)
    try:
        # An unknown name takes as long to refuse as a wrong password.
        _hasher.verify(hashed or _decoy(), password.encode(errors="replace"))
    except VerificationError:
        hashed = None
    if hashed is None:
        raise Unauthenticated("the name or the password is wrong")


@cache
def _decoy() -> str:
    return _hasher.hash("")


def _forget_attempts(connection: sa.Connection, name: str) -> None:
    connection.execute(sign_in_attempts.delete().where(sign_in_attempts.c.user_name == name))


def _hashed(password: str | None) -> str | None:
    if password is None:
        return None
    if not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
        cause = f"must have from {SHORTEST_PASSWORD} to {LONGEST_PASSWORD} characters"
        raise InputError(Fault("password", cause))
    return _hasher.hash(password.encode(errors="replace"))


def _grant(connection: sa.Connection, name: str, entities: Sequence[str]) -> None:
    grants = schema.user_entities
    if not entities:
        raise InputError(Fault("entities", "name at least one, or disable the user"))
    connection.execute(grants.delete().where(grants.c.user_name == name))
    for entity in set(entities):
        register_entity(connection, checked_name(entity, "entity"))
        connection.execute(grants.insert(), {"user_name": name, "entity": entity})


def _user(connection: sa.Connection, name: str) -> User:
    return msgspec.convert(records.user_record(connection, name), User)


def _recorded(connection: sa.Connection, actor: Actor, name: str, action: str, **more: Any) -> User:
    record = records.user_record(connection, name)
    details = record | more | {"seal": audit.seal(record)}
    audit.record(connection, actor.name, action, records.user_subject(name), None, details)
    return msgspec.convert(record, User)
