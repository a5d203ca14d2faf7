"""Accounts. There is none until an operator adds one, and none is ever deleted."""

import datetime
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import msgspec
import sqlalchemy as sa
from argon2 import PasswordHasher
from argon2.exceptions import VerificationError

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_db import schema
from perenne_db.access import (
    DEFAULT_ENTITY,
    Actor,
    Role,
    checked_name,
    checked_user_name,
    register_entity,
    user_name,
)
from perenne_db.accounts import tokens
from perenne_db.errors import Conflict, NotFound, Throttled, Unauthenticated
from perenne_db.evidence import audit, records
from perenne_db.paging import FIRST_PAGE, Page, Window, page
from perenne_db.privacy import accesses
from perenne_db.schema import sign_in_attempts, users
from perenne_db.store import Store

SHORTEST_PASSWORD, LONGEST_PASSWORD = 12, 1024
THROTTLE_PERIOD = datetime.timedelta(minutes=15)
FAILURES_BY_NAME, FAILURES_BY_ADDRESS = 5, 50
FAILURES_IN_A_CROWD = 2
"""For each name, once too many have failed from an address that everyone shares."""

_SHARED_ADDRESSES = ("127.0.0.1", "::1")
"""All clients of a proxy on this machine seem to come from these, unless it names them."""
_THROTTLED = "too many sign-ins have failed; try again in 15 minutes"

_hasher = PasswordHasher()


class User(msgspec.Struct, frozen=True):
    """An account. An admin sees every entity, whatever `entities` says.

    `single_sign_on` is true if the identity provider vouches for it, and sets its rights.
    """

    name: str
    role: Role
    active: bool
    entities: list[str]
    single_sign_on: bool = False


def add_user(
    store: Store,
    actor: Actor,
    name: str,
    role: Role,
    entities: Sequence[str] | None = None,
    password: str | None = None,
) -> User:
    """Without a password, the user can act only with the tokens that an admin issues."""
    actor.require("admin", Message("add a user"))
    name, hashed = checked_user_name(name), _hashed(password)
    with store.writing() as connection:
        tokens.confirm(connection, actor)
        if _account(connection, name):
            raise Conflict(Message("there is already a user {name}", name=name))
        return create(connection, actor.name, name, role, entities or [DEFAULT_ENTITY], hashed)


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
    actor.require("admin", Message("change a user"))
    name = user_name(name)
    if name == actor.name and (active is False or role not in (None, "admin")):
        raise Conflict(Message("you cannot disable or demote yourself"))
    given = {"role": role, "active": active, "password_hash": _hashed(password)}
    values = {key: value for key, value in given.items() if value is not None}
    with store.writing() as connection:
        tokens.confirm(connection, actor)
        held = _user(connection, find(connection, name).name)
        same = role in (None, held.role) and set(entities or held.entities) == set(held.entities)
        if held.single_sign_on and (password is not None or not same):
            raise Conflict(
                Message(
                    "the identity provider holds the password and the groups of {name}", name=name
                )
            )
        if values:
            update(connection, name, **values)
        if entities is not None:
            grant(connection, name, entities)
        if password is not None or active is False:
            tokens.revoke_each(connection, actor.name, schema.tokens.c.user_name == name)
            _forget_attempts(connection, name)
        renewed = password is not None
        return recorded(connection, actor.name, name, "user.changed", new_password=renewed)


def list_users(store: Store, actor: Actor, window: Window = FIRST_PAGE) -> Page[User]:
    actor.require("admin", Message("list users"))
    with store.reading() as connection:
        query = sa.select(users.c.name).order_by(users.c.name)
        return page(connection, query, window, lambda row: _user(connection, row.name))


def get_user(store: Store, actor: Actor, name: str) -> User:
    actor.require("admin", Message("see a user"))
    with store.reading() as connection:
        return _user(connection, find(connection, name).name)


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
    name = user_name(name)
    with _proven(store, name, password, address) as connection:
        return tokens.create(connection, name, name, days)


def change_password(store: Store, actor: Actor, old: str, new: str, address: str) -> None:
    """Change one's own password, which revokes all one's tokens."""
    hashed = _hashed(new)
    with _proven(store, actor.name, old, address) as connection:
        update(connection, actor.name, password_hash=hashed)
        tokens.revoke_each(connection, actor.name, schema.tokens.c.user_name == actor.name)
        recorded(connection, actor.name, actor.name, "user.changed", new_password=True)


