"""Runs migrations on the connection that `streamrisk db upgrade` hands over."""

from alembic import context

from streamrisk.store.schema import VERSION_TABLE

context.configure(connection=context.config.attributes["connection"], version_table=VERSION_TABLE)
context.run_migrations()
