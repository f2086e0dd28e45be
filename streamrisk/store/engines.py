"""Brings a portfolio's engine back from the store."""

import datetime as dt
from typing import Any

from sqlalchemy import Connection, Row, select

from streamrisk.engine.engine import Engine
from streamrisk.engine.portfolio import Kinds
from streamrisk.store import events, registry, states
from streamrisk.store.tables import portfolio_rows


def load_engine(
    connection: Connection, row: Row[Any], batch: int, kinds: Kinds, before: dt.date = dt.date.max
) -> Engine:
    """At its last saved close before a date, knowing the events up to a batch."""
    state = states.load_state(connection, row.name, before)
    ahead = events.read_events(
        connection, batch, row.name, state["as_of"] if state else dt.date.min
    )
    engine = Engine(registry.read_portfolio(connection, row).with_events(ahead, kinds))
    if state:
        engine.load(state)
    return engine


def latest_engine(connection: Connection, name: str, kinds: Kinds) -> Engine:
    row = connection.execute(select(portfolio_rows).where(portfolio_rows.c.name == name)).one()
    return load_engine(connection, row, row.seen_batch, kinds)
