"""The relational schema, the same on SQLite and PostgreSQL. A change here needs a migration."""

import datetime
import re
from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Date,
    DateTime,
    Dialect,
    Double,
    ForeignKey,
    Index,
    Integer,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    UniqueConstraint,
    text,
)

REVISION = "0003"
"""The migration that gives this schema."""

_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")


class Words(TypeDecorator[str]):
    """Text, with a replacement mark for the characters that one database or the other refuses."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return value and _UNSTORABLE.sub("\ufffd", value)


class Instant(TypeDecorator[datetime.datetime]):
    """A time in UTC, whatever the database's or the session's zone."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_result_value(
        self, value: datetime.datetime | None, dialect: Dialect
    ) -> datetime.datetime | None:
        if value is None:
            return None
        return (
            value.astimezone(datetime.UTC) if value.tzinfo else value.replace(tzinfo=datetime.UTC)
        )


def now() -> datetime.datetime:
    return datetime.datetime.now(datetime.UTC)


def number(value: float) -> float:
    """Without a negative zero, which only PostgreSQL keeps: its seal would fail on SQLite."""
    return float(value) + 0.0


def _required(name: str, *arguments: Any, **options: Any) -> Column[Any]:
    return Column(name, *arguments, nullable=False, **options)


def _key(name: str, *arguments: Any, **options: Any) -> Column[Any]:
    return Column(name, *arguments, primary_key=True, **options)


metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)

entities = Table("entities", metadata, _key("name", Words))

users = Table(
    "users",
    metadata,
    _key("name", Words),
    _required("role", Words),
    _required("active", Boolean),
    Column("password_hash", Words),
    _required("created_at", Instant),
)

user_entities = Table(
    "user_entities",
    metadata,
    _key("user_name", Words, ForeignKey("users.name")),
    _key("entity", Words, ForeignKey("entities.name")),
)

tokens = Table(
    "tokens",
    metadata,
    _key("id", Words),
    _required("user_name", Words, ForeignKey("users.name"), index=True),
    _required("digest", Words, unique=True),
    _required("created_at", Instant),
    _required("expires_at", Instant),
    Column("revoked_at", Instant),
)

sign_in_attempts = Table(
    "sign_in_attempts",
    metadata,
    _key("id", Integer),
    _required("user_name", Words),
    _required("address", Words),
    _required("at", Instant),
)

files = Table("files", metadata, _key("digest", Words), _required("size", BigInteger))

dataset_versions = Table(
    "dataset_versions",
    metadata,
    _key("id", Integer),
    _required("entity", Words, ForeignKey("entities.name")),
    _required("name", Words),
    _required("version", Integer),
    _required("kind", Words),
    _required("digest", Words),
    _required("source", Words),
    _required("document", JSON),
    _required("notes", JSON),
    Column("file", Words, ForeignKey("files.digest")),
    _required("row_count", BigInteger),
    _required("column_types", JSON),
    _required("author", Words),
    _required("created_at", Instant),
    UniqueConstraint("entity", "name", "version"),
    Index(None, "entity", "name", "digest"),
)

# A dataset's document, one row for each dotted key. `number` repeats a `value` that is one.
assumptions = Table(
    "assumptions",
    metadata,
    _key("version_id", Integer, ForeignKey("dataset_versions.id")),
    _key("position", Integer),
    _required("key", Words),
    _required("value", Words),
    Column("number", Double),
)

runs = Table(
    "runs",
    metadata,
    # What was asked
    _key("id", Words),
    _required("entity", Words, ForeignKey("entities.name")),
    _required("kind", Words),
    _required("label", Words),
    Column("valuation_date", Date),
    _required("study", JSON),
    _required("author", Words),
    _required("created_at", Instant, index=True),
    Column("rerun_of", Words),
    Column("idempotency_key", Words),
    Column("request_digest", Words),
    # Its place in the queue. `held_until` is in seconds on the database's clock.
    _required("status", Words),
    _required("progress", Double),
    _required("stage", Words),
    _required("attempts", Integer),
    Column("lease", Words),
    _required("held_until", Double),
    # How it ended, written once
    Column("started_at", Instant),
    Column("finished_at", Instant),
    Column("error", Words),
    Column("faults", JSON(none_as_null=True)),
    Column("engine_version", Words),
    Column("source_hash", Words),
    Column("libraries", JSON(none_as_null=True)),
    Column("headline", JSON(none_as_null=True)),
    Column("warnings", JSON(none_as_null=True)),
    UniqueConstraint("author", "idempotency_key"),
    Index(None, "status", "created_at"),
)


