"""Take a record's database through Alembic's steps, from nothing or from an earlier format."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from sqlalchemy import Engine, text

# Any number will do, as long as every service takes the same.
_MIGRATION_LOCK = 0x11_0C


def upgrade_database(engine: Engine) -> None:
    """Take the schema to today's format, in one transaction. Another service may be doing the same."""
    config = Config()
    config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
    with engine.execution_options(writes=True).begin() as connection:
        if engine.dialect.name == "postgresql":
            connection.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": _MIGRATION_LOCK})
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
