"""Finding dataset versions, with their lineage and their review."""

import datetime
import re
from typing import Any

import msgspec
import sqlalchemy as sa

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_db import schema
from perenne_db.access import NAME, Actor
from perenne_db.errors import NotFound
from perenne_db.evidence import records, reviews
from perenne_db.paging import FIRST_PAGE, Page, Window, built, matching, page
from perenne_db.privacy import contracts
from perenne_db.schema import dataset_versions
from perenne_db.store import Store

REFERENCE = re.compile(rf"({NAME})@([0-9]{{1,9}})")


class Version(msgspec.Struct, frozen=True):
    """One immutable version of a named dataset. A study names it by its `reference`."""

    reference: str
    entity: str
    name: str
    version: int
    kind: str
    digest: str
    source: str
    row_count: int
    author: str
    created_at: datetime.datetime
    review: reviews.State


class VersionDetail(Version, frozen=True):
    """A version with how it was read, its document, its review and the runs that produced it."""

    notes: list[str]
    column_types: dict[str, str]
    document: dict[str, Any]
    reviews: list[reviews.Review]
    produced_by: list[str]
    erasures: list[contracts.Notice]


_columns = dataset_versions.c
reference_column = (_columns.name + "@" + sa.cast(_columns.version, sa.Text)).label("reference")
_review = reviews.state_of("version_id", _columns.id)
summaries = sa.select(
    reference_column,
    *_columns["id", "entity", "name", "version", "kind", "digest", "source", "row_count"],
    *_columns["author", "created_at"],
    _review,
)


def find(connection: sa.Connection, entity: str, reference: str) -> Any:
    """The whole row of a `name@version`. The caller has checked access to the entity."""
    match = REFERENCE.fullmatch(reference)
    if not match:
        raise InputError(
            Fault("dataset", Message('is not of the form "name@version"'), value=reference)
        )
    query = sa.select(dataset_versions, reference_column, _review, contracts.version_file).where(
        *matching(dataset_versions, entity=entity, name=match[1], version=int(match[2]))
    )
    row = connection.execute(query).first()
    if row is None:
        raise NotFound(
            Message(
                "the entity {entity} has no dataset {reference}", entity=entity, reference=reference
            )
        )
    return row


def linked(
    connection: sa.Connection, links: sa.Table, own: sa.ColumnElement[bool]
) -> dict[str, dict[str, Any]]:
    """By role, the summaries of the versions that a run or a closing refers to."""
    query = summaries.add_columns(links.c.role).join_from(dataset_versions, links)
    rows = connection.execute(query.where(own).order_by(links.c.role))
    return {row.role: schema.values_of(row) for row in rows}


def require_kind(reference: str, kind: str, wanted: str, role: str | None = None) -> None:
    if kind != wanted:
        cause = Message("holds {kind}, not {wanted}", kind=kind, wanted=wanted)
        raise InputError(Fault(reference, cause, column=role))


def list_versions(
    store: Store,
    actor: Actor,
    window: Window = FIRST_PAGE,
    *,
    entity: str | None = None,
    name: str | None = None,
    kind: str | None = None,
    review: reviews.State | None = None,
    search: str | None = None,
    to_review: bool = False,
) -> Page[Version]:
    """Newest first. `search` matches a part of the name or of the file's name."""
    query = (
        summaries.where(actor.visible(_columns.entity))
        .where(*matching(dataset_versions, entity=entity, name=name, kind=kind))
        .where(reviews.in_state("version_id", _columns.id, review) if review else sa.true())
        .order_by(_columns.id.desc())
    )
    if search:
        parts = (part.icontains(search, autoescape=True) for part in _columns["name", "source"])
        query = query.where(sa.or_(*parts))
    if to_review:
        query = query.where(reviews.open_to(actor, "version_id", _columns.id, _columns.author))
    with store.reading() as connection:
        return page(connection, query, window, built(Version))


def get_version(
    store: Store, actor: Actor, reference: str, entity: str | None = None
) -> VersionDetail:
    outputs = schema.run_outputs.c
    with store.reading() as connection:
        row = find(connection, actor.entity(entity), reference)
        producers = sa.select(outputs.run).where(outputs.version_id == row.id).distinct()
        more: dict[str, Any] = {
            "reviews": reviews.history(connection, "version_id", row.id),
            "produced_by": sorted(connection.scalars(producers)),
            "erasures": contracts.notices(connection, "version_id", row.id),
        }
    if contracts.among(row.column_types) and (more["erasures"] or not contracts.seen_by(actor)):
        more |= {"notes": [], "document": contracts.unquoted(row.document)}
    return msgspec.convert(schema.values_of(row) | more, VersionDetail)


def review_version(
    store: Store,
    actor: Actor,
    reference: str,
    decision: reviews.Decision,
    comment: str = "",
    entity: str | None = None,
) -> reviews.Review:
    reviews.require_role(actor, decision)
    with store.writing() as connection:
        row = find(connection, actor.entity(entity), reference)
        subject = records.version_subject(row.entity, row.name, row.version)
        target = reviews.Reviewed("version_id", row.id, subject, row.entity, row.author)
        return reviews.decide(connection, actor, target, decision, comment)
