"""Connections to PostgreSQL that behave alike whatever the server's defaults, or a pooler."""

from typing import Any

import sqlalchemy as sa

from perenne.messages import Message
from perenne_db.errors import StoreError

_FACTS = (
    "SELECT pg_backend_pid(), current_setting('server_encoding'), "
    "current_setting('extra_float_digits')::int, current_setting('DateStyle')"
)


def create_engine(url: sa.URL, **options: Any) -> sa.Engine:
    """A writer must see what was committed while it waited for the lock: hence the isolation."""
    arguments = {"client_encoding": "utf8"}
    timeout = {} if "connect_timeout" in url.query else {"connect_timeout": 10}
    engine = sa.create_engine(
        url,
        pool_pre_ping=True,
        isolation_level="READ COMMITTED",
        connect_args=arguments | timeout,
        **options,
    )
    sa.event.listen(engine, "connect", _prepare, insert=True)
    return engine


def _prepare(connection: Any, record: object) -> None:
    process, encoding, float_digits, date_style = connection.execute(_FACTS).fetchone()
    # A pooler gives its clients numbers of its own, and each transaction any of its sessions.
    pooled = process != connection.info.backend_pid
    if encoding != "UTF8":
        raise StoreError(
            Message(
                "the database's encoding is {encoding}, and Perenne needs UTF8: create one with "
                "ENCODING 'UTF8' TEMPLATE template0, and copy any data to it with pg_dump",
                encoding=encoding,
            )
        )
    if pooled and float_digits < 1:
        raise StoreError(
            Message(
                "the database rounds the numbers that it sends: set extra_float_digits to 1 for "
                "it, which cannot be asked for through a pooler"
            )
        )
    if pooled:
        connection.prepare_threshold = None
    if float_digits < 1:
        connection.execute("SET extra_float_digits = 1")
    if not date_style.startswith("ISO"):  # PgBouncer carries this one from session to session.
        connection.execute("SET DateStyle = ISO")
    connection.commit()
