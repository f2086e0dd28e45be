"""The tables. They are the store's own; users read the views that the migrations define.

A published row is never deleted, and its figures never change: an open forecast only gains its
score. It carries the `revision` of its portfolio in which it was written, and `superseded_in` is
NULL for as long as it is current.
"""

import datetime as dt
from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Date,
    DateTime,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TypeDecorator,
)

metadata = MetaData()


def _key(name: str, kind: Any) -> Column[Any]:
    return Column(name, kind, primary_key=True, autoincrement=False)


def _required(name: str, kind: Any) -> Column[Any]:
    return Column(name, kind, nullable=False)


def _published(name: str, key: list[Column[Any]], *values: Column[Any]) -> Table:
    """Define a table of a portfolio's results, whose rows are superseded and never deleted."""
    return Table(
        name,
        metadata,
        _key("portfolio", Text),
        *key,
        _key("revision", Integer),
        *values,
        Column("superseded_in", Integer),
    )


def _analysis(name: str, *results: Column[Any]) -> Table:
    """Define a table with a row for each close that was analysed, and for each later edition."""
    return Table(
        name,
        metadata,
        Column("id", Integer, primary_key=True),
        _required("portfolio", Text),
        _required("as_of", Date),
        _required("revision", Integer),
        Column("superseded_in", Integer),
        Column("superseded_because", Text),
        *results,
        Index(f"{name}_by_close", "portfolio", "as_of"),
    )