@contextmanager
def _proven(store: Store, name: str, password: str, address: str) -> Iterator[sa.Connection]:
    """A transaction in which the password is still the account's, and the account still active.

    The check is too slow to hold the writers' lock, so the hash that it used is read again there.
    """
    hashed, crowded = _begin_attempt(store, name, address)
    try:
        # An unknown name takes as long to refuse as a wrong password.
        _hasher.verify(hashed or _decoy(), password.encode(errors="replace"))
    except VerificationError:
        hashed = None
    with store.writing() as connection:
        account = _account(connection, name)
        if hashed and account.active and account.password_hash == hashed:
            _forget_attempts(connection, name)
            accesses.present().user = name
            yield connection
            return
        why = "wrong password" if account and account.active else "disabled account"
        accesses.record_failure(
            connection, account and name, why if account else "unknown name", address
        )
    if crowded:
        raise Throttled(Message(_THROTTLED))
    raise Unauthenticated(Message("the name or the password is wrong"))


def _begin_attempt(store: Store, name: str, address: str) -> tuple[str | None, bool]:
    """The hash to check, and whether too many attempts have failed from the address.

    The attempt counts as failed, so that many at once cannot pass.
    """
    attempts, now = sign_in_attempts.c, schema.now()
    counting = sa.select(sa.func.count()).select_from(sign_in_attempts)
    with store.writing() as connection:
        connection.execute(sign_in_attempts.delete().where(attempts.at < now - THROTTLE_PERIOD))
        account = _account(connection, name)
        by_name, by_address = (
            connection.execute(counting.where(same)).scalar_one()
            for same in (attempts.user_name == name, attempts.address == address)
        )
        crowded, allowed = by_address >= FAILURES_BY_ADDRESS, FAILURES_BY_NAME
        if crowded:
            allowed = FAILURES_IN_A_CROWD if address in _SHARED_ADDRESSES else 0
        if by_name < allowed:
            attempt = {"user_name": name, "address": address, "at": now}
            connection.execute(sign_in_attempts.insert(), attempt)
            return account.password_hash if account else None, crowded
        why = "too many failures"
        accesses.record_failure(connection, account and name, why, address, once=True)
    raise Throttled(Message(_THROTTLED))


@cache
def _decoy() -> str:
    return _hasher.hash("")


def _forget_attempts(connection: sa.Connection, name: str) -> None:
    connection.execute(sign_in_attempts.delete().where(sign_in_attempts.c.user_name == name))


def _hashed(password: str | None) -> str | None:
    if password is None:
        return None
    if not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
        cause = Message(
            "must have from {least} to {most} characters",
            least=SHORTEST_PASSWORD,
            most=LONGEST_PASSWORD,
        )
        raise InputError(Fault("password", cause))
    return _hasher.hash(password.encode(errors="replace"))


def find(connection: sa.Connection, name: str) -> Any:
    """An account's whole row."""
    account = _account(connection, user_name(name))
    if account is None:
        raise NotFound(Message("there is no user {name}", name=name))
    return account


def _account(connection: sa.Connection, name: str) -> Any:
    return connection.execute(sa.select(users).where(users.c.name == name)).first()


def create(
    connection: sa.Connection,
    by: str,
    name: str,
    role: Role,
    entities: Sequence[str],
    password_hash: str | None = None,
) -> User:
    row = {"name": name, "role": role, "active": True, "password_hash": password_hash}
    connection.execute(users.insert(), row | {"created_at": schema.now()})
    grant(connection, name, entities)
    return recorded(connection, by, name, "user.added")


def update(connection: sa.Connection, name: str, **values: Any) -> None:
    connection.execute(users.update().where(users.c.name == name).values(values))


def grant(connection: sa.Connection, name: str, entities: Sequence[str]) -> None:
    grants = schema.user_entities
    if not entities:
        raise InputError(Fault("entities", Message("name at least one, or disable the user")))
    connection.execute(grants.delete().where(grants.c.user_name == name))
    for entity in set(entities):
        register_entity(connection, checked_name(entity, "entity"))
        connection.execute(grants.insert(), {"user_name": name, "entity": entity})


def _user(connection: sa.Connection, name: str) -> User:
    linked = sa.select(schema.identities).where(schema.identities.c.user_name == name)
    vouched = {"single_sign_on": connection.scalar(linked) is not None}
    return msgspec.convert(records.user_record(connection, name) | vouched, User)


def recorded(connection: sa.Connection, by: str, name: str, action: str, **more: Any) -> User:
    """Seal the account's rights as they now are."""
    record = records.user_record(connection, name)
    details = record | more | {"seal": audit.seal(record)}
    audit.record(connection, by, action, records.user_subject(name), None, details)
    return _user(connection, name)
