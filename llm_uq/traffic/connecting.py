"""Open a record's database, SQLite or PostgreSQL, and bring its schema up to date."""

import os
from pathlib import Path
from typing import Any

import sqlalchemy
from alembic import command
from alembic.config import Config
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, Engine, event, text

from llm_uq.errors import UsageError
from llm_uq.extras import require_extra
from llm_uq.traffic.address import is_url

CONNECTIONS = 8
_WAIT_SECONDS = 3
# Any number will do, as long as every service takes the same.
_MIGRATION_LOCK = 0x11_0C


def create_engine(address: str) -> Engine:
    """Make an engine whose errors never quote a caller's text."""
    options: dict[str, Any] = {"hide_parameters": True, "pool_size": CONNECTIONS}
    if is_url(address):
        require_extra("postgres", "A record in PostgreSQL", "psycopg")
        url = address.replace("postgresql://", "postgresql+psycopg://", 1)
        limits = {"connect_timeout": _WAIT_SECONDS, "tcp_user_timeout": 10_000, "keepalives_idle": 10}
        return sqlalchemy.create_engine(url, pool_pre_ping=True, connect_args=limits, **options)
    engine = sqlalchemy.create_engine(
        sqlalchemy.URL.create("sqlite", database=address), connect_args={"timeout": 10}, **options
    )

    @event.listens_for(engine, "connect")
    def set_up(connection: Any, _: Any) -> None:
        connection.isolation_level = None  # we begin each transaction ourselves
        connection.execute("PRAGMA secure_delete = ON")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        # A transaction that reads first could not wait for another process's write, and would fail.
        connection.exec_driver_sql(
            "BEGIN IMMEDIATE" if connection.get_execution_options().get("writes") else "BEGIN"
        )

    return engine


def create_file(path: Path) -> None:
    """Make an SQLite file that only its owner can read. Its journals take after it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.exists():  # closing a file that SQLite has open would drop its locks
        os.close(os.open(path, os.O_CREAT | os.O_WRONLY, 0o600))


def run_pragma(engine: Engine, pragma: str) -> None:
    """Run a command of SQLite's that cannot be in a transaction. PostgreSQL has no use for one."""
    if engine.dialect.name == "sqlite":
        with engine.connect() as connection:
            connection.connection.cursor().execute(f"PRAGMA {pragma}").fetchall()


def migrate(engine: Engine, address: str, may_create: bool) -> None:
    """Take the schema to today's format, in one transaction. Another service may be doing the same."""
    config = Config()
    config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
    known = [step.revision for step in ScriptDirectory.from_config(config).walk_revisions()]
    with engine.connect() as connection:
        found = _read_format(connection, address)
    if found == known[0]:
        return
    if found is not None and found not in known:
        raise UsageError(
            f"{address} has format {found}, and this llm-uq reads up to {known[0]}. Upgrade llm-uq. Nothing "
            "was changed."
        )
    if found is None and not may_create:
        raise UsageError(f"{address} holds no record. Give what 'llm-uq serve --record' was given.")
    run_pragma(engine, "journal_mode = WAL")
    with engine.execution_options(writes=True).begin() as connection:
        if engine.dialect.name == "postgresql":
            connection.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": _MIGRATION_LOCK})
        config.attributes["connection"] = connection
        command.upgrade(config, "head")


def _read_format(connection: Connection, address: str) -> str | None:
    tables = sqlalchemy.inspect(connection).get_table_names()
    if "llm_uq_version" in tables:
        return str(connection.scalar(text("SELECT version_num FROM llm_uq_version")))
    if tables:
        raise UsageError(f"{address} holds another program's tables. Give the record a database of its own.")
    return None
