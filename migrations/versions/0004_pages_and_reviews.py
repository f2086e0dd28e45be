"""Add leader epochs and warnings about the feed."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("offsets", sa.Column("leader_epoch", sa.Integer()))
    op.create_table(
        "feed_warning_rows",
        sa.Column("kind", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("subject", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("found_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("detail", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("kind", "subject"),
    )
    op.create_index("feed_warning_rows_by_time", "feed_warning_rows", ["found_at"])
    op.execute(
        "CREATE VIEW feed_warnings AS SELECT found_at, kind, subject, detail FROM feed_warning_rows"
    )
