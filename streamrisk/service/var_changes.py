"""Explains the change in VaR from a store's checkpoints, for closes that did not do so."""

import datetime as dt
import logging
from collections.abc import Iterable
from functools import partial

from sqlalchemy import Connection, select

from streamrisk.analysis.latest_close import VarChanges, explain_var_change
from streamrisk.engine.engine import Engine
from streamrisk.engine.replay import Limits, replay
from streamrisk.errors import StreamriskError
from streamrisk.market.prices import PriceSource
from streamrisk.rules.catalogue import Sections
from streamrisk.store import claims, registry
from streamrisk.store.analyses import VAR_CHANGES, Save
from streamrisk.store.database import Database, StoreError
from streamrisk.store.engines import load_engine
from streamrisk.store.shared_events import read_terms
from streamrisk.store.snapshot import Snapshot
from streamrisk.store.tables import portfolio_rows

log = logging.getLogger(__name__)


def at_the_close_before(close: dt.date, engine: Engine, source: PriceSource) -> Engine:
    """Step an engine on from a checkpoint, through the days that come before a close."""
    for _ in replay(engine, source, Limits(last=close - dt.timedelta(days=1))):
        pass
    return engine


def explain_latest_closes(
    database: Database, portfolios: Iterable[str], sections: Sections
) -> dict[str, VarChanges]:
    """Work out the changes in VaR that the latest closes lack, and store them if that is allowed.

    Give those that are not in the store after all, and those that have a problem.
    """
    found, may_write = {}, True
    for name in sorted(portfolios):
        with database.read() as connection:
            row = claims.read_portfolio(connection, name)
            stored = VAR_CHANGES.read_latest(connection, [name]).get(name)
            if row is None or row.as_of is None or (stored and not stored.problem):
                continue
            changes = _explain(database, connection, name, sections)
        is_stored = False
        if may_write and not changes.problem:
            try:
                is_stored = _store(database, row, changes)
            except StoreError as error:
                log.warning("warning: worked out, and not stored for the SQL view: %s", error)
                may_write = False
        if not is_stored:
            found[name] = changes
    return found


def _explain(
    database: Database, connection: Connection, name: str, sections: Sections
) -> VarChanges:
    """Load the engines of the last two closes, as the store stood when the later was computed."""
    row = connection.execute(select(portfolio_rows).where(portfolio_rows.c.name == name)).one()
    if row.recompute:
        return VarChanges([], f"it is to be computed again, since {row.recompute}; run it first")
    portfolio = registry.read_portfolio(connection, row)
    snapshot = Snapshot(database, row.seen_batch)
    instruments = read_terms(connection, row.seen_batch, sections).catalogue.instruments
    load = partial(load_engine, connection, portfolio, snapshot, instruments)

    def engine_before() -> Engine:
        return at_the_close_before(row.as_of, load(before=row.as_of), snapshot)

    try:
        return explain_var_change(engine_before, load(before=dt.date.max), snapshot, (StoreError,))
    except StoreError:
        raise
    except StreamriskError as error:  # its saved state is damaged
        return VarChanges([], str(error))


def _store(database: Database, row: claims.PortfolioRow, changes: VarChanges) -> bool:
    """Store the changes, unless the portfolio has moved on since they were worked out."""
    assert row.as_of is not None
    with database.write() as connection:
        if not claims.renew_token(connection, row):
            return False
        VAR_CHANGES.publish(connection, Save(row.name, row.as_of, row.as_of, row.revision), changes)
    return True
