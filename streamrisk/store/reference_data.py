"""Keeps in memory the events that all portfolios share and that pile up over the years.

A process reads them once. After that it reads only what each new batch has changed.
"""

from dataclasses import dataclass, field
from typing import NamedTuple
from weakref import WeakKeyDictionary

from sqlalchemy import Connection, select

from streamrisk.market.events import Event, EventKey, dividends_among
from streamrisk.market.risk_factors import Dividends
from streamrisk.store.database import Database
from streamrisk.store.events import as_of_batch
from streamrisk.store.forms.events import read_event
from streamrisk.store.tables import event_rows

_E = event_rows.c
_KINDS = ("dividend",)


@dataclass(frozen=True)
class ReferenceData:
    """The dividends that the store had after one batch."""

    batch: int = -1
    last_change: int = -1
    """The latest batch that changed any of it."""
    dividends: Dividends = field(default_factory=dict)


class _Change(NamedTuple):
    event: Event
    batch: int


_latest: WeakKeyDictionary[Database, ReferenceData] = WeakKeyDictionary()


def reference_data(database: Database, connection: Connection, batch: int) -> ReferenceData:
    """Give the data as of a batch, starting from what this process has last read of the store."""
    known = _latest.get(database, ReferenceData())
    if known.batch == batch:
        return known
    if known.last_change > batch or _has_lost(connection, known.last_change):
        known = ReferenceData()
    changes = _read_changes(connection, known.batch, batch)
    found = _latest[database] = ReferenceData(
        batch,
        max((change.batch for change in changes), default=known.last_change),
        dividends_among((change.event for change in changes), known.dividends),
    )
    return found


def _has_lost(connection: Connection, batch: int) -> bool:
    """Say whether the store has been restored from a backup that lacks a batch."""
    its_rows = select(_E.batch).where(_E.batch == batch).limit(1)
    return batch >= 0 and connection.scalar(its_rows) is None


def _read_changes(connection: Connection, since: int, batch: int) -> list[_Change]:
    # A first reading goes by the key. On the bare column, SQLite would do so for later ones too.
    kind = _E.kind if since < 0 else _E.kind.concat("")
    query = select(_E.kind, _E.subject, _E.date, _E.body, _E.batch)
    query = query.where(kind.in_(_KINDS), _E.batch > since, as_of_batch(batch))
    rows = connection.execute(query)
    return [_Change(read_event(EventKey(*key), body), stored) for *key, body, stored in rows]
