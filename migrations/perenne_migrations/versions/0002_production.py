"""Tables for single sign-on, controls, keys, the record of access, erasures and heartbeats.

No stored row changes, so every seal of the audit trail still holds.
"""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

REFUSAL = "the record of access cannot be changed"
INSTANT = sa.DateTime(timezone=True)


def upgrade() -> None:
    create_account_tables()
    create_record_of_access()
    create_erasure_tables()
    create_workers()
    create_file_store()


def create_account_tables() -> None:
    op.create_table(
        "identities",
        sa.Column(
            "user_name", sa.Text, sa.ForeignKey("users.name", name="fk_identities_user_name")
        ),
        sa.Column("issuer", sa.Text, nullable=False),
        sa.Column("subject", sa.Text, nullable=False),
        sa.Column("trusted_until", INSTANT, nullable=False),
        sa.PrimaryKeyConstraint("user_name", name="pk_identities"),
        sa.UniqueConstraint("issuer", "subject", name="uq_identities_issuer_subject"),
    )
    op.create_table(
        "controls",
        sa.Column("subject", sa.Text),
        sa.Column("name", sa.Text),
        sa.Column("value", sa.Double, nullable=False),
        sa.PrimaryKeyConstraint("subject", "name", name="pk_controls"),
    )
    op.create_table(
        "keys",
        sa.Column("fingerprint", sa.Text),
        sa.Column("purpose", sa.Text, nullable=False),
        sa.Column("public_key", sa.Text),
        sa.Column("created_at", INSTANT, nullable=False),
        sa.Column("retired_at", INSTANT),
        sa.PrimaryKeyConstraint("fingerprint", name="pk_keys"),
    )


def create_record_of_access() -> None:
    op.create_table(
        "accesses",
        sa.Column("id", sa.Integer),
        sa.Column("at", INSTANT, nullable=False),
        sa.Column("actor", sa.Text, nullable=False),
        sa.Column("action", sa.Text, nullable=False),
        sa.Column("entity", sa.Text),
        sa.Column("subject", sa.Text, nullable=False),
        sa.Column("detail", sa.Text, nullable=False),
        sa.Column("address", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_accesses"),
    )
    op.create_index("ix_accesses_at", "accesses", ["at"])
    if op.get_bind().dialect.name == "postgresql":
        op.execute(
            "CREATE FUNCTION refuse_access_change() RETURNS trigger LANGUAGE plpgsql "
            f"AS $$ BEGIN RAISE EXCEPTION '{REFUSAL}'; END $$"
        )
        action = "FOR EACH STATEMENT EXECUTE FUNCTION refuse_access_change()"
    else:
        action = f"BEGIN SELECT RAISE(ABORT, '{REFUSAL}'); END"
    op.execute(f"CREATE TRIGGER accesses_refuse_update BEFORE UPDATE ON accesses {action}")


def create_erasure_tables() -> None:
    op.create_table(
        "erasures",
        sa.Column("id", sa.Integer),
        sa.Column(
            "entity",
            sa.Text,
            sa.ForeignKey("entities.name", name="fk_erasures_entity"),
            nullable=False,
        ),
        sa.Column("reason", sa.Text, nullable=False),
        sa.Column("datasets", sa.JSON, nullable=False),
        sa.Column("contracts", sa.JSON),
        sa.Column("contract_count", sa.Integer, nullable=False),
        sa.Column("requested_by", sa.Text, nullable=False),
        sa.Column("requested_at", INSTANT, nullable=False),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("decided_by", sa.Text),
        sa.Column("decided_at", INSTANT),
        sa.PrimaryKeyConstraint("id", name="pk_erasures"),
    )

    def refers(column: str, target: str) -> sa.ForeignKey:
        return sa.ForeignKey(target, name=f"fk_erased_parts_{column}")

    op.create_table(
        "erased_parts",
        sa.Column("id", sa.Integer),
        sa.Column("erasure", sa.Integer, refers("erasure", "erasures.id"), nullable=False),
        sa.Column("version_id", sa.Integer, refers("version_id", "dataset_versions.id")),
        sa.Column("run", sa.Text, refers("run", "runs.id")),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("file", sa.Text, refers("file", "files.digest")),
        sa.Column("remainder", sa.Text, refers("remainder", "files.digest")),
        sa.Column("row_count", sa.BigInteger, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_erased_parts"),
    )
    op.create_index("ix_erased_parts_version_id", "erased_parts", ["version_id"])
    op.create_index("ix_erased_parts_run", "erased_parts", ["run"])


def create_file_store() -> None:
    op.create_table(
        "file_store",
        sa.Column("id", sa.Text),
        sa.Column("beside", sa.Boolean, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_file_store"),
    )


def create_workers() -> None:
    op.create_table(
        "workers",
        sa.Column("id", sa.Text),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("version", sa.Text, nullable=False),
        sa.Column("source_hash", sa.Text, nullable=False),
        sa.Column("started_at", INSTANT, nullable=False),
        sa.Column("seen", sa.Double, nullable=False),
        sa.Column("run", sa.Text),
        sa.PrimaryKeyConstraint("id", name="pk_workers"),
    )
