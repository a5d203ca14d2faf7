"""Finding closings: those that were opened, and those that are only approved runs."""

import datetime
from collections.abc import Iterator
from typing import Any

import msgspec
import sqlalchemy as sa

from perenne.messages import Message
from perenne_db import schema
from perenne_db.access import Actor
from perenne_db.closings import studies
from perenne_db.closings.model import (
    CHANGE,
    FINAL,
    ORSA,
    USUAL_KINDS,
    VALUATION,
    Closing,
    ClosingSummary,
    State,
)
from perenne_db.closings.views import every_closing, official_runs
from perenne_db.contents import versions
from perenne_db.contents.runs import Run
from perenne_db.errors import NotFound
from perenne_db.evidence import audit, records, reviews
from perenne_db.paging import FIRST_PAGE, Page, Window, built, page
from perenne_db.schema import closing_inputs, closing_runs, closings, runs
from perenne_db.store import Store

EARLIER_CLOSINGS = 8
"""How many a paper or the home page looks back on."""

_every = every_closing.c


def _metric(name: str) -> sa.Label[float]:
    metrics = schema.metrics.c
    own = sa.select(metrics.value).where(metrics.run == _every.valuation, metrics.name == name)
    return own.scalar_subquery().label(name)


summaries = sa.select(
    _every.entity,
    _every.valuation_date.label("date"),
    _every.state,
    sa.select(runs.c.id)
    .where(runs.c.id == _every.valuation, runs.c.status == "succeeded")
    .scalar_subquery()
    .label("valuation"),
    *map(_metric, ("solvency_ratio", "own_funds", "scr")),
)
_PROGRESS = (*runs.c["status", "progress", "finished_at"], reviews.state_of("run", runs.c.id))


def list_closings(
    store: Store,
    actor: Actor,
    window: Window = FIRST_PAGE,
    *,
    entity: str | None = None,
    state: State | None = None,
) -> Page[ClosingSummary]:
    """The latest date first."""
    query = summaries.where(actor.visible(_every.entity))
    query = query.where(_every.entity == entity) if entity else query
    query = query.where(_every.state == state) if state else query
    with store.reading() as connection:
        ordered = query.order_by(_every.valuation_date.desc(), _every.entity)
        return page(connection, ordered, window, built(ClosingSummary))


def get_closing(
    store: Store, actor: Actor, date: datetime.date, entity: str | None = None
) -> Closing:
    with store.reading() as connection:
        return find(connection, actor.entity(entity), date)


def history(
    connection: sa.Connection, entity: str, before: datetime.date | None = None
) -> list[ClosingSummary]:
    """An entity's closings, oldest first."""
    query = summaries.where(_every.entity == entity).order_by(_every.valuation_date)
    rows = connection.execute(query.where(_every.valuation_date < before) if before else query)
    return list(map(built(ClosingSummary), rows))


def earlier(connection: sa.Connection, closing: Closing) -> list[ClosingSummary]:
    """Oldest first: the last closing that has a figure, and the final ones before that."""
    valued = [each for each in history(connection, closing.entity, closing.date) if each.valuation]
    return ([each for each in valued[:-1] if each.state in FINAL] + valued[-1:])[-EARLIER_CLOSINGS:]


def latest_first(
    connection: sa.Connection, entity: str, before: datetime.date | None = None
) -> Iterator[Closing]:
    """An entity's closings that have, or plan, a valuation."""
    for summary in reversed(history(connection, entity, before)):
        closing = find(connection, entity, summary.date)
        if VALUATION in closing.studies:
            yield closing


def unsigned(connection: sa.Connection, actor: Actor, most: int) -> list[Closing]:
    """Those that were opened and are not final: the submitted first, then the latest."""
    held = closings.c
    query = sa.select(held.entity, held.valuation_date).where(actor.visible(held.entity))
    query = query.order_by(held.state != "submitted", held.valuation_date.desc(), held.entity)
    rows = connection.execute(query.where(held.state.not_in(FINAL)).limit(most)).all()
    return [find(connection, entity, date) for entity, date in rows]


def is_official(store: Store, run: Run) -> bool | None:
    """None if there is no closing at the run's date."""
    named, there = (
        official_runs.c,
        (_every.entity == run.entity, _every.valuation_date == run.valuation_date),
    )
    with store.reading() as connection:
        if connection.scalar(sa.select(_every.state).where(*there)) is None:
            return None
        own = (named.entity == run.entity, named.valuation_date == run.valuation_date)
        return run.run in set(connection.scalars(sa.select(named.run).where(*own)))


