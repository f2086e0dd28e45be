"""Decides when a portfolio's stress tests and change in VaR are worked out, and saves them."""

import datetime as dt
from typing import NamedTuple

from sqlalchemy import Connection

from streamrisk.analysis.latest_close import Analyses, VarChanges, explain_var_change
from streamrisk.analysis.stress.records import StressResults
from streamrisk.engine.engine import Engine
from streamrisk.market.events import PORTFOLIO_KINDS
from streamrisk.saved_state import SavedEngine
from streamrisk.service.var_changes import at_the_close_before
from streamrisk.store.analyses import STRESS, VAR_CHANGES, Save
from streamrisk.store.claims import Claim, PortfolioRow
from streamrisk.store.database import StoreError
from streamrisk.store.snapshot import Change, Snapshot


class Analysed(NamedTuple):
    """What has been worked out at a portfolio's latest close. By default, nothing has."""

    key: str | None = None
    """The `Analyses.key` that the results answer to."""
    stress: StressResults | None = None
    var_changes: VarChanges | None = None

    def publish(self, connection: Connection, save: Save) -> None:
        """Store the results, and supersede those of the days that were computed again."""
        STRESS.publish(connection, save, self.stress)
        VAR_CHANGES.publish(connection, save, self.var_changes)


def are_outdated(analyses: Analyses, snapshot: Snapshot, row: PortfolioRow) -> bool:
    """Say whether the latest close's analyses must be made again, even if its day need not be."""
    if row.as_of and row.analyses_key != analyses.key(row.name):
        return True
    latest_close, changes = row.as_of or dt.date.min, _of_shocked_series(analyses, snapshot, row)
    return any(each.date <= latest_close or each.kind != "price" for each in changes)


def has_new_events(analyses: Analyses, snapshot: Snapshot, row: PortfolioRow) -> bool:
    """Say whether a shocked series has an event, of which an engine learns only by being loaded."""
    return any(each.kind != "price" for each in _of_shocked_series(analyses, snapshot, row))


def _of_shocked_series(analyses: Analyses, snapshot: Snapshot, row: PortfolioRow) -> list[Change]:
    series = analyses.shocked_series(snapshot.instruments(analyses.instruments))
    if not series:
        return []
    if snapshot.terms and snapshot.terms.may_concern(row.seen_batch, series):
        return [Change(dt.date.max, "terms", symbol) for symbol in series]
    changes = snapshot.changes(row.seen_batch, row.name, series)
    return [each for each in changes if each.kind not in PORTFOLIO_KINDS]


def analyse(
    analyses: Analyses,
    snapshot: Snapshot,
    claim: Claim,
    engine: Engine,
    state_before: SavedEngine | None,
) -> Analysed:
    """Work out what is asked of an engine that has just closed some days, or none.

    `state_before` is its state at the previous close, if it has just stepped on from there.
    """
    name, as_of = claim.row.name, engine.as_of
    if as_of is None:
        return Analysed()

    def engine_before() -> Engine:
        if state_before is None:
            stored = claim.engine(snapshot, analyses.instruments, before=as_of)
            return at_the_close_before(as_of, stored, snapshot)
        before = Engine(engine.portfolio)
        before.load(state_before, snapshot)
        return before

    changes = None
    if name in analyses.explained and (state_before or not claim.has_var_changes(as_of)):
        changes = explain_var_change(engine_before, engine, snapshot, (StoreError,))
    instruments = snapshot.instruments(analyses.instruments)
    stress = analyses.stress(engine, snapshot, instruments, (StoreError,))
    return Analysed(analyses.key(name), stress, changes)
