"""Alembic's entry point. All steps run in the caller's one transaction."""

from alembic import context

context.configure(
    connection=context.config.attributes["connection"], version_table="schema_version"
)
context.run_migrations()
