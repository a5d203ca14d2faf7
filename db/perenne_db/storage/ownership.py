"""A database and its file store belong together: the files hold a mark that the database names.

Otherwise a command with the team's database and a folder of its own would store rows whose files
nobody else can read.
"""

import secrets
from contextlib import AbstractContextManager
from typing import Protocol

import sqlalchemy as sa

from perenne.messages import Message
from perenne_db import schema
from perenne_db.configuration import Configuration
from perenne_db.errors import StoreError
from perenne_db.storage.files import Files

_FILES_LOOKED_FOR = 20


class _Store(Protocol):
    configuration: Configuration
    files: Files

    def reading(self) -> AbstractContextManager[sa.Connection]: ...

    def writing(self) -> AbstractContextManager[sa.Connection]: ...


def own_mark(store: _Store) -> str:
    """The mark that ties this store's files to its database. The first to ask makes it."""
    with store.reading() as connection:
        row = connection.execute(sa.select(schema.file_store)).first()
    if row is None:
        _claim(store)
        return own_mark(store)
    if not store.files.has_mark(row.id):
        if not (row.beside and _is_beside(store)):
            raise _foreign()
        store.files.mark(row.id)  # The folder was lost, and there is no other that it could be.
    return str(row.id)


def _claim(store: _Store) -> None:
    """A database that an earlier version filled takes only a place that holds files of its own."""
    with store.reading() as connection:
        some = connection.scalars(sa.select(schema.files.c.digest).limit(_FILES_LOOKED_FOR)).all()
    if some and not _is_beside(store) and not any(map(store.files.holds, some)):
        raise _foreign()
    row = new_mark(store)
    with store.writing() as connection:
        if connection.execute(sa.select(schema.file_store)).first() is None:
            connection.execute(schema.file_store.insert(), row)


def new_mark(store: _Store) -> dict[str, object]:
    """Mark the files, and give the row that would tie the database to them."""
    mark = secrets.token_hex(16)
    store.files.mark(mark)
    return {"id": mark, "beside": _is_beside(store)}


def _is_beside(store: _Store) -> bool:
    return store.configuration.database_url is None and store.configuration.files_url is None


def _foreign() -> StoreError:
    return StoreError(
        Message(
            "these are not the database's own files: set PERENNE_HOME or PERENNE_FILES_URL as the "
            "server has them. If the files were moved here or lost for good, run "
            "`perenne migrate --adopt-files`"
        )
    )
