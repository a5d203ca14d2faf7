"""The first schema: its tables, the guard on the audit trail and the views for BI tools."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

REFUSAL = "audit events cannot be changed or deleted"

# Each view has a join, which makes it read-only on PostgreSQL.
VIEWS = {
    "bi_runs": """
        SELECT r.id AS run, r.entity, r.kind, r.label, r.valuation_date, r.author, r.created_at,
               r.finished_at, r.status, coalesce(v.state, 'draft') AS review, r.engine_version,
               r.source_hash
        FROM runs r
        LEFT JOIN reviews v ON v.id = (SELECT max(id) FROM reviews WHERE run = r.id)""",
    "bi_metrics": """
        SELECT r.run, r.entity, r.kind, r.valuation_date, r.review, m.name, m.value
        FROM metrics m JOIN bi_runs r ON r.run = m.run""",
    "bi_checks": """
        SELECT c.run, r.entity, c.name, c.passed FROM checks c JOIN runs r ON r.id = c.run""",
}


def upgrade() -> None:
    create_tables()
    if op.get_bind().dialect.name == "postgresql":
        guard_audit_on_postgresql()
    else:
        guard_audit_on_sqlite()
    for name, query in VIEWS.items():
        op.execute(f"CREATE VIEW {name} AS {query}")


def guard_audit_on_postgresql() -> None:
    op.execute(
        "CREATE FUNCTION refuse_audit_change() RETURNS trigger LANGUAGE plpgsql "
        f"AS $$ BEGIN RAISE EXCEPTION '{REFUSAL}'; END $$"
    )
    op.execute(
        "CREATE TRIGGER audit_events_are_final BEFORE UPDATE OR DELETE OR TRUNCATE "
        "ON audit_events FOR EACH STATEMENT EXECUTE FUNCTION refuse_audit_change()"
    )


def guard_audit_on_sqlite() -> None:
    # INSERT OR REPLACE deletes a row without firing the trigger on deletions.
    replaces = "WHEN EXISTS (SELECT 1 FROM audit_events WHERE sequence = NEW.sequence)"
    for action, condition in (("update", ""), ("delete", ""), ("insert", replaces)):
        op.execute(
            f"CREATE TRIGGER audit_events_refuse_{action} BEFORE {action} ON audit_events "
            f"{condition} BEGIN SELECT RAISE(ABORT, '{REFUSAL}'); END"
        )


def create_tables() -> None:
    op.create_table(
        "audit_events",
        sa.Column("sequence", sa.BigInteger, autoincrement=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("actor", sa.Text, nullable=False),
        sa.Column("action", sa.Text, nullable=False),
        sa.Column("entity", sa.Text),
        sa.Column("subject", sa.Text, nullable=False),
        sa.Column("details", sa.Text, nullable=False),
        sa.Column("previous", sa.Text, nullable=False),
        sa.Column("hash", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("sequence", name="pk_audit_events"),
    )
    op.create_index("ix_audit_events_subject", "audit_events", ["subject"])
    op.create_table(
        "entities",
        sa.Column("name", sa.Text),
        sa.PrimaryKeyConstraint("name", name="pk_entities"),
    )
    op.create_table(
        "files",
        sa.Column("digest", sa.Text),
        sa.Column("size", sa.BigInteger, nullable=False),
        sa.PrimaryKeyConstraint("digest", name="pk_files"),
    )
    op.create_table(
        "sign_in_attempts",
        sa.Column("id", sa.Integer),
        sa.Column("user_name", sa.Text, nullable=False),
        sa.Column("address", sa.Text, nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_sign_in_attempts"),
    )
    op.create_table(
        "users",
        sa.Column("name", sa.Text),
        sa.Column("role", sa.Text, nullable=False),
        sa.Column("active", sa.Boolean, nullable=False),
        sa.Column("password_hash", sa.Text),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_users"),
    )
    op.create_table(
        "dataset_versions",
        sa.Column("id", sa.Integer),
        sa.Column(
            "entity",
            sa.Text,
            sa.ForeignKey("entities.name", name="fk_dataset_versions_entity"),
            nullable=False,
        ),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("version", sa.Integer, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("source", sa.Text, nullable=False),
        sa.Column("document", sa.JSON, nullable=False),
        sa.Column("notes", sa.JSON, nullable=False),
        sa.Column("file", sa.Text, sa.ForeignKey("files.digest", name="fk_dataset_versions_file")),
        sa.Column("row_count", sa.BigInteger, nullable=False),
        sa.Column("column_types", sa.JSON, nullable=False),
        sa.Column("author", sa.Text, nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_dataset_versions"),
        sa.UniqueConstraint(
            "entity", "name", "version", name="uq_dataset_versions_entity_name_version"
        ),
    )
    op.create_index(
        "ix_dataset_versions_entity_name_digest", "dataset_versions", ["entity", "name", "digest"]
    )
    op.create_table(
        "runs",
        sa.Column("id", sa.Text),
        sa.Column(
            "entity", sa.Text, sa.ForeignKey("entities.name", name="fk_runs_entity"), nullable=False
        ),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("label", sa.Text, nullable=False),
        sa.Column("valuation_date", sa.Date),
        sa.Column("study", sa.JSON, nullable=False),
        sa.Column("author", sa.Text, nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("rerun_of", sa.Text),
        sa.Column("idempotency_key", sa.Text),
        sa.Column("request_digest", sa.Text),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("progress", sa.Double, nullable=False),
        sa.Column("stage", sa.Text, nullable=False),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("lease", sa.Text),
        sa.Column("held_until", sa.Double, nullable=False),
        sa.Column("started_at", sa.DateTime(timezone=True)),
        sa.Column("finished_at", sa.DateTime(timezone=True)),
        sa.Column("error", sa.Text),
        sa.Column("faults", sa.JSON),
        sa.Column("engine_version", sa.Text),
        sa.Column("source_hash", sa.Text),
        sa.Column("libraries", sa.JSON),
        sa.Column("headline", sa.JSON),
        sa.Column("warnings", sa.JSON),
        sa.PrimaryKeyConstraint("id", name="pk_runs"),
        sa.UniqueConstraint("author", "idempotency_key", name="uq_runs_author_idempotency_key"),
    )
    op.create_index("ix_runs_created_at", "runs", ["created_at"])
    op.create_index("ix_runs_status_created_at", "runs", ["status", "created_at"])
    op.create_table(
        "tokens",
        sa.Column("id", sa.Text),
        sa.Column(
            "user_name",
            sa.Text,
            sa.ForeignKey("users.name", name="fk_tokens_user_name"),
            nullable=False,
        ),
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("revoked_at", sa.DateTime(timezone=True)),
        sa.PrimaryKeyConstraint("id", name="pk_tokens"),
        sa.UniqueConstraint("digest", name="uq_tokens_digest"),
    )
    op.create_index("ix_tokens_user_name", "tokens", ["user_name"])
    op.create_table(
        "user_entities",
        sa.Column(
            "user_name", sa.Text, sa.ForeignKey("users.name", name="fk_user_entities_user_name")
        ),
        sa.Column(
            "entity", sa.Text, sa.ForeignKey("entities.name", name="fk_user_entities_entity")
        ),
        sa.PrimaryKeyConstraint("user_name", "entity", name="pk_user_entities"),
    )
    op.create_table(
        "assumptions",
        sa.Column(
            "version_id",
            sa.Integer,
            sa.ForeignKey("dataset_versions.id", name="fk_assumptions_version_id"),
        ),
        sa.Column("position", sa.Integer),
        sa.Column("key", sa.Text, nullable=False),
        sa.Column("value", sa.Text, nullable=False),
        sa.Column("number", sa.Double),
        sa.PrimaryKeyConstraint("version_id", "position", name="pk_assumptions"),
    )
    op.create_table(
        "checks",
        sa.Column("run", sa.Text, sa.ForeignKey("runs.id", name="fk_checks_run")),
        sa.Column("position", sa.Integer),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("passed", sa.Boolean, nullable=False),
        sa.Column("figures", sa.JSON, nullable=False),
        sa.PrimaryKeyConstraint("run", "position", name="pk_checks"),
    )
    op.create_table(
        "metrics",
        sa.Column("run", sa.Text, sa.ForeignKey("runs.id", name="fk_metrics_run")),
        sa.Column("name", sa.Text),
        sa.Column("position", sa.Integer, nullable=False),
        sa.Column("value", sa.Double, nullable=False),
        sa.PrimaryKeyConstraint("run", "name", name="pk_metrics"),
    )
    op.create_table(
        "result_tables",
        sa.Column("run", sa.Text, sa.ForeignKey("runs.id", name="fk_result_tables_run")),
        sa.Column("name", sa.Text),
        sa.Column("description", sa.Text, nullable=False),
        sa.Column(
            "file",
            sa.Text,
            sa.ForeignKey("files.digest", name="fk_result_tables_file"),
            nullable=False,
        ),
        sa.Column("row_count", sa.BigInteger, nullable=False),
        sa.Column("column_types", sa.JSON, nullable=False),
        sa.PrimaryKeyConstraint("run", "name", name="pk_result_tables"),
    )
    op.create_index("ix_result_tables_name", "result_tables", ["name"])
    op.create_table(
        "reviews",
        sa.Column("id", sa.Integer),
        sa.Column("run", sa.Text, sa.ForeignKey("runs.id", name="fk_reviews_run")),
        sa.Column(
            "version_id",
            sa.Integer,
            sa.ForeignKey("dataset_versions.id", name="fk_reviews_version_id"),
        ),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("author", sa.Text, nullable=False),
        sa.Column("comment", sa.Text, nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_reviews"),
    )
    op.create_index("ix_reviews_run", "reviews", ["run"])
    op.create_index("ix_reviews_version_id", "reviews", ["version_id"])
    op.create_table(
        "run_inputs",
        sa.Column("run", sa.Text, sa.ForeignKey("runs.id", name="fk_run_inputs_run")),
        sa.Column("role", sa.Text),
        sa.Column(
            "version_id",
            sa.Integer,
            sa.ForeignKey("dataset_versions.id", name="fk_run_inputs_version_id"),
            nullable=False,
        ),
        sa.PrimaryKeyConstraint("run", "role", name="pk_run_inputs"),
    )
    op.create_index("ix_run_inputs_version_id", "run_inputs", ["version_id"])
    op.create_table(
        "run_logs",
        sa.Column("id", sa.Integer),
        sa.Column("run", sa.Text, sa.ForeignKey("runs.id", name="fk_run_logs_run"), nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("message", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_run_logs"),
    )
    op.create_index("ix_run_logs_run", "run_logs", ["run"])
    op.create_table(
        "run_tags",
        sa.Column("run", sa.Text, sa.ForeignKey("runs.id", name="fk_run_tags_run")),
        sa.Column("tag", sa.Text),
        sa.PrimaryKeyConstraint("run", "tag", name="pk_run_tags"),
    )
    op.create_index("ix_run_tags_tag", "run_tags", ["tag"])
    op.create_table(
        "saved_queries",
        sa.Column("author", sa.Text),
        sa.Column("name", sa.Text),
        sa.Column("query", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("author", "name", name="pk_saved_queries"),
    )
    op.create_table(
        "run_outputs",
        sa.Column("run", sa.Text, sa.ForeignKey("runs.id", name="fk_run_outputs_run")),
        sa.Column("role", sa.Text),
        sa.Column(
            "version_id",
            sa.Integer,
            sa.ForeignKey("dataset_versions.id", name="fk_run_outputs_version_id"),
            nullable=False,
        ),
        sa.PrimaryKeyConstraint("run", "role", name="pk_run_outputs"),
    )
    op.create_index("ix_run_outputs_version_id", "run_outputs", ["version_id"])
