"""Brings a portfolio's engine back from the store."""

import datetime as dt
from dataclasses import replace

from sqlalchemy import Connection, select

from streamrisk.engine.engine import Engine
from streamrisk.engine.portfolio import Portfolio
from streamrisk.errors import StreamriskError
from streamrisk.pricing.kinds import Instruments
from streamrisk.rules.catalogue import Sections
from streamrisk.store import events, registry, states
from streamrisk.store.batches import latest_batch
from streamrisk.store.database import Database
from streamrisk.store.shared_events import read_terms
from streamrisk.store.snapshot import Snapshot
from streamrisk.store.tables import portfolio_rows


def load_engine(
    connection: Connection,
    portfolio: Portfolio,
    snapshot: Snapshot,
    instruments: Instruments,
    before: dt.date,
) -> Engine:
    """Load an engine from its latest checkpoint before a date, with the events of a snapshot.

    Without such a checkpoint, the engine starts from the beginning of history. Beside its own
    instruments, it knows the `instruments` of the settings and all the terms that have been sent.
    """
    terms = snapshot.terms or read_terms(
        connection, latest_batch(connection), Sections.behind(instruments)
    )
    instruments = terms.catalogue.instruments
    state = states.load_state(connection, portfolio.name, before, portfolio.options)
    after = state["as_of"] if state else dt.date.min
    is_parent = bool(portfolio.options.children)
    if is_parent:
        portfolio = registry.with_leaves(connection, portfolio)
    ahead = events.read_events(connection, snapshot.batch, portfolio.name, after, is_parent)
    log = snapshot.market_events(connection, ahead)
    portfolio = replace(portfolio, catalogue=instruments)
    if state:  # its position may be of options that have long since expired
        held = [symbol for symbol, size in state["holdings"]["position"]["sizes"] if size]
        portfolio = portfolio.knowing(held, instruments)
    engine = Engine(portfolio.with_events(log, instruments, after))
    if state:
        engine.load(state, snapshot)
    return engine


def latest_engine(
    database: Database, connection: Connection, name: str, instruments: Instruments
) -> Engine:
    """Load an engine at its latest close, as the store stood when that close was computed."""
    row = connection.execute(select(portfolio_rows).where(portfolio_rows.c.name == name)).one()
    # A state that is about to be replaced may be of other options than the portfolio now has.
    if row.recompute:
        raise StreamriskError(
            f"{name!r} is to be computed again, since {row.recompute}; run it first"
        )
    portfolio = registry.read_portfolio(connection, row)
    snapshot = Snapshot(database, row.seen_batch)
    return load_engine(connection, portfolio, snapshot, instruments, dt.date.max)
