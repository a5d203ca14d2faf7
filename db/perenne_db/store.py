"""The store: a database and its files, created on first use."""

import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self

import sqlalchemy as sa

from perenne.errors import Fault, InputError
from perenne.messages import Message
from perenne_db.configuration import Configuration
from perenne_db.errors import StoreError
from perenne_db.schema import REVISION
from perenne_db.storage import ownership, postgresql
from perenne_db.storage.files import Files

_WRITERS_LOCK = 0x504552454E4E45  # "PERENNE", as the key of PostgreSQL's advisory lock
_PATIENCE_SECONDS = 60
_LONGEST_SILENCE_SECONDS = 20


class Store:
    """Safe to share between threads; several processes may open the same one."""

    def __init__(self, configuration: Configuration) -> None:
        self.configuration = configuration
        self.limits = configuration.limits
        configuration.home.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.files = Files(
            configuration.home / "files", configuration.files_url, self.require_own_files
        )
        self.engine = _engine(configuration)
        self.embedded = self.engine.dialect.name == "sqlite"
        self._writer = threading.Lock()
        self._mark: str | None = None

    @classmethod
    def open(cls, configuration: Configuration | None = None) -> Self:
        """By default, the store that the environment names."""
        store = cls(configuration or Configuration.from_environment())
        revision = store.revision()
        if revision is None:
            store.migrate()
        elif revision != REVISION:
            raise StoreError(
                Message(
                    "the database has schema {revision} and this Perenne needs {needed}: if the "
                    "database is the older, back it up and run `perenne migrate`",
                    revision=revision,
                    needed=REVISION,
                )
            )
        with suppress(OSError):  # Figures can be read in an outage, and each write asks again.
            store.require_own_files()
        return store

    def require_own_files(self) -> None:
        """Raise unless the file store answers and is this database's own."""
        if not (self._mark and self.files.has_mark(self._mark)):
            self._mark = ownership.own_mark(self)

    def revision(self) -> str | None:
        with self.reading() as connection:
            if not sa.inspect(connection).has_table("alembic_version"):
                return None
            found: str | None = connection.scalar(
                sa.text("SELECT version_num FROM alembic_version")
            )
            return found

    def migrate(self) -> None:
        """Bring the schema up to date, in one transaction."""
        from alembic.util import CommandError

        from perenne_migrations import upgrade

        try:
            with self.writing() as connection:
                upgrade(connection)
        except CommandError as error:
            raise StoreError(
                Message("a newer Perenne wrote this database: {error}", error=error)
            ) from error

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """One consistent snapshot. It neither waits for writers nor delays them."""
        with self.engine.connect() as connection:
            if self.embedded:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """One transaction, alone among writers.

        The audit chain needs changes in one order, so they queue here and no service has a race
        of its own to handle. Do slow work, such as writing files, before entering.
        """
        with self._writer, self.engine.begin() as connection:
            if self.embedded:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            else:
                # The timeout frees the lock if its holder freezes or its machine vanishes.
                connection.exec_driver_sql(
                    "SELECT set_config('idle_in_transaction_session_timeout', "
                    f"'{_LONGEST_SILENCE_SECONDS}s', true), pg_advisory_xact_lock({_WRITERS_LOCK})"
                )
            yield connection

    def close(self) -> None:
        self.engine.dispose()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _engine(configuration: Configuration) -> sa.Engine:
    url = _url(configuration)
    options: dict[str, Any] = {"pool_size": 10, "max_overflow": 10, "hide_parameters": True}
    if url.get_backend_name() == "postgresql":
        return postgresql.create_engine(url, **options)
    arguments = {"timeout": _PATIENCE_SECONDS, "isolation_level": None}
    engine = sa.create_engine(url, connect_args=arguments, **options)
    sa.event.listen(engine, "connect", _prepare_sqlite)
    return engine


def _url(configuration: Configuration) -> sa.URL:
    if configuration.database_url is None:
        return sa.URL.create("sqlite", database=str(configuration.home / "perenne.sqlite"))
    scheme, _, rest = configuration.database_url.partition("://")
    try:
        if scheme.partition("+")[0] in ("postgres", "postgresql"):
            return sa.make_url(f"postgresql+psycopg://{rest}")
        if scheme == "sqlite" and rest.strip("/") not in ("", ":memory:"):
            return sa.make_url(configuration.database_url)
    except (ValueError, sa.exc.ArgumentError):
        pass
    cause = Message("must look like postgresql://USER:PASSWORD@HOST/DATABASE or sqlite:///FILE")
    raise InputError(Fault("PERENNE_DATABASE_URL", cause))


def _prepare_sqlite(connection: sqlite3.Connection, record: object) -> None:
    connection.execute("PRAGMA foreign_keys = ON")
    connection.execute("PRAGMA secure_delete = ON")  # What an erasure removes is overwritten.
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            # SQLite does not wait when two processes switch a new file's mode at once.
            if "locked" not in str(error) or time.monotonic() > deadline:
                raise
            time.sleep(0.02)
