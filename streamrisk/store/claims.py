"""Finds the portfolios that have work to do, and saves that work one transaction at a time."""

import datetime as dt
from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, select, update

from streamrisk.engine.engine import Engine
from streamrisk.engine.portfolio import PortfolioOptions
from streamrisk.engine.records import Ledger
from streamrisk.engine.status import PortfolioStatus
from streamrisk.pricing.kinds import Instruments
from streamrisk.saved_state import SavedEngine
from streamrisk.store import registry, revisions, states
from streamrisk.store.batches import latest_batch
from streamrisk.store.database import Database
from streamrisk.store.engines import load_engine
from streamrisk.store.forms.status import write_status
from streamrisk.store.revisions import Published
from streamrisk.store.snapshot import Change, Snapshot
from streamrisk.store.tables import portfolio_rows

_P = portfolio_rows.c
_CAN_WORK = _P.active & _P.refusal.is_(None)


class Due(NamedTuple):
    """A portfolio that may have work to do."""

    name: str
    is_replay: bool
    """Whether its history is being computed, for the first time or after an edit."""
    days_back: int
    """How long before its latest close the earliest change is."""


def portfolios_with_work(
    database: Database, snapshot: Snapshot, is_wanted: Callable[[str], bool], anyhow: Container[str]
) -> list[Due]:
    """Those wanted that the snapshot may concern, or that are due `anyhow`.

    The others are marked as having seen it.
    """
    columns = _P.name, _P.symbols, _P.seen_batch, _P.pending, _P.token, _P.live, _P.as_of
    with database.read() as connection:
        rows = connection.execute(
            select(*columns, _P.recompute, _P.recompute_from).where(
                _CAN_WORK, _P.seen_batch <= snapshot.batch
            )
        ).all()
    busy, idle = [], []
    for row in (row for row in rows if is_wanted(row.name)):
        is_replay = not row.live or (row.recompute is not None and row.recompute_from is None)
        if is_replay and row.pending:
            busy.append(Due(row.name, is_replay, 0))
            continue
        changes = snapshot.changes(row.seen_batch, row.name, row.symbols)
        if changes or row.pending or row.name in anyhow:
            closed = row.as_of or dt.date.min
            earliest = min(
                closed, row.recompute_from or closed, *(each.date for each in changes[:1])
            )
            busy.append(Due(row.name, is_replay, (closed - earliest).days))
        elif row.seen_batch < snapshot.batch:
            idle.append(row.token)
    if idle:
        unchanged = select(_P.name).where(_P.token.in_(idle), _P.seen_batch < snapshot.batch)
        with database.write() as connection:
            connection.execute(
                update(portfolio_rows)
                .where(_P.name.in_(unchanged.with_for_update(skip_locked=True)))
                .values(seen_batch=snapshot.batch)
            )
    return busy


@dataclass(frozen=True)
class Work:
    """Days closed after `after`, with all that must be saved together with them."""

    after: dt.date
    batch: int
    """That of the snapshot from which they were computed."""
    options: PortfolioOptions
    """It gains the instruments that dated positions bring in."""
    ledger: Ledger
    snapshots: Mapping[int, SavedEngine]
    reason: str | None
    """Why closed days were computed again, if they were."""
    status: PortfolioStatus | None = None


class Claim:
    """The sole right to move one portfolio on."""

    def __init__(self, database: Database, locked: Connection | None, row: Row[Any]) -> None:
        self._database, self._locked = database, locked
        self.row = row

    def engine(self, snapshot: Snapshot, instruments: Instruments, before: dt.date) -> Engine:
        with self._reading() as connection:
            return load_engine(connection, self.row, snapshot, instruments, before)

    def save(
        self, connection: Connection, work: Work, pending: bool, caught_up: bool
    ) -> tuple[str, Published]:
        """Within `writing`. `caught_up` says that no backlog is left. Returns the new token too."""
        name, columns, status = self.row.name, registry.options_columns(work.options), work.status
        published = Published(self.row.revision, set(), is_material=False)
        if work.ledger.days or work.reason:
            published = revisions.publish(
                connection, name, work.ledger, status, work.after, self.row.revision, work.reason
            )
            states.save_states(connection, name, work.after, work.snapshots)
        is_forecasting = status is not None and not status.models[0].returns_needed
        self._update(
            connection,
            **columns,
            revision=published.revision,
            live=is_forecasting and (self.row.live or caught_up),
            seen_batch=work.batch,
            pending=pending,
            as_of=status and status.as_of,
            status=status and write_status(status),
            recompute=None,
            recompute_from=None,
            problem=None,
        )
        return columns["token"], published

    def changes_since(self, connection: Connection, work: Work) -> list[Change]:
        """What has arrived for the portfolio while `work` was being computed."""
        if (latest := latest_batch(connection)) <= work.batch:
            return []
        snapshot = Snapshot(self._database, latest)
        return snapshot.changes(work.batch, self.row.name, work.options.series)

    def note(self, **values: Any) -> None:
        """Set columns of the portfolio's row, if that changes them."""
        if any(getattr(self.row, name) != value for name, value in values.items()):
            with self.writing() as connection:
                self._update(connection, **values)

    def _update(self, connection: Connection, **values: Any) -> None:
        connection.execute(update(portfolio_rows).where(_P.name == self.row.name).values(values))

    def _reading(self) -> AbstractContextManager[Connection]:
        return nullcontext(self._locked) if self._locked else self._database.read()

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """What is written within it is saved whole or not at all."""
        if self._locked is None:
            with self._database.write() as connection:
                yield connection
        else:
            with self._locked.begin_nested():
                yield self._locked


@contextmanager
def claim(database: Database, name: str) -> Iterator[Claim | None]:
    """None if another replica holds the portfolio.

    On PostgreSQL the claim is a row lock, which is held until the work commits and falls with a
    replica that dies. A SQLite file has one daemon, and a lock there would only stall ingest.
    """
    query = select(portfolio_rows).where(_P.name == name, _CAN_WORK)
    if database.file:
        with database.read() as connection:
            row = connection.execute(query).first()
        yield None if row is None else Claim(database, None, row)
    else:
        with database.write() as connection:
            row = connection.execute(query.with_for_update(skip_locked=True)).first()
            yield None if row is None else Claim(database, connection, row)
