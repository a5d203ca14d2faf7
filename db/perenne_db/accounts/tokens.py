"""Bearer tokens. Only their hashes are stored."""

import datetime
import hashlib
import secrets

import msgspec
import sqlalchemy as sa

from perenne.messages import Message
from perenne_db import schema
from perenne_db.access import Actor, user_name
from perenne_db.errors import NotFound, Unauthenticated
from perenne_db.evidence import audit, records
from perenne_db.operations.controls import in_force
from perenne_db.paging import FIRST_PAGE, Page, Window, built, matching, page
from perenne_db.privacy import accesses
from perenne_db.schema import tokens, users
from perenne_db.store import Store


class Token(msgspec.Struct, frozen=True):
    """A token, without its secret."""

    id: str
    user_name: str
    created_at: datetime.datetime
    expires_at: datetime.datetime
    revoked_at: datetime.datetime | None


class NewToken(msgspec.Struct, frozen=True):
    """A token's secret, which is never shown again."""

    id: str
    token: str
    expires_at: datetime.datetime


def authenticate(store: Store, token: str) -> Actor:
    with store.reading() as connection:
        actor = _bearer(connection, _digest(token))
    present = accesses.present()
    present.user, present.token_digest = actor.name, _digest(token)
    return actor


def confirm(connection: sa.Connection, actor: Actor) -> None:
    """Look again, in the transaction that grants or destroys, at the token of this request.

    A client can send its body slowly, so its token may have been revoked since it was checked.
    """
    present = accesses.present()
    checked = present.token_digest if present.user == actor.name else None
    if checked and _bearer(connection, checked) != actor:
        raise Unauthenticated(Message("your rights changed while this request was under way"))


# Every request asks this, and to build a query takes longer than to answer it.
_trust, _now = schema.identities.c.trusted_until, sa.bindparam("now", type_=schema.Instant)
_BEARER = (
    sa.select(users.c.name, users.c.role, schema.user_entities.c.entity)
    .select_from(tokens.join(users).join(schema.user_entities).outerjoin(schema.identities))
    .where(tokens.c.digest == sa.bindparam("digest"), users.c.active)
    .where(tokens.c.revoked_at.is_(None), tokens.c.expires_at > _now)
    .where(_trust.is_(None) | (_trust > _now))
)


def _bearer(connection: sa.Connection, digest: str) -> Actor:
    rows = connection.execute(_BEARER, {"digest": digest, "now": schema.now()}).all()
    if not rows:
        raise Unauthenticated(Message("the token is unknown, expired or revoked"))
    return Actor(rows[0].name, rows[0].role, tuple(sorted(row.entity for row in rows)))


def issue(store: Store, actor: Actor, name: str, days: float) -> NewToken:
    """Only an admin issues a token without a password, so a stolen one cannot renew itself."""
    actor.require("admin", Message("issue a token"))
    with store.writing() as connection:
        confirm(connection, actor)
        return create(connection, actor.name, _known(connection, name), days)


def create(connection: sa.Connection, by: str, name: str, days: float) -> NewToken:
    """A life above the admin's cap is cut to it."""
    days = min(days, in_force(connection, "token_days") or days)
    now, secret = schema.now(), f"prn_{secrets.token_urlsafe(32)}"
    token = NewToken(secrets.token_hex(6), secret, now + datetime.timedelta(days))
    public = {"id": token.id, "expires_at": token.expires_at}
    row = {"user_name": name, "digest": _digest(secret), "created_at": now}
    connection.execute(tokens.insert(), row | public)
    audit.record(connection, by, "token.issued", records.user_subject(name), None, public)
    return token


def list_tokens(
    store: Store,
    actor: Actor,
    window: Window = FIRST_PAGE,
    *,
    user: str | None = None,
    live: bool = False,
) -> Page[Token]:
    """One's own, or everyone's for an admin. Newest first."""
    query = sa.select(tokens).where(_within_reach(actor)).order_by(tokens.c.created_at.desc())
    query = query.where(*matching(tokens, user_name=user))
    if live:
        query = query.where(tokens.c.revoked_at.is_(None), tokens.c.expires_at > schema.now())
    with store.reading() as connection:
        return page(connection, query, window, built(Token))


def revoke(store: Store, actor: Actor, identifier: str) -> None:
    chosen = sa.and_(tokens.c.id == identifier, _within_reach(actor))
    with store.writing() as connection:
        if connection.scalar(sa.select(tokens.c.id).where(chosen)) is None:
            raise NotFound(Message("there is no token {identifier}", identifier=identifier))
        revoke_each(connection, actor.name, chosen)


def surrender(store: Store, actor: Actor, token: str) -> None:
    """Revoke a token that is known by its secret, as on signing out."""
    with store.writing() as connection:
        revoke_each(connection, actor.name, tokens.c.digest == _digest(token))


def revoke_all(store: Store, actor: Actor, name: str) -> int:
    if name != actor.name:
        actor.require("admin", Message("revoke another user's tokens"))
    with store.writing() as connection:
        return revoke_each(connection, actor.name, tokens.c.user_name == _known(connection, name))


def revoke_each(connection: sa.Connection, by: str, chosen: sa.ColumnElement[bool]) -> int:
    now = schema.now()
    live = tokens.update().where(chosen, tokens.c.revoked_at.is_(None), tokens.c.expires_at > now)
    rows = connection.execute(
        live.values(revoked_at=now).returning(*tokens.c["id", "user_name"])
    ).all()
    for identifier, name in rows:
        subject = records.user_subject(name)
        audit.record(connection, by, "token.revoked", subject, None, {"id": identifier})
    return len(rows)


def _known(connection: sa.Connection, typed: str) -> str:
    name = user_name(typed)
    if connection.scalar(sa.select(users.c.name).where(users.c.name == name)) is None:
        raise NotFound(Message("there is no user {name}", name=name))
    return name


def _within_reach(actor: Actor) -> sa.ColumnElement[bool]:
    return sa.true() if actor.holds("admin") else tokens.c.user_name == actor.name


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()
