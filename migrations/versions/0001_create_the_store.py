"""Create the store."""

import uuid

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_ACTIVE = "portfolio IN (SELECT name FROM portfolio_rows WHERE active)"
_CURRENT = f"superseded_in IS NULL AND {_ACTIVE}"
_FORECAST = """model, as_of, date, level, var, es, pnl, exception, pit,
    var_error, es_error, calibration_factor, fit_as_of"""
_EXCEPTION = "model, date, level, loss, var, es, severity, causes"
_HISTORY = """t.revision, t.superseded_in, r.made_at AS superseded_at,
    r.reason AS superseded_because"""
_SUPERSEDING = """t LEFT JOIN revision_rows r
    ON r.portfolio = t.portfolio AND r.revision = t.superseded_in"""

VIEWS = {
    "forecasts": f"SELECT portfolio, {_FORECAST} FROM forecast_rows WHERE {_CURRENT}",
    "exceptions": f"SELECT portfolio, {_EXCEPTION} FROM exception_rows WHERE {_CURRENT}",
    "fits": f"""SELECT portfolio, model, as_of, status, observations, parameters
        FROM fit_rows WHERE {_CURRENT}""",
    "flags": f"SELECT portfolio, date, kind, model, symbol, detail FROM flag_rows WHERE {_CURRENT}",
    "days": f"""SELECT portfolio, date, pnl, value, deviation, dependence
        FROM day_rows WHERE {_CURRENT}""",
    "desk_pnl": f"""SELECT portfolio, model, date, level, kind, pnl, var, exception
        FROM desk_pnl_rows WHERE {_CURRENT}""",
    "positions": """SELECT subject AS portfolio, date, body AS holdings
        FROM event_rows WHERE kind = 'positions' AND replaced_in IS NULL""",
    "splits": """SELECT date, subject AS symbol, CAST(body AS DOUBLE PRECISION) AS ratio
        FROM event_rows WHERE kind = 'split' AND replaced_in IS NULL""",
    "horizon_forecasts": f"""SELECT portfolio, model, as_of, level, days, var, es,
        var_error, es_error, scaled_var, scaled_es FROM horizon_rows t WHERE {_CURRENT}
        AND as_of = (SELECT p.as_of FROM portfolio_rows p WHERE p.name = t.portfolio)""",
    "prices": "SELECT date, symbol, price FROM quotes",
    "rejected_messages": """SELECT received_at, topic, kafka_partition, kafka_offset,
        reason, detail, size, payload FROM reject_rows""",
    "feed_gaps": """SELECT found_at, topic, kafka_partition, first_offset, messages, detail
        FROM gap_rows""",
    "forecast_revisions": f"""SELECT t.portfolio, {_FORECAST}, {_HISTORY}
        FROM forecast_rows {_SUPERSEDING}""",
    "exception_revisions": f"""SELECT t.portfolio, {_EXCEPTION}, {_HISTORY}
        FROM exception_rows {_SUPERSEDING}""",
}


_EXPANDED_PARTS = {
    "sqlite": """json_extract(part.value, '$[0]') AS var, json_extract(part.value, '$[1]') AS es""",
    "postgresql": "(part.value ->> 0)::float8 AS var, (part.value ->> 1)::float8 AS es",
}


def upgrade() -> None:
    _create_tables()
    parts = _EXPANDED_PARTS[op.get_bind().dialect.name]
    contributions = f"""SELECT portfolio, model, as_of, level, part.key AS symbol, {parts}
        FROM contribution_rows, json_each(parts) AS part WHERE {_CURRENT}"""
    for name, query in (VIEWS | {"contributions": contributions}).items():
        op.execute(f"CREATE VIEW {name} AS {query}")
    op.execute(f"INSERT INTO store_info (identity, batch) VALUES ('{uuid.uuid4().hex}', 0)")