def _lineage(name: str) -> Table:
    return Table(
        name,
        metadata,
        _key("run", Words, ForeignKey("runs.id")),
        _key("role", Words),
        _required("version_id", Integer, ForeignKey("dataset_versions.id"), index=True),
    )


run_inputs = _lineage("run_inputs")
run_outputs = _lineage("run_outputs")

metrics = Table(
    "metrics",
    metadata,
    _key("run", Words, ForeignKey("runs.id")),
    _key("name", Words),
    _required("position", Integer),
    _required("value", Double),
)

checks = Table(
    "checks",
    metadata,
    _key("run", Words, ForeignKey("runs.id")),
    _key("position", Integer),
    _required("name", Words),
    _required("passed", Boolean),
    _required("figures", JSON),
)

result_tables = Table(
    "result_tables",
    metadata,
    _key("run", Words, ForeignKey("runs.id")),
    _key("name", Words, index=True),
    _required("description", Words),
    _required("file", Words, ForeignKey("files.digest")),
    _required("row_count", BigInteger),
    _required("column_types", JSON),
)

run_logs = Table(
    "run_logs",
    metadata,
    _key("id", Integer),
    _required("run", Words, ForeignKey("runs.id"), index=True),
    _required("at", Instant),
    _required("message", Words),
)

run_tags = Table(
    "run_tags",
    metadata,
    _key("run", Words, ForeignKey("runs.id")),
    _key("tag", Words, index=True),
)

saved_queries = Table(
    "saved_queries",
    metadata,
    _key("author", Words),
    _key("name", Words),
    _required("query", Words),
)

# A step of the review of a run or of a dataset version. The last step gives the state.
reviews = Table(
    "reviews",
    metadata,
    _key("id", Integer),
    Column("run", Words, ForeignKey("runs.id"), index=True),
    Column("version_id", Integer, ForeignKey("dataset_versions.id"), index=True),
    _required("state", Words),
    _required("author", Words),
    _required("comment", Words),
    _required("at", Instant),
)

# Triggers refuse any update or deletion. `details` is canonical JSON text, hashed as it is.
audit_events = Table(
    "audit_events",
    metadata,
    _key("sequence", BigInteger, autoincrement=False),
    _required("at", Instant),
    _required("actor", Words),
    _required("action", Words),
    Column("entity", Words),
    _required("subject", Words, index=True),
    _required("details", Words),
    _required("previous", Words),
    _required("hash", Words),
)

# An account that the identity provider vouches for. Its tokens work only until `trusted_until`.
identities = Table(
    "identities",
    metadata,
    _key("user_name", Words, ForeignKey("users.name")),
    _required("issuer", Words),
    _required("subject", Words),
    _required("trusted_until", Instant),
    UniqueConstraint("issuer", "subject"),
)

# What an admin has set, for the `subject` "store" or "user:NAME".
controls = Table(
    "controls",
    metadata,
    _key("subject", Words),
    _key("name", Words),
    _required("value", Double),
)

# What is public of each key. The secret is in a file, never in the database.
keys = Table(
    "keys",
    metadata,
    _key("fingerprint", Words),
    _required("purpose", Words),
    Column("public_key", Words),
    _required("created_at", Instant),
    Column("retired_at", Instant),
)

# Reads and exports of contract data, and failed sign-ins. A trigger refuses any update.
accesses = Table(
    "accesses",
    metadata,
    _key("id", Integer),
    _required("at", Instant, index=True),
    _required("actor", Words),
    _required("action", Words),
    Column("entity", Words),
    _required("subject", Words),
    _required("detail", Words),
    _required("address", Words),
)

# `contracts` holds the identifiers that a request names, until it is decided.
erasures = Table(
    "erasures",
    metadata,
    _key("id", Integer),
    _required("entity", Words, ForeignKey("entities.name")),
    _required("reason", Words),
    _required("datasets", JSON),
    Column("contracts", JSON(none_as_null=True)),
    _required("contract_count", Integer),
    _required("requested_by", Words),
    _required("requested_at", Instant),
    _required("state", Words),
    Column("decided_by", Words),
    Column("decided_at", Instant),
)