class _Time(TypeDecorator[dt.datetime]):
    """A time that is always read in UTC, which SQLite stores without saying so."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_result_value(self, value: dt.datetime | None, dialect: Any) -> dt.datetime | None:
        return value and value.replace(tzinfo=value.tzinfo or dt.UTC).astimezone(dt.UTC)


_Json = JSON(none_as_null=True)

# One row. Ingest locks it, so batch numbers become visible in order.
store_info = Table("store_info", metadata, _key("identity", Text), _required("batch", BigInteger))

quotes = Table(
    "quotes",
    metadata,
    _key("symbol", Text),
    _key("date", Date),
    _required("price", Double),
    _required("batch", BigInteger),  # in which this price arrived
    _required("sent_ms", BigInteger),  # these three order the messages of one symbol and date
    _required("kafka_offset", BigInteger),
    _required("kafka_partition", Integer),
    Index("quotes_by_batch", "batch"),
)

replaced_quotes = Table(
    "replaced_quotes",
    metadata,
    _key("symbol", Text),
    _key("date", Date),
    _key("batch", BigInteger),
    _required("price", Double),
    _required("replaced_in", BigInteger),
    _required("replaced_at", _Time),
    _required("withdrawn", Boolean),  # rather than replaced by another price
    Index("replaced_quotes_by_batch", "replaced_in"),
)

withdrawals = Table(
    "withdrawals",
    metadata,
    _key("symbol", Text),
    _key("date", Date),
    _required("sent_ms", BigInteger),  # of the latest one, as for a quote
    _required("kafka_offset", BigInteger),
    _required("kafka_partition", Integer),
)

readjustment_rows = Table(
    "readjustment_rows",
    metadata,
    Column("id", Integer, primary_key=True),
    _required("symbol", Text),
    _required("date", Date),  # of the false move
    _required("detail", Text),
    _required("found_at", _Time),
    Column("resolved_at", _Time),
    Column("ratio", Double),  # by which the prices on one side were rescaled
    Index("readjustment_rows_by_resolved_at", "resolved_at"),
)

event_rows = Table(
    "event_rows",
    metadata,
    _key("kind", Text),
    _key("subject", Text),
    _key("date", Date),
    _key("batch", BigInteger),
    _required("body", Text),
    _required("sent_ms", BigInteger),
    _required("kafka_offset", BigInteger),
    _required("kafka_partition", Integer),
    Column("replaced_in", BigInteger),
    Index("event_rows_by_batch", "batch"),
)

offsets = Table(
    "offsets",
    metadata,
    _key("topic", Text),
    _key("kafka_partition", Integer),
    _required("topic_id", Text),  # tells a topic from an earlier one of the same name
    _required("next_offset", BigInteger),
    Column("leader_epoch", Integer),  # of the last message read; it tells a log that was cut short
    Column("last_offset", BigInteger),  # of the last message read, which markers may follow
    Column("last_sent_ms", BigInteger),  # its timestamp; it tells a log that was restored
)

feed_warning_rows = Table(
    "feed_warning_rows",
    metadata,
    _key("kind", Text),
    _key("subject", Text),
    _required("found_at", _Time),
    _required("detail", Text),
    Index("feed_warning_rows_by_time", "found_at"),
)

gap_rows = Table(
    "gap_rows",
    metadata,
    Column("id", Integer, primary_key=True),
    _required("found_at", _Time),
    _required("topic", Text),
    _required("kafka_partition", Integer),
    _required("first_offset", BigInteger),
    Column("messages", BigInteger),
    _required("detail", Text),
)

reject_rows = Table(
    "reject_rows",
    metadata,
    _key("id", BigInteger),
    _required("received_at", _Time),
    _required("topic", Text),
    _required("kafka_partition", Integer),
    _required("kafka_offset", BigInteger),
    _required("reason", Text),
    _required("detail", Text),
    _required("size", Integer),
    _required("payload", Text),
)

# Positions and P&L for portfolios that are not in the settings yet.
early_message_rows = Table(
    "early_message_rows",
    metadata,
    Column("id", Integer, primary_key=True),
    _required("portfolio", Text),
    _required("date", Date),
    _required("message", Text),
    _required("sent_ms", BigInteger),
    _required("kafka_offset", BigInteger),
    _required("kafka_partition", Integer),
)

# Totals outlive the rows, of which only the latest are kept.
reject_totals = Table(
    "reject_totals", metadata, _key("reason", Text), _required("messages", BigInteger)
)

portfolio_rows = Table(
    "portfolio_rows",
    metadata,
    _key("name", Text),
    _required("active", Boolean),  # whether it is in the settings
    Column("recipe", _Json, key="options", nullable=False),
    _required("symbols", _Json),  # all that it has ever held
    _required("token", Text),  # changes whenever the state or the options do
    _required("revision", Integer),
    _required("seen_batch", BigInteger),  # the closed days reflect the store up to this batch
    _required("pending", Boolean),  # whether later days may be waiting among those quotes
    _required(
        "live", Boolean
    ),  # whether its history has been replayed, so that exceptions are news
    Column("exception_noticed_at", _Time),
    Column("as_of", Date),
    Column("recompute", Text),  # why its history must be computed again
    Column("recompute_from", Date),  # unless that is all of it
    Column("problem", Text),  # why it cannot go on
    Column("standing", Text, key="status"),
    Column("refusal", Text),  # why an edit of its settings cannot apply, which stops it
    Column("analyses_key", Text),  # of the settings that its latest close was analysed with
)

# The positions that came from the settings. Without a value, the sizes are quantities.
position_rows = Table(
    "position_rows",
    metadata,
    Column("id", Integer, primary_key=True),
    _required("portfolio", Text),
    _required("since", Date),
    Column("value", Double),
    _required("sizes", _Json),
    _required("recorded_at", _Time),
    Column("superseded_at", _Time),
    Index("position_rows_by_portfolio", "portfolio", "since"),
)

# The portfolios whose positions each parent sums, as its options also say.
leaf_rows = Table(
    "leaf_rows",
    metadata,
    _key("parent", Text),
    _key("leaf", Text),
    Index("leaf_rows_by_leaf", "leaf"),
)

revision_rows = Table(
    "revision_rows",
    metadata,
    _key("portfolio", Text),
    _key("revision", Integer),
    _required("made_at", _Time),
    _required("reason", Text),
    _required("material", Boolean),  # whether it did more than round figures differently
)

# What people are being told of each exception. It goes when its exception is withdrawn.
notice_rows = Table(
    "notice_rows",
    metadata,
    _key("portfolio", Text),
    _key("date", Date),
    _required("news", Text),
    _required("noticed_at", _Time),
    _required("loss", Double),
    _required("var", Double),
    _required("cause", Text),
    _required("awaited", _Json),
    _required("could_gain", Double),
    Column("restated_loss", Double),
)

review_rows = Table(
    "review_rows",
    metadata,
    Column("id", Integer, primary_key=True),
    _required("portfolio", Text),
    _required("date", Date),
    _required("cause", Text),
    _required("comment", Text),
    _required("reviewed_by", Text),
    _required("reviewed_at", _Time),
    Index("review_rows_by_portfolio", "portfolio", "date"),
)

states = Table(
    "states",
    metadata,
    _key("portfolio", Text),
    _key("as_of", Date),
    _required("day_number", Integer),
    _required("format", Integer),
    _required("state", LargeBinary),
)

day_rows = _published(
    "day_rows",
    [_key("date", Date)],
    Column("pnl", Double),
    _required("value", Double),
    Column("deviation", Double),
    _required("dependence", _Json),
)

holding_rows = _published("holding_rows", [_key("date", Date)], _required("lines", _Json))

contribution_rows = _published(
    "contribution_rows",
    [_key("as_of", Date), _key("model", Text), _key("level", Double)],
    _required("parts", _Json),
)

# A new tag replaces the parts of a figure that stands, so they have editions of their own.
breakdown_rows = Table(
    "breakdown_rows",
    metadata,
    _key("portfolio", Text),
    _key("as_of", Date),
    _key("level", Double),
    _key("dimension", Text),
    _key("member", Text),
    _key("edition", Integer),
    _required("var", Double),
    _required("es", Double),
    Column("standalone_var", Double),  # NULL for a child that publishes its own
    Column("standalone_es", Double),
    _required("model", Text),
    _required("revision", Integer),
    Column("superseded_in", Integer),
    Column("superseded_because", Text),
)

stress_rows = _analysis(
    "stress_rows",
    _required("scenarios", _Json),
    _required("stressed_var", _Json),
    _required("moves", _Json),
)

var_change_rows = _analysis("var_change_rows", _required("parts", _Json), Column("problem", Text))

forecast_rows = _published(
    "forecast_rows",
    [_key("as_of", Date), _key("model", Text), _key("level", Double)],
    _required("var", Double),
    _required("es", Double),
    _required("var_error", Double),
    _required("es_error", Double),
    _required("calibration_factor", Double),
    _required("fit_as_of", Date),
    Column("date", Date),  # these four are filled in when the forecast is scored
    Column("pnl", Double),
    Column("exception", Integer),
    Column("pit", Double),
    _required("version", Text),  # of the streamrisk that made it
    Column("material", Integer),  # once superseded: 1, or 0 if by rounding alone
)

exception_rows = _published(
    "exception_rows",
    [_key("date", Date), _key("model", Text), _key("level", Double)],
    _required("loss", Double),
    _required("var", Double),
    _required("es", Double),
    Column("severity", Double),
    _required("causes", _Json),
)

desk_pnl_rows = _published(
    "desk_pnl_rows",
    [_key("date", Date), _key("model", Text), _key("level", Double), _key("kind", Text)],
    _required("pnl", Double),
    _required("var", Double),
    _required("exception", Integer),
)

fit_rows = _published(
    "fit_rows",
    [_key("as_of", Date), _key("model", Text)],
    _required("status", Text),
    _required("observations", Integer),
    Column("parameters", _Json),
)

flag_rows = _published(
    "flag_rows",
    [_key("date", Date), _key("kind", Text), _key("model", Text), _key("symbol", Text)],
    _required("detail", Text),
)

horizon_rows = _published(
    "horizon_rows",
    [_key("as_of", Date), _key("model", Text), _key("level", Double)],
    _required("days", Integer),
    *(
        _required(name, Double)
        for name in ("var", "es", "var_error", "es_error", "scaled_var", "scaled_es")
    ),
)