def _create_tables() -> None:
    op.create_table(
        "contribution_rows",
        sa.Column("portfolio", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("as_of", sa.Date(), autoincrement=False, nullable=False),
        sa.Column("model", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("level", sa.Double(), autoincrement=False, nullable=False),
        sa.Column("revision", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("parts", sa.JSON(), nullable=False),
        sa.Column("superseded_in", sa.Integer()),
        sa.PrimaryKeyConstraint("portfolio", "as_of", "model", "level", "revision"),
    )
    op.create_table(
        "day_rows",
        sa.Column("portfolio", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("date", sa.Date(), autoincrement=False, nullable=False),
        sa.Column("revision", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("pnl", sa.Double()),
        sa.Column("value", sa.Double(), nullable=False),
        sa.Column("deviation", sa.Double()),
        sa.Column("dependence", sa.JSON(), nullable=False),
        sa.Column("superseded_in", sa.Integer()),
        sa.PrimaryKeyConstraint("portfolio", "date", "revision"),
    )
    op.create_table(
        "desk_pnl_rows",
        sa.Column("portfolio", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("date", sa.Date(), autoincrement=False, nullable=False),
        sa.Column("model", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("level", sa.Double(), autoincrement=False, nullable=False),
        sa.Column("kind", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("revision", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("pnl", sa.Double(), nullable=False),
        sa.Column("var", sa.Double(), nullable=False),
        sa.Column("exception", sa.Integer(), nullable=False),
        sa.Column("superseded_in", sa.Integer()),
        sa.PrimaryKeyConstraint("portfolio", "date", "model", "level", "kind", "revision"),
    )
    op.create_table(
        "event_rows",
        sa.Column("kind", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("subject", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("date", sa.Date(), autoincrement=False, nullable=False),
        sa.Column("batch", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("body", sa.Text(), nullable=False),
        sa.Column("sent_ms", sa.BigInteger(), nullable=False),
        sa.Column("kafka_offset", sa.BigInteger(), nullable=False),
        sa.Column("kafka_partition", sa.Integer(), nullable=False),
        sa.Column("replaced_in", sa.BigInteger()),
        sa.PrimaryKeyConstraint("kind", "subject", "date", "batch"),
    )
    op.create_index("event_rows_by_batch", "event_rows", ["batch"])
    op.create_table(
        "exception_rows",
        sa.Column("portfolio", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("date", sa.Date(), autoincrement=False, nullable=False),
        sa.Column("model", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("level", sa.Double(), autoincrement=False, nullable=False),
        sa.Column("revision", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("loss", sa.Double(), nullable=False),
        sa.Column("var", sa.Double(), nullable=False),
        sa.Column("es", sa.Double(), nullable=False),
        sa.Column("severity", sa.Double()),
        sa.Column("causes", sa.JSON(), nullable=False),
        sa.Column("superseded_in", sa.Integer()),
        sa.PrimaryKeyConstraint("portfolio", "date", "model", "level", "revision"),
    )
    op.create_table(
        "fit_rows",
        sa.Column("portfolio", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("as_of", sa.Date(), autoincrement=False, nullable=False),
        sa.Column("model", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("revision", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("observations", sa.Integer(), nullable=False),
        sa.Column("parameters", sa.JSON()),
        sa.Column("superseded_in", sa.Integer()),
        sa.PrimaryKeyConstraint("portfolio", "as_of", "model", "revision"),
    )
    op.create_table(
        "flag_rows",
        sa.Column("portfolio", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("date", sa.Date(), autoincrement=False, nullable=False),
        sa.Column("kind", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("model", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("symbol", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("revision", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("detail", sa.Text(), nullable=False),
        sa.Column("superseded_in", sa.Integer()),
        sa.PrimaryKeyConstraint("portfolio", "date", "kind", "model", "symbol", "revision"),
    )
    op.create_table(
        "forecast_rows",
        sa.Column("portfolio", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("as_of", sa.Date(), autoincrement=False, nullable=False),
        sa.Column("model", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("level", sa.Double(), autoincrement=False, nullable=False),
        sa.Column("revision", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("var", sa.Double(), nullable=False),
        sa.Column("es", sa.Double(), nullable=False),
        sa.Column("var_error", sa.Double(), nullable=False),
        sa.Column("es_error", sa.Double(), nullable=False),
        sa.Column("calibration_factor", sa.Double(), nullable=False),
        sa.Column("fit_as_of", sa.Date(), nullable=False),
        sa.Column("date", sa.Date()),
        sa.Column("pnl", sa.Double()),
        sa.Column("exception", sa.Integer()),
        sa.Column("pit", sa.Double()),
        sa.Column("superseded_in", sa.Integer()),
        sa.PrimaryKeyConstraint("portfolio", "as_of", "model", "level", "revision"),
    )
    op.create_table(
        "gap_rows",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("found_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("topic", sa.Text(), nullable=False),
        sa.Column("kafka_partition", sa.Integer(), nullable=False),
        sa.Column("first_offset", sa.BigInteger(), nullable=False),
        sa.Column("messages", sa.BigInteger()),
        sa.Column("detail", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "horizon_rows",
        sa.Column("portfolio", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("as_of", sa.Date(), autoincrement=False, nullable=False),
        sa.Column("model", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("level", sa.Double(), autoincrement=False, nullable=False),
        sa.Column("revision", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("days", sa.Integer(), nullable=False),
        sa.Column("var", sa.Double(), nullable=False),
        sa.Column("es", sa.Double(), nullable=False),
        sa.Column("var_error", sa.Double(), nullable=False),
        sa.Column("es_error", sa.Double(), nullable=False),
        sa.Column("scaled_var", sa.Double(), nullable=False),
        sa.Column("scaled_es", sa.Double(), nullable=False),
        sa.Column("superseded_in", sa.Integer()),
        sa.PrimaryKeyConstraint("portfolio", "as_of", "model", "level", "revision"),
    )
    op.create_table(
        "offsets",
        sa.Column("topic", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("kafka_partition", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("topic_id", sa.Text(), nullable=False),
        sa.Column("next_offset", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("topic", "kafka_partition"),
    )
    op.create_table(
        "portfolio_rows",
        sa.Column("name", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("active", sa.Boolean(), nullable=False),
        sa.Column("recipe", sa.JSON(), nullable=False),
        sa.Column("symbols", sa.JSON(), nullable=False),
        sa.Column("token", sa.Text(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("seen_batch", sa.BigInteger(), nullable=False),
        sa.Column("pending", sa.Boolean(), nullable=False),
        sa.Column("live", sa.Boolean(), nullable=False),
        sa.Column("exception_noticed_at", sa.DateTime(timezone=True)),
        sa.Column("as_of", sa.Date()),
        sa.Column("recompute", sa.Text()),
        sa.Column("problem", sa.Text()),
        sa.Column("standing", sa.Text()),
        sa.PrimaryKeyConstraint("name"),
    )
    op.create_table(
        "position_rows",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("portfolio", sa.Text(), nullable=False),
        sa.Column("since", sa.Date(), nullable=False),
        sa.Column("value", sa.Double()),
        sa.Column("sizes", sa.JSON(), nullable=False),
        sa.Column("recorded_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("superseded_at", sa.DateTime(timezone=True)),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("position_rows_by_portfolio", "position_rows", ["portfolio", "since"])
    op.create_table(
        "quotes",
        sa.Column("symbol", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("date", sa.Date(), autoincrement=False, nullable=False),
        sa.Column("price", sa.Double(), nullable=False),
        sa.Column("batch", sa.BigInteger(), nullable=False),
        sa.Column("sent_ms", sa.BigInteger(), nullable=False),
        sa.Column("kafka_offset", sa.BigInteger(), nullable=False),
        sa.Column("kafka_partition", sa.Integer(), nullable=False),
        sa.PrimaryKeyConstraint("symbol", "date"),
    )
    op.create_index("quotes_by_batch", "quotes", ["batch"])
    op.create_table(
        "reject_rows",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("received_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("topic", sa.Text(), nullable=False),
        sa.Column("kafka_partition", sa.Integer(), nullable=False),
        sa.Column("kafka_offset", sa.BigInteger(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("detail", sa.Text(), nullable=False),
        sa.Column("size", sa.Integer(), nullable=False),
        sa.Column("payload", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "reject_totals",
        sa.Column("reason", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("messages", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("reason"),
    )
    op.create_table(
        "replaced_quotes",
        sa.Column("symbol", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("date", sa.Date(), autoincrement=False, nullable=False),
        sa.Column("batch", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("price", sa.Double(), nullable=False),
        sa.Column("replaced_in", sa.BigInteger(), nullable=False),
        sa.Column("replaced_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("symbol", "date", "batch"),
    )
    op.create_index("replaced_quotes_by_batch", "replaced_quotes", ["replaced_in"])
    op.create_table(
        "revision_rows",
        sa.Column("portfolio", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("revision", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("made_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("portfolio", "revision"),
    )
    op.create_table(
        "states",
        sa.Column("portfolio", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("as_of", sa.Date(), autoincrement=False, nullable=False),
        sa.Column("day_number", sa.Integer(), nullable=False),
        sa.Column("format", sa.Integer(), nullable=False),
        sa.Column("state", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("portfolio", "as_of"),
    )
    op.create_table(
        "store_info",
        sa.Column("identity", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("batch", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("identity"),
    )
