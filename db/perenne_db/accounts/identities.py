"""Accounts that an identity provider vouches for. The provider's groups decide their rights.

An account is tied to the provider's `subject`, which is never reused, and not to its name.
"""

import datetime
from dataclasses import dataclass

import sqlalchemy as sa

from perenne.messages import Message
from perenne_db import schema
from perenne_db.access import Actor, Role, checked_user_name
from perenne_db.accounts import tokens, users
from perenne_db.errors import Forbidden
from perenne_db.evidence import records
from perenne_db.privacy import accesses
from perenne_db.schema import identities
from perenne_db.store import Store

PROVIDER = "provider:sso"
"""The actor of the changes that follow from the provider's word."""


@dataclass(frozen=True)
class Identity:
    """What the provider says of someone. Without a `role`, none of their groups gives access."""

    issuer: str
    subject: str
    name: str
    name_verified: bool
    role: Role | None
    entities: tuple[str, ...]


class _Refused(Exception):
    """Carries the account's name, if there is one, and the reason."""


def sign_in(store: Store, identity: Identity, hours: float, address: str) -> tokens.NewToken:
    """A session for someone whom the provider has just recognised, trusted for `hours`."""
    with store.writing() as connection:
        try:
            name = _account(connection, identity)
        except _Refused as refused:
            name, why = refused.args
            accesses.record_failure(connection, name, str(why), address)
        else:
            trusted = schema.now() + datetime.timedelta(hours=hours)
            row = {"issuer": identity.issuer, "subject": identity.subject, "trusted_until": trusted}
            connection.execute(identities.delete().where(identities.c.user_name == name))
            connection.execute(identities.insert(), row | {"user_name": name})
            accesses.present().user = name
            return tokens.create(connection, name, name, hours / 24)
    raise Forbidden(why)


def record_refusal(store: Store, address: str) -> None:
    with store.writing() as connection:
        accesses.record_failure(connection, None, "single sign-on failed", address, once=True)


def trusted_until(store: Store, name: str) -> datetime.datetime | None:
    """None for an account that is not the provider's."""
    with store.reading() as connection:
        return _trusted_until(connection, name)


def own_token(store: Store, actor: Actor) -> tokens.NewToken:
    """For the API. It ends when the provider's word does, so a stolen one cannot renew itself."""
    with store.writing() as connection:
        tokens.confirm(connection, actor)
        until = _trusted_until(connection, actor.name)
        if until is None:
            raise Forbidden(
                Message("only an account of the identity provider can issue its own token")
            )
        days = (until - schema.now()) / datetime.timedelta(1)
        return tokens.create(connection, actor.name, actor.name, days)


def _trusted_until(connection: sa.Connection, name: str) -> datetime.datetime | None:
    own = sa.select(identities.c.trusted_until).where(identities.c.user_name == name)
    return connection.scalar(own)


def _account(connection: sa.Connection, identity: Identity) -> str:
    """The account, made or brought into line with the provider's groups."""
    same = (identities.c.issuer == identity.issuer, identities.c.subject == identity.subject)
    linked: str | None = connection.scalar(sa.select(identities.c.user_name).where(*same))
    name = linked or checked_user_name(identity.name)
    if identity.role is None:
        if linked:
            _shut_out(connection, name)
        raise _Refused(name, Message("none of your groups gives access to Perenne"))
    account = connection.execute(sa.select(schema.users).where(schema.users.c.name == name)).first()
    if account is None:
        users.create(connection, PROVIDER, name, identity.role, identity.entities)
        return name
    if not account.active:
        raise _Refused(name, Message("your account is disabled"))
    if not linked:
        _take_over(connection, identity, name)
    held = records.user_record(connection, name)
    if not linked or (held["role"], held["entities"]) != (identity.role, sorted(identity.entities)):
        users.update(connection, name, role=identity.role)
        users.grant(connection, name, identity.entities)
        users.recorded(connection, PROVIDER, name, "user.changed", issuer=identity.issuer)
    return name


def _take_over(connection: sa.Connection, identity: Identity, name: str) -> None:
    """An existing account becomes the provider's, and loses its other ways in."""
    issuer = sa.select(identities.c.issuer).where(identities.c.user_name == name)
    if connection.scalar(issuer) == identity.issuer or not identity.name_verified:
        raise _Refused(name, Message("another account has your name"))
    users.update(connection, name, password_hash=None)
    tokens.revoke_each(connection, PROVIDER, schema.tokens.c.user_name == name)


def _shut_out(connection: sa.Connection, name: str) -> None:
    own = identities.update().where(identities.c.user_name == name)
    connection.execute(own, {"trusted_until": schema.now()})
    tokens.revoke_each(connection, PROVIDER, schema.tokens.c.user_name == name)
