"""What each user takes of the queue and of the disk, against the quotas of the controls."""

import msgspec
import sqlalchemy as sa

from perenne.messages import Message
from perenne_db import schema
from perenne_db.access import Actor, user_name
from perenne_db.accounts import users
from perenne_db.configuration import MEGABYTE
from perenne_db.contents.runs import UNFINISHED
from perenne_db.errors import OverQuota
from perenne_db.operations.controls import in_force
from perenne_db.privacy import contracts
from perenne_db.store import Store


class Use(msgspec.Struct, frozen=True):
    """`quota` is null where there is none."""

    used: float
    quota: float | None


def usage(store: Store, actor: Actor, user: str) -> dict[str, Use]:
    user = user_name(user)
    if user != actor.name:
        actor.require("admin", Message("see another user's quotas"))
    with store.reading() as connection:
        users.find(connection, user)
        used = {
            "unfinished_runs": _unfinished_runs(connection, user),
            "storage_mb": _storage_mb(connection, user),
        }
        return {name: Use(used[name], in_force(connection, name, user)) for name in used}


def require_place_in_queue(connection: sa.Connection, actor: Actor) -> None:
    """Called in the transaction that queues the run, so that many at once cannot pass."""
    quota = in_force(connection, "unfinished_runs", actor.name)
    if quota is not None and _unfinished_runs(connection, actor.name) + 1 > quota:
        raise OverQuota(
            Message(
                "your quota of queued or running runs is {quota:g}: wait for one, or cancel one",
                quota=quota,
            )
        )


def require_storage(store: Store, actor: Actor) -> None:
    """Asked before the work, whose size is not yet known: the last one may pass the quota."""
    with store.reading() as connection:
        quota = in_force(connection, "storage_mb", actor.name)
        if quota is not None and _storage_mb(connection, actor.name) >= quota:
            raise OverQuota(
                Message(
                    "your quota of {quota:g} MB is used up: ask an admin to raise it", quota=quota
                )
            )


def _unfinished_runs(connection: sa.Connection, user: str) -> int:
    runs = schema.runs.c
    own = sa.select(sa.func.count()).where(runs.author == user, runs.status.in_(UNFINISHED))
    return connection.execute(own).scalar_one()


def _storage_mb(connection: sa.Connection, user: str) -> float:
    """Each file counts once, however many of the user's versions hold it."""
    versions = schema.dataset_versions.c
    own = sa.union(
        sa.select(contracts.version_file).where(versions.author == user),
        sa.select(contracts.table_file)
        .join_from(schema.result_tables, schema.runs)
        .where(schema.runs.c.author == user),
    )
    files = schema.files.c
    size = connection.scalar(sa.select(sa.func.sum(files.size)).where(files.digest.in_(own)))
    return int(size or 0) / MEGABYTE
