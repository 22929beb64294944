"""Open a record's database, SQLite or PostgreSQL, and bring its schema up to date."""

import os
from pathlib import Path
from typing import Any

import sqlalchemy
from sqlalchemy import Connection, Engine, event, text

from llm_uq.errors import UsageError
from llm_uq.extras import require_extra
from llm_uq.traffic.address import is_url
from llm_uq.traffic.schema import FORMAT

CONNECTIONS = 8
_WAIT_SECONDS = 3
_BUSY_MILLISECONDS = 10_000


def create_engine(address: str) -> Engine:
    """Make an engine whose errors never quote a caller's text."""
    options: dict[str, Any] = {"hide_parameters": True, "pool_size": CONNECTIONS}
    if is_url(address):
        require_extra("postgres", "A record in PostgreSQL", "psycopg")
        url = address.replace("postgresql://", "postgresql+psycopg://", 1)
        limits = {"connect_timeout": _WAIT_SECONDS, "tcp_user_timeout": 10_000, "keepalives_idle": 10}
        arguments = limits | {"client_encoding": "utf8"}
        return sqlalchemy.create_engine(url, pool_pre_ping=True, connect_args=arguments, **options)
    engine = sqlalchemy.create_engine(
        sqlalchemy.URL.create("sqlite", database=address),
        connect_args={"timeout": _BUSY_MILLISECONDS / 1000},
        **options,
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


def empty_journal(engine: Engine) -> bool:
    """Move SQLite's journal into its file, which overwrites erased text, and say whether that worked.

    It does not while another program reads the file. It never waits, since all writers would wait with it.
    """
    if engine.dialect.name != "sqlite":
        return True
    with engine.connect() as connection:
        cursor = connection.connection.cursor()  # these cannot be in a transaction
        cursor.execute("PRAGMA busy_timeout = 0")
        try:
            ((is_busy, _, _),) = cursor.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
        finally:
            cursor.execute(f"PRAGMA busy_timeout = {_BUSY_MILLISECONDS}")
    return not is_busy


def require_unicode(engine: Engine, address: str) -> None:
    """Refuse a PostgreSQL database that could not hold every caller's text."""
    if engine.dialect.name != "postgresql":
        return
    with engine.connect() as connection:
        encoding = connection.scalar(text("SHOW server_encoding"))
    if encoding != "UTF8":
        raise UsageError(
            f"{address} has the encoding {encoding}, which cannot hold every text. Make a database in UTF8 "
            "(createdb --encoding UTF8 --template template0 --locale C NAME), and record there. To take "
            "along what this one holds: llm-uq merge OLD_ADDRESS --out NEW_ADDRESS"
        )


def require_format(engine: Engine, address: str, may_create: bool) -> None:
    """Give the database today's schema, or refuse it."""
    with engine.connect() as connection:
        stored = _read_format(connection, address)
    if stored == str(FORMAT):
        return
    if stored is not None and stored not in map(str, range(FORMAT)):
        raise UsageError(
            f"{address} has format {stored}, and this llm-uq reads up to {FORMAT}. Upgrade llm-uq. Nothing "
            "was changed."
        )
    if stored is None and not may_create:
        raise UsageError(f"{address} holds no record. Give what 'llm-uq serve --record' was given.")
    from llm_uq.upgrade.databases import upgrade_database  # Alembic is slow to import

    if engine.dialect.name == "sqlite":
        with engine.connect() as connection:
            connection.connection.cursor().execute("PRAGMA journal_mode = WAL").fetchall()
    upgrade_database(engine)


def _read_format(connection: Connection, address: str) -> str | None:
    tables = sqlalchemy.inspect(connection).get_table_names()
    if "llm_uq_version" in tables:
        return str(connection.scalar(text("SELECT version_num FROM llm_uq_version")))
    if tables:
        raise UsageError(f"{address} holds another program's tables. Give the record a database of its own.")
    return None