# A table that an erasure cut: a dataset version's, or the one of a run that is called `name`.
# `file` is what it held before, and `remainder` what is left. A run's faults have neither.
erased_parts = Table(
    "erased_parts",
    metadata,
    _key("id", Integer),
    _required("erasure", Integer, ForeignKey("erasures.id")),
    Column("version_id", Integer, ForeignKey("dataset_versions.id"), index=True),
    Column("run", Words, ForeignKey("runs.id"), index=True),
    _required("name", Words),
    Column("file", Words, ForeignKey("files.digest")),
    Column("remainder", Words, ForeignKey("files.digest")),
    _required("row_count", BigInteger),
)

# One row, which names the file store: that holds a mark called `id`. `beside` is true while it is
# the folder next to a SQLite database.
file_store = Table("file_store", metadata, _key("id", Words), _required("beside", Boolean))

# Each worker's last heartbeat. `seen` is in seconds on the database's clock.
workers = Table(
    "workers",
    metadata,
    _key("id", Words),
    _required("name", Words),
    _required("version", Words),
    _required("source_hash", Words),
    _required("started_at", Instant),
    _required("seen", Double),
    Column("run", Words),
)

# An entity at a date. `studies` holds each kind's settings; `state` repeats the last step's.
closings = Table(
    "closings",
    metadata,
    _key("id", Integer),
    _required("entity", Words, ForeignKey("entities.name")),
    _required("valuation_date", Date),
    _required("state", Words),
    _required("company", Words),
    Column("logo", Words, ForeignKey("files.digest")),
    _required("appetite_limit", Double),
    Column("appetite_target", Double),
    _required("commentary", Words),
    _required("studies", JSON),
    _required("author", Words),
    _required("created_at", Instant),
    UniqueConstraint("entity", "valuation_date"),
)


def _of_closing(name: str, *parts: Any) -> Table:
    owner = _required("closing", Integer, ForeignKey("closings.id"), index=True)
    return Table(name, metadata, _key("id", Integer), owner, *parts)


# A role without a version is one that the closing still awaits.
closing_inputs = _of_closing(
    "closing_inputs",
    _required("role", Words),
    Column("version_id", Integer, ForeignKey("dataset_versions.id"), index=True),
    UniqueConstraint("closing", "role"),
)

# Each run that was named for a kind, and what became of it. A proposal without a run removes one.
_OFFICIAL = text("state = 'official'")
closing_runs = _of_closing(
    "closing_runs",
    _required("kind", Words),
    Column("run", Words, ForeignKey("runs.id"), index=True),
    _required("state", Words),
    _required("origin", Words),
    _required("then_change", Boolean),
    _required("reason", Words),
    _required("author", Words),
    _required("at", Instant),
    Column("decided_by", Words),
    Column("decided_at", Instant),
    _required("comment", Words),
    Index(None, "closing", "kind", unique=True, sqlite_where=_OFFICIAL, postgresql_where=_OFFICIAL),
)

# `answered` holds the sentences that were answered, so that other figures need another answer.
closing_answers = _of_closing(
    "closing_answers",
    _required("finding", Words),
    _required("answered", JSON),
    _required("text", Words),
    _required("author", Words),
    _required("at", Instant),
    UniqueConstraint("closing", "finding"),
)

# The steps to a signature. Each signature keeps in `edition` all that its paper is made from.
closing_steps = _of_closing(
    "closing_steps",
    _required("state", Words),
    _required("author", Words),
    _required("comment", Words),
    _required("at", Instant),
    _required("alone", Boolean),
    Column("edition", JSON(none_as_null=True)),
)

# The signed papers, as they were first written. `edition` counts a closing's signatures from 1.
closing_papers = _of_closing(
    "closing_papers",
    _required("edition", Integer),
    _required("language", Words),
    _required("format", Words),
    _required("file", Words, ForeignKey("files.digest")),
    UniqueConstraint("closing", "edition", "language", "format"),
)


def values_of(row: Any) -> dict[str, Any]:
    """A row by column name. SQLAlchemy's own names are a subclass of `str` that msgspec refuses."""
    return dict(zip(map(str, row._fields), row, strict=True))
