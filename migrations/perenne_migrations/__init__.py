"""Alembic migrations of the store's schema."""

from alembic import command
from alembic.config import Config
from sqlalchemy import Connection


def configuration(connection: Connection) -> Config:
    """For any Alembic command, run inside the caller's transaction."""
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", "perenne_migrations:")
    return config


def upgrade(connection: Connection) -> None:
    command.upgrade(configuration(connection), "head")
