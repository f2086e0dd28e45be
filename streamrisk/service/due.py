"""Finds the portfolios that may have days to close or restate, and says how urgent each is."""

import datetime as dt
from collections.abc import Callable, Container, Sequence
from enum import IntEnum

from streamrisk.store import claims
from streamrisk.store.claims import PortfolioRow
from streamrisk.store.database import Database
from streamrisk.store.snapshot import Change, Snapshot

_DAYS_OF_A_SHORT_RESTATEMENT = 31


class Priority(IntEnum):
    """How soon a portfolio is worked on. The lowest goes first."""

    TODAYS_CLOSE = 0
    """It includes a short restatement."""
    BACKLOG = 1
    """The work has turned out to need more than one save."""
    LONG_RESTATEMENT = 2
    REPLAY = 3


def find_due(
    database: Database,
    snapshot: Snapshot,
    is_wanted: Callable[[str], bool],
    with_provisional_notices: Container[str],
    has_outdated_analyses: Callable[[PortfolioRow], bool] = lambda _: False,
) -> dict[str, Priority]:
    """Give the priority of each wanted portfolio that the snapshot may concern, by name.

    The other wanted ones are marked as having seen the snapshot.
    """
    due, unaffected = {}, []
    for row in claims.read_portfolios(database, snapshot.batch):
        if not is_wanted(row.name):
            continue
        if _is_replay(row) and row.pending:  # no change could alter that, so none is read
            due[row.name] = Priority.REPLAY
            continue
        changes = snapshot.changes(row.seen_batch, row.name, row.symbols)
        has_work = changes or row.pending or row.name in with_provisional_notices
        if has_work or has_outdated_analyses(row):
            due[row.name] = _priority(row, changes)
        elif row.seen_batch < snapshot.batch:
            unaffected.append(row)
    claims.mark_all_as_seen(database, unaffected, snapshot.batch)
    return due


def _is_replay(row: PortfolioRow) -> bool:
    """Say whether all of its history is being computed, for the first time or after an edit."""
    is_recomputed_whole = row.recompute is not None and row.recompute_from is None
    return not row.live or is_recomputed_whole


def _priority(row: PortfolioRow, changes: Sequence[Change]) -> Priority:
    if _is_replay(row):
        return Priority.REPLAY
    latest_close = row.as_of or dt.date.min
    earliest = min([row.recompute_from or latest_close, *(change.date for change in changes)])
    if (latest_close - earliest).days > _DAYS_OF_A_SHORT_RESTATEMENT:
        return Priority.LONG_RESTATEMENT
    return Priority.TODAYS_CLOSE
