"""Add withdrawals, readjusted prices, each forecast's version, and which revisions matter."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_CURRENT = "superseded_in IS NULL AND portfolio IN (SELECT name FROM portfolio_rows WHERE active)"
_FORECAST = """model, as_of, date, level, var, es, pnl, exception, pit,
    var_error, es_error, calibration_factor, fit_as_of"""
_SYMBOLS = {
    "sqlite": "SELECT value FROM json_each(p.symbols)",
    "postgresql": "SELECT json_array_elements_text(p.symbols)",
}


def upgrade() -> None:
    _add_columns()
    _create_tables()
    dialect = op.get_bind().dialect.name
    views = {
        "forecasts": f"SELECT portfolio, {_FORECAST}, version FROM forecast_rows WHERE {_CURRENT}",
        "forecast_revisions": f"""SELECT t.portfolio, {_FORECAST}, t.revision, t.superseded_in,
            r.made_at AS superseded_at, r.reason AS superseded_because, t.version, t.material
            FROM forecast_rows t LEFT JOIN revision_rows r
            ON r.portfolio = t.portfolio AND r.revision = t.superseded_in""",
        "flags": f"""SELECT portfolio, date, kind, model, symbol, detail
            FROM flag_rows WHERE {_CURRENT}
            UNION ALL SELECT p.name, r.date, 'readjusted_prices', '', r.symbol, r.detail
            FROM readjustment_rows r, portfolio_rows p
            WHERE r.resolved_at IS NULL AND p.active AND r.symbol IN ({_SYMBOLS[dialect]})""",
    }
    for name, query in views.items():
        if dialect == "sqlite":
            op.execute(f"DROP VIEW {name}")
            op.execute(f"CREATE VIEW {name} AS {query}")
        else:  # in place, so that grants and users' own views on it stay
            op.execute(f"CREATE OR REPLACE VIEW {name} AS {query}")


def _add_columns() -> None:
    """Each default is what holds for the rows that are already there."""
    version = sa.Column("version", sa.Text(), nullable=False, server_default="0.1.0")
    op.add_column("forecast_rows", version)
    op.add_column("forecast_rows", sa.Column("material", sa.Integer()))
    op.execute("UPDATE forecast_rows SET material = 1 WHERE superseded_in IS NOT NULL")
    op.add_column(
        "revision_rows",
        sa.Column("material", sa.Boolean(), nullable=False, server_default=sa.true()),
    )
    op.add_column(
        "replaced_quotes",
        sa.Column("withdrawn", sa.Boolean(), nullable=False, server_default=sa.false()),
    )
    op.add_column("portfolio_rows", sa.Column("recompute_from", sa.Date()))


def _create_tables() -> None:
    op.create_table(
        "withdrawals",
        sa.Column("symbol", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("date", sa.Date(), autoincrement=False, nullable=False),
        sa.Column("sent_ms", sa.BigInteger(), nullable=False),
        sa.Column("kafka_offset", sa.BigInteger(), nullable=False),
        sa.Column("kafka_partition", sa.Integer(), nullable=False),
        sa.PrimaryKeyConstraint("symbol", "date"),
    )
    op.create_table(
        "readjustment_rows",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("symbol", sa.Text(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("detail", sa.Text(), nullable=False),
        sa.Column("found_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("resolved_at", sa.DateTime(timezone=True)),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("readjustment_rows_by_resolved_at", "readjustment_rows", ["resolved_at"])
