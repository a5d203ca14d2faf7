"""Tags: words by which runs are found again. They are no part of a run's sealed record."""

from collections.abc import Iterable

import sqlalchemy as sa

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_db import schema
from perenne_db.access import Actor
from perenne_db.contents import runs
from perenne_db.evidence import audit, records
from perenne_db.schema import run_tags
from perenne_db.store import Store

MOST_TAGS, LONGEST_TAG = 20, 40


def set_tags(store: Store, actor: Actor, run: str, tags: Iterable[str]) -> None:
    """Replace a run's tags."""
    actor.require("analyst", Message("tag a run"))
    wanted = sorted({" ".join(tag.split()) for tag in tags} - {""})
    if len(wanted) > MOST_TAGS or any(len(tag) > LONGEST_TAG for tag in wanted):
        cause = Message(
            "a run takes up to {most_tags} tags of up to {longest_tag} characters",
            most_tags=MOST_TAGS,
            longest_tag=LONGEST_TAG,
        )
        raise InputError(Fault("tags", cause))
    with store.writing() as connection:
        entity = runs.find(connection, actor, run).entity
        held = connection.scalars(sa.select(run_tags.c.tag).where(run_tags.c.run == run))
        if sorted(held) == wanted:
            return
        connection.execute(run_tags.delete().where(run_tags.c.run == run))
        for tag in wanted:
            connection.execute(run_tags.insert(), {"run": run, "tag": tag})
        subject = records.run_subject(run)
        audit.record(connection, actor.name, "run.tagged", subject, entity, {"tags": wanted})


def tags_of(store: Store, actor: Actor, chosen: list[str]) -> dict[str, list[str]]:
    query = sa.select(run_tags).join(schema.runs).order_by(run_tags.c.tag)
    wanted = (run_tags.c.run.in_(chosen), actor.visible(schema.runs.c.entity))
    found: dict[str, list[str]] = {run: [] for run in chosen}
    with store.reading() as connection:
        for run, tag in connection.execute(query.where(*wanted)):
            found[run].append(tag)
    return found
