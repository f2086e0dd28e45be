"""Brings a portfolio's engine back from the store."""

import datetime as dt
from typing import Any

from sqlalchemy import Connection, Row, select

from streamrisk.engine.engine import Engine
from streamrisk.errors import StreamriskError
from streamrisk.pricing.kinds import Instruments
from streamrisk.store import events, registry, states
from streamrisk.store.database import Database
from streamrisk.store.snapshot import Snapshot
from streamrisk.store.tables import portfolio_rows


def load_engine(
    connection: Connection,
    row: Row[Any],
    snapshot: Snapshot,
    instruments: Instruments,
    before: dt.date,
) -> Engine:
    """At its last saved close before a date, knowing the events of a snapshot."""
    portfolio = registry.read_portfolio(connection, row)
    state = states.load_state(connection, row.name, before, portfolio.options)
    after = state["as_of"] if state else dt.date.min
    ahead = events.read_events(connection, snapshot.batch, row.name, after)
    engine = Engine(portfolio.with_events(ahead, instruments))
    if state:
        engine.load(state, snapshot)
    return engine


def latest_engine(
    database: Database, connection: Connection, name: str, instruments: Instruments
) -> Engine:
    row = connection.execute(select(portfolio_rows).where(portfolio_rows.c.name == name)).one()
    # A state that is about to be replaced may be of other options than the portfolio now has.
    if row.recompute:
        raise StreamriskError(
            f"{name!r} is to be computed again, since {row.recompute}; run it first"
        )
    return load_engine(
        connection, row, Snapshot(database, row.seen_batch), instruments, dt.date.max
    )
