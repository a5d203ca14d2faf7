"""Lists, one page at a time."""

import datetime
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import msgspec
import sqlalchemy as sa

from perenne_db.schema import values_of

T = TypeVar("T")


class Window(NamedTuple):
    limit: int = 50
    offset: int = 0


FIRST_PAGE = Window()


class Page(msgspec.Struct, Generic[T], frozen=True):
    """Part of a list of `total` items."""

    items: list[T]
    total: int
    limit: int
    offset: int


def page(
    connection: sa.Connection, query: sa.Select[Any], window: Window, item: Callable[[Any], T]
) -> Page[T]:
    counting = query.with_only_columns(sa.func.count(), maintain_column_froms=True).order_by(None)
    total = connection.scalar(counting) or 0
    rows = connection.execute(query.limit(window.limit).offset(window.offset))
    return Page([item(row) for row in rows], total, window.limit, window.offset)


def matching(table: sa.Table, **wanted: object) -> list[sa.ColumnElement[bool]]:
    """A condition for each filter that is set."""
    return [table.c[name] == value for name, value in wanted.items() if value is not None]


def within_days(
    at: sa.ColumnElement[Any], since: datetime.date | None, until: datetime.date | None
) -> list[sa.ColumnElement[bool]]:
    """Both days are included, in UTC."""
    moment, day = datetime.datetime.combine, datetime.time
    first = [at >= moment(since, day.min, datetime.UTC)] if since else []
    return first + ([at <= moment(until, day.max, datetime.UTC)] if until else [])


def built(into: type[T]) -> Callable[[Any], T]:
    """Make a record from the columns of a row that bear its fields' names."""
    return lambda row: msgspec.convert(values_of(row), into)
