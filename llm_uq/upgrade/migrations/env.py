"""Alembic runs this, on the connection that `llm_uq.upgrade.databases` gives it."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], version_table="llm_uq_version")
context.run_migrations()
