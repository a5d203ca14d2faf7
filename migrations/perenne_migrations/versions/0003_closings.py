"""Closings: their pinned inputs, official runs, answers, signatures and signed papers.

No stored row changes. Runs that were merely approved appear as closings through the views.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

INSTANT = sa.DateTime(timezone=True)

VIEWS = {
    # Where no closing was opened, the official run of a kind is the last that was approved,
    # apart from those that the audit trail says were approved as variants.
    "bi_closing_runs": """
        SELECT c.entity, c.valuation_date, o.kind, o.run
        FROM closing_runs o JOIN closings c ON c.id = o.closing
        WHERE o.state = 'official'
        UNION ALL
        SELECT entity, valuation_date, kind, run FROM (
            SELECT r.entity, r.valuation_date, r.kind, r.id AS run, row_number() OVER (
                PARTITION BY r.entity, r.valuation_date, r.kind ORDER BY v.id DESC) AS place
            FROM reviews v JOIN runs r ON r.id = v.run
            WHERE v.state = 'approved' AND r.valuation_date IS NOT NULL
              AND v.id = (SELECT max(id) FROM reviews WHERE run = v.run)
              AND NOT EXISTS (
                SELECT 1 FROM audit_events e
                WHERE e.subject = 'run:' || v.run AND e.action = 'run.kept_as_variant'
                  AND e.at >= v.at)
              AND NOT EXISTS (
                SELECT 1 FROM closings c
                WHERE c.entity = r.entity AND c.valuation_date = r.valuation_date)
        ) approved WHERE place = 1""",
    "bi_closings": """
        SELECT c.entity, c.valuation_date, c.state, c.company, c.appetite_limit,
               c.appetite_target, o.run AS valuation
        FROM closings c LEFT JOIN closing_runs o
          ON o.closing = c.id AND o.kind = 'valuation' AND o.state = 'official'
        UNION ALL
        SELECT entity, valuation_date,
               min(CASE WHEN kind = 'valuation' THEN 'approved' ELSE 'draft' END), NULL, NULL, NULL,
               max(CASE WHEN kind = 'valuation' THEN run END)
        FROM bi_closing_runs o
        WHERE NOT EXISTS (
            SELECT 1 FROM closings c
            WHERE c.entity = o.entity AND c.valuation_date = o.valuation_date)
        GROUP BY entity, valuation_date""",
}


def required(name: str, *arguments: Any) -> sa.Column[Any]:
    return sa.Column(name, *arguments, nullable=False)


def refers(table: str, column: str, target: str) -> sa.ForeignKey:
    return sa.ForeignKey(target, name=f"fk_{table}_{column}")


def unique(table: str, *columns: str) -> sa.UniqueConstraint:
    return sa.UniqueConstraint(*columns, name=f"uq_{table}_{'_'.join(columns)}")


def create_part(table: str, *parts: Any) -> None:
    op.create_table(
        table,
        sa.Column("id", sa.Integer),
        required("closing", sa.Integer, refers(table, "closing", "closings.id")),
        *parts,
        sa.PrimaryKeyConstraint("id", name=f"pk_{table}"),
    )
    op.create_index(f"ix_{table}_closing", table, ["closing"])


def upgrade() -> None:
    op.create_table(
        "closings",
        sa.Column("id", sa.Integer),
        required("entity", sa.Text, refers("closings", "entity", "entities.name")),
        required("valuation_date", sa.Date),
        required("state", sa.Text),
        required("company", sa.Text),
        sa.Column("logo", sa.Text, refers("closings", "logo", "files.digest")),
        required("appetite_limit", sa.Double),
        sa.Column("appetite_target", sa.Double),
        required("commentary", sa.Text),
        required("studies", sa.JSON),
        required("author", sa.Text),
        required("created_at", INSTANT),
        sa.PrimaryKeyConstraint("id", name="pk_closings"),
        unique("closings", "entity", "valuation_date"),
    )
    create_inputs_and_runs()
    create_review()
    for name, query in VIEWS.items():
        op.execute(f"CREATE VIEW {name} AS {query}")


def create_inputs_and_runs() -> None:
    version = refers("closing_inputs", "version_id", "dataset_versions.id")
    create_part(
        "closing_inputs",
        required("role", sa.Text),
        sa.Column("version_id", sa.Integer, version),
        unique("closing_inputs", "closing", "role"),
    )
    op.create_index("ix_closing_inputs_version_id", "closing_inputs", ["version_id"])
    create_part(
        "closing_runs",
        required("kind", sa.Text),
        sa.Column("run", sa.Text, refers("closing_runs", "run", "runs.id")),
        required("state", sa.Text),
        required("origin", sa.Text),
        required("then_change", sa.Boolean),
        required("reason", sa.Text),
        required("author", sa.Text),
        required("at", INSTANT),
        sa.Column("decided_by", sa.Text),
        sa.Column("decided_at", INSTANT),
        required("comment", sa.Text),
    )
    op.create_index("ix_closing_runs_run", "closing_runs", ["run"])
    official = sa.text("state = 'official'")
    op.create_index(
        "ix_closing_runs_closing_kind",
        "closing_runs",
        ["closing", "kind"],
        unique=True,
        sqlite_where=official,
        postgresql_where=official,
    )


def create_review() -> None:
    create_part(
        "closing_answers",
        required("finding", sa.Text),
        required("answered", sa.JSON),
        required("text", sa.Text),
        required("author", sa.Text),
        required("at", INSTANT),
        unique("closing_answers", "closing", "finding"),
    )
    create_part(
        "closing_steps",
        required("state", sa.Text),
        required("author", sa.Text),
        required("comment", sa.Text),
        required("at", INSTANT),
        required("alone", sa.Boolean),
        sa.Column("edition", sa.JSON),
    )
    create_part(
        "closing_papers",
        required("edition", sa.Integer),
        required("language", sa.Text),
        required("format", sa.Text),
        required("file", sa.Text, refers("closing_papers", "file", "files.digest")),
        unique("closing_papers", "closing", "edition", "language", "format"),
    )
