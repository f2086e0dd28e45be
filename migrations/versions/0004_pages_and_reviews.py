"""Add notices and reviews of exceptions, refused edits, and more of what is known of the feed."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("portfolio_rows", sa.Column("refusal", sa.Text()))
    op.add_column("readjustment_rows", sa.Column("ratio", sa.Double()))
    _add_notices_and_reviews()
    _add_to_the_feed()


def _add_notices_and_reviews() -> None:
    op.create_table(
        "notice_rows",
        sa.Column("portfolio", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("date", sa.Date(), autoincrement=False, nullable=False),
        sa.Column("news", sa.Text(), nullable=False),
        sa.Column("noticed_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("loss", sa.Double(), nullable=False),
        sa.Column("var", sa.Double(), nullable=False),
        sa.Column("cause", sa.Text(), nullable=False),
        sa.Column("awaited", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("could_gain", sa.Double(), nullable=False),
        sa.Column("restated_loss", sa.Double()),
        sa.PrimaryKeyConstraint("portfolio", "date"),
    )
    op.create_table(
        "review_rows",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("portfolio", sa.Text(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("cause", sa.Text(), nullable=False),
        sa.Column("comment", sa.Text(), nullable=False),
        sa.Column("reviewed_by", sa.Text(), nullable=False),
        sa.Column("reviewed_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("review_rows_by_portfolio", "review_rows", ["portfolio", "date"])
    op.execute(
        """CREATE VIEW exception_reviews AS
        SELECT portfolio, date, cause, comment, reviewed_by, reviewed_at FROM review_rows"""
    )


def _add_to_the_feed() -> None:
    op.create_table(
        "early_message_rows",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("portfolio", sa.Text(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("message", sa.Text(), nullable=False),
        sa.Column("sent_ms", sa.BigInteger(), nullable=False),
        sa.Column("kafka_offset", sa.BigInteger(), nullable=False),
        sa.Column("kafka_partition", sa.Integer(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.add_column("offsets", sa.Column("leader_epoch", sa.Integer()))
    op.add_column("offsets", sa.Column("last_offset", sa.BigInteger()))
    op.add_column("offsets", sa.Column("last_sent_ms", sa.BigInteger()))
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
