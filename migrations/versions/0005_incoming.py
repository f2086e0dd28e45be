"""Add a table for arriving quotes, for PostgreSQL roles that may not make a temporary one."""

from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    if op.get_bind().dialect.name == "postgresql":
        # Unlogged, since no row is of use after the transaction that wrote it.
        op.execute(
            """CREATE UNLOGGED TABLE incoming (
                symbol TEXT, date DATE, price DOUBLE PRECISION,
                sent_ms BIGINT, kafka_offset BIGINT, kafka_partition INTEGER
            )"""
        )