def key_of(connection: sa.Connection, entity: str, date: datetime.date) -> int | None:
    own = (closings.c.entity == entity, closings.c.valuation_date == date)
    return connection.scalar(sa.select(closings.c.id).where(*own))


def find(connection: sa.Connection, entity: str, date: datetime.date) -> Closing:
    """The caller has checked access to the entity."""
    if (found := look_for(connection, entity, date)) is None:
        raise NotFound(
            Message("the entity {entity} has no closing at {date}", entity=entity, date=date)
        )
    return found


def look_for(connection: sa.Connection, entity: str, date: datetime.date) -> Closing | None:
    key = key_of(connection, entity, date)
    values = _of_approvals(connection, entity, date) if key is None else _opened(connection, key)
    return msgspec.convert(values | {"entity": entity, "date": date}, Closing) if values else None


def inputs_of_run(connection: sa.Connection, run: str) -> dict[str, dict[str, Any]]:
    return versions.linked(connection, schema.run_inputs, schema.run_inputs.c.run == run)


def _opened(connection: sa.Connection, key: int) -> dict[str, Any]:
    record = records.closing_record(connection, key)
    pinned = versions.linked(connection, closing_inputs, closing_inputs.c.closing == key)
    named = sa.select(closing_runs, *_PROGRESS).outerjoin(runs).order_by(closing_runs.c.id)
    nominations = connection.execute(named.where(closing_runs.c.closing == key))
    return record | {
        "seal": audit.seal(record),
        "appetite": {"limit": record["appetite_limit"], "target": record["appetite_target"]},
        "inputs": _in_order({role: pinned.get(role) for role in sorted(record["inputs"])}),
        "nominations": list(map(schema.values_of, nominations)),
    }


def _in_order(inputs: dict[str, Any]) -> dict[str, Any]:
    known = [role for role in (*studies.REQUIRED_ROLES, *studies.SHARED_ROLES) if role in inputs]
    own = sorted(inputs, key=lambda role: (role.startswith(studies.MAPPING), role))
    return {role: inputs[role] for role in (*known, *own)}


def _of_approvals(connection: sa.Connection, entity: str, date: datetime.date) -> dict[str, Any]:
    """The closing that approved runs amount to. It has the name and appetite of the last one."""
    official = official_runs.c
    named = sa.select(official.run).where(
        official.entity == entity, official.valuation_date == date
    )
    query = sa.select(runs.c.id.label("run"), *runs.c["kind", "study", "author"], *_PROGRESS)
    rows = {row.kind: row for row in connection.execute(query.where(runs.c.id.in_(named)))}
    if not rows:
        return {}
    inputs: dict[str, Any] = {}
    planned = [kind for kind in (*USUAL_KINDS, *sorted(rows)) if kind in rows and kind != CHANGE]
    for kind in dict.fromkeys(planned):
        for role, version in inputs_of_run(connection, rows[kind].run).items():
            place = studies.place_of(rows[kind].study, role)
            if kind == VALUATION or kind in place.split("."):
                inputs[place] = version
    steps = {kind: reviews.history(connection, "run", row.run) for kind, row in rows.items()}
    nominations = [
        schema.values_of(row)
        | {"state": "official", "origin": "approval", "at": steps[kind][-1].at}
        | {"decided_by": steps[kind][-1].author, "decided_at": steps[kind][-1].at}
        for kind, row in rows.items()
    ]
    limits = rows[ORSA].study.get("limits", {}) if ORSA in rows else {}
    return {
        "state": "approved" if VALUATION in rows else "draft",
        "appetite": {"limit": limits.get("solvency_ratio", 1.0)},
        **_presentation_before(connection, entity, date),
        "studies": {kind: studies.settings_of(rows[kind].study) for kind in planned},
        "inputs": _in_order(inputs),
        "nominations": nominations,
        "steps": msgspec.to_builtins(steps.get(VALUATION, [])[-2:]),
    }


def _presentation_before(
    connection: sa.Connection, entity: str, date: datetime.date
) -> dict[str, Any]:
    held = closings.c
    query = sa.select(closings).where(held.entity == entity, held.valuation_date < date)
    if (last := connection.execute(query.order_by(held.valuation_date.desc())).first()) is None:
        return {}
    appetite = {"limit": last.appetite_limit, "target": last.appetite_target}
    return {"company": last.company, "logo": last.logo, "appetite": appetite}
