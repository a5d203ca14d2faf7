"""Queries that a user keeps under a name. Nobody else sees them."""

import sqlalchemy as sa

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_db.access import Actor
from perenne_db.paging import matching
from perenne_db.schema import saved_queries
from perenne_db.sql.query import LONGEST_QUERY
from perenne_db.store import Store

LONGEST_NAME = 100


def save(store: Store, actor: Actor, name: str, query: str) -> None:
    """A name that is already taken gets the new text."""
    if not 0 < len(name.strip()) <= LONGEST_NAME:
        raise InputError(
            Fault(
                "name",
                Message("must have from 1 to {most:,} characters", most=LONGEST_NAME),
            )
        )
    if not 0 < len(query.strip()) <= LONGEST_QUERY:
        raise InputError(
            Fault(
                "query",
                Message("must have from 1 to {most:,} characters", most=LONGEST_QUERY),
            )
        )
    key = {"author": actor.name, "name": name.strip()}
    with store.writing() as connection:
        connection.execute(saved_queries.delete().where(*matching(saved_queries, **key)))
        connection.execute(saved_queries.insert(), key | {"query": query})


def forget(store: Store, actor: Actor, name: str) -> None:
    own = matching(saved_queries, author=actor.name, name=name)
    with store.writing() as connection:
        connection.execute(saved_queries.delete().where(*own))


def list_queries(store: Store, actor: Actor) -> dict[str, str]:
    own = sa.select(saved_queries).where(saved_queries.c.author == actor.name)
    with store.reading() as connection:
        rows = connection.execute(own.order_by(saved_queries.c.name))
        return {row.name: row.query for row in rows}
