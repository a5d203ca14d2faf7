"""What the review of a single run does to a closing: it never changes an official figure."""

from typing import Any

import sqlalchemy as sa

from perenne.messages import Message
from perenne_db.closings.views import official_runs
from perenne_db.errors import Conflict
from perenne_db.evidence import audit, records
from perenne_db.paging import matching
from perenne_db.schema import closing_runs, closings


def can_be_official(kind: str) -> bool:
    """A what-if cannot: it is a question put to another run, and has no study of its own."""
    return kind != "what_if"


def is_variant(connection: sa.Connection, run: Any) -> bool:
    """Whether a run's date has another official run of its kind, or a closing that lacks it."""
    if run.valuation_date is None:
        return False
    if not can_be_official(run.kind):
        return True
    named = official_runs.c
    same = (named.entity == run.entity, named.valuation_date == run.valuation_date)
    official = connection.scalar(sa.select(named.run).where(*same, named.kind == run.kind))
    if official is not None:
        return bool(official != run.id)
    opened = matching(closings, entity=run.entity, valuation_date=run.valuation_date)
    return connection.scalar(sa.select(closings.c.id).where(*opened)) is not None


def keep_as_variant(connection: sa.Connection, by: str, run: str, entity: str) -> None:
    """The view of official runs reads this event, which nobody can alter."""
    audit.record(connection, by, "run.kept_as_variant", records.run_subject(run), entity)


def require_unsigned(connection: sa.Connection, run: str) -> None:
    own = matching(closing_runs, run=run, state="official")
    query = sa.select(closings.c.valuation_date).join(closing_runs).where(*own)
    if date := connection.scalar(query.where(closings.c.state == "signed")):
        raise Conflict(
            Message(
                "the run {run} is part of the signed closing of {date}: reopen that",
                run=run,
                date=date,
            )
        )
