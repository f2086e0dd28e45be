"""Reads the portfolios' rows, locks one at a time, and saves its days in one transaction."""

import datetime as dt
import uuid
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, select, update

from streamrisk.engine.engine import Engine
from streamrisk.engine.portfolio import PortfolioOptions
from streamrisk.engine.records import Ledger
from streamrisk.engine.status import PortfolioStatus
from streamrisk.market.events import EventLog
from streamrisk.pricing.kinds import Instruments
from streamrisk.saved_state import SavedEngine
from streamrisk.store import registry, revisions, states
from streamrisk.store.analyses import VAR_CHANGES
from streamrisk.store.batches import latest_batch
from streamrisk.store.changed_terms import redescribed
from streamrisk.store.database import Database
from streamrisk.store.engines import load_engine
from streamrisk.store.forms.status import write_status
from streamrisk.store.prepared import Prepared
from streamrisk.store.revisions import Horizons, Published
from streamrisk.store.shared_events import StoredTerms
from streamrisk.store.snapshot import Change, Snapshot
from streamrisk.store.states import LatestState
from streamrisk.store.tables import portfolio_rows

_P = portfolio_rows.c
_IS_RUNNING = _P.active & _P.refusal.is_(None)


class PortfolioRow(NamedTuple):
    """The columns of `portfolio_rows` that say how far a portfolio has got."""

    name: str
    symbols: Sequence[str]
    """All that it has ever held."""
    token: str
    """It changes whenever the saved state or the options do."""
    revision: int
    seen_batch: int
    """The closed days reflect the store up to this batch."""
    pending: bool
    """Whether later days may be waiting in the batches that it has seen."""
    live: bool
    """Whether its first replay is over."""
    as_of: dt.date | None
    """The date of its latest close."""
    recompute: str | None
    """Why its history must be computed again, if it must."""
    recompute_from: dt.date | None
    """The first day to compute again, unless all of them are to be."""
    problem: str | None
    """Why it could not go on, if it could not."""
    analyses_key: str | None
    """The `Analyses.key` of the settings that its latest close was analysed with, if it was."""


_EVERY = select(*(_P[name] for name in PortfolioRow._fields))
_RUNNING = _EVERY.where(_IS_RUNNING)
_IS_NAMED = _P.name == bindparam("portfolio")
_READ = _RUNNING.where(_IS_NAMED)
_LOCK = _READ.with_for_update(skip_locked=True)
_READ_WHOLE = select(portfolio_rows).where(_IS_NAMED)
_UPDATE = Prepared(update(portfolio_rows).where(_IS_NAMED))


def read_portfolios(database: Database, batch: int) -> list[PortfolioRow]:
    """List the running portfolios that have seen no batch later than this one."""
    query = _RUNNING.where(_P.seen_batch <= batch)
    with database.read() as connection:
        return [PortfolioRow(*row) for row in connection.execute(query)]


def read_portfolio(connection: Connection, name: str) -> PortfolioRow | None:
    """Read a portfolio's row, whether or not it is running, if it has one."""
    row = connection.execute(_EVERY.where(_P.name == name)).first()
    return None if row is None else PortfolioRow(*row)


def renew_token(connection: Connection, row: PortfolioRow) -> bool:
    """Lock a row and give it a new token, unless it is claimed or has changed. Say if it did."""
    unchanged = select(_P.name).where(_P.name == row.name, _P.token == row.token)
    is_free = _P.name.in_(unchanged.with_for_update(skip_locked=True))
    renewal = update(portfolio_rows).where(is_free).values(token=uuid.uuid4().hex)
    return bool(connection.execute(renewal).rowcount)


def mark_all_as_seen(database: Database, rows: Collection[PortfolioRow], batch: int) -> None:
    """Move portfolios on to a batch, but for any that is claimed or has changed since `rows`."""
    if not rows:
        return
    tokens = [row.token for row in rows]
    unchanged = select(_P.name).where(_P.token.in_(tokens), _P.seen_batch < batch)
    with database.write() as connection:
        connection.execute(
            update(portfolio_rows)
            .where(_P.name.in_(unchanged.with_for_update(skip_locked=True)))
            .values(seen_batch=batch)
        )


@dataclass(frozen=True)
class ClosedDays:
    """The days that an engine has closed after the close `after`, ready for `Claim.save`."""

    after: dt.date
    batch: int
    """The batch of the snapshot from which they were computed."""
    options: PortfolioOptions
    """The portfolio's options, which gain the instruments that dated positions bring in."""
    ledger: Ledger
    checkpoints: Mapping[int, SavedEngine]
    """The engine's states, by day number."""
    reason: str | None
    """Why closed days were computed again, if they were."""


class WrittenStatus(NamedTuple):
    """What is stored of a status, which is far less to hold on to while a save waits its turn."""

    as_of: dt.date
    text: str
    horizons: Horizons

    @classmethod
    def of(cls, status: PortfolioStatus) -> "WrittenStatus":
        return cls(status.as_of, write_status(status), Horizons.of(status))


class OwnSave(NamedTuple):
    """What an engine has saved. It is in the store for as long as the row has the same token."""

    token: str
    options: PortfolioOptions
    state: LatestState | None


class Claim:
    """The sole right to move one portfolio on, which `claim` gives.

    Load the portfolio's `engine` and step it, then `save` the days within `writing`. With nothing
    to save, call `mark_as_seen`, `mark_as_analysed` or `record_problem`. `row` stays as it was
    when it was claimed.
    """

    def __init__(self, database: Database, locked: Connection | None, row: PortfolioRow) -> None:
        self._database, self._locked, self.row = database, locked, row
        self._terms: StoredTerms | None = None
        """Those of the snapshot from which its engine has taken any new instruments."""

    def engine(self, snapshot: Snapshot, instruments: Instruments, before: dt.date) -> Engine:
        """Load the engine from its latest checkpoint before a date, with the snapshot's terms."""
        with self._reading() as connection:
            stored = connection.execute(_READ_WHOLE, {"portfolio": self.row.name}).one()
            portfolio = registry.read_portfolio(connection, stored)
            terms = self._terms = snapshot.terms
            if terms and terms.may_concern(self.row.seen_batch, self.row.symbols):
                portfolio = portfolio.with_terms(redescribed(portfolio, terms.catalogue))
            return load_engine(connection, portfolio, snapshot, instruments, before)

    def events_after(self, snapshot: Snapshot, day: dt.date) -> EventLog:
        """Read the events that an engine which has closed a day needs to go on."""
        self._terms = snapshot.terms
        with self._reading() as connection:
            return snapshot.events_after(connection, self.row.name, day)

    def save(
        self,
        connection: Connection,
        days: ClosedDays,
        status: WrittenStatus | None,
        previous: OwnSave | None,
        *,
        pending: bool,
        live: bool,
        analyses_key: str | None,
    ) -> tuple[OwnSave, Published]:
        """Write the days, their checkpoints and the row, and say what has changed.

        `previous` is the portfolio's latest save, if the days follow on from it in the same engine.
        Then nothing has to be read back, and options that are the same are not written again.
        """
        name, revision = self.row.name, self.row.revision
        token, state = uuid.uuid4().hex, previous.state if previous else None
        has_same_options = previous is not None and previous.options == days.options
        columns = {} if has_same_options else self._options_columns(days.options, status)
        published = Published(revision, set(), is_material=False)
        if days.ledger.days or days.reason:
            published = revisions.publish(
                connection,
                name,
                days.ledger,
                status.horizons if status else Horizons(days.after, []),
                days.after,
                revision,
                days.reason,
                follows_own_save=state is not None,
            )
            state = states.save_states(connection, name, days.after, days.checkpoints, state)
        self._update(
            connection,
            **columns | {"token": token},
            revision=published.revision,
            live=live,
            seen_batch=days.batch,
            pending=pending,
            as_of=status.as_of if status else None,
            status=status.text if status else None,
            recompute=None,
            recompute_from=None,
            problem=None,
            analyses_key=analyses_key,
        )
        return OwnSave(token, days.options, state), published

    def mark_as_analysed(
        self, connection: Connection, batch: int, pending: bool, analyses_key: str | None
    ) -> str:
        """Move on to a batch that has only changed the analyses, and give the row's new token."""
        token = uuid.uuid4().hex
        seen = {"seen_batch": batch, "pending": pending, "problem": None}
        self._update(connection, token=token, analyses_key=analyses_key, **seen)
        return token

    def has_var_changes(self, close: dt.date) -> bool:
        """Say whether the change in VaR at a close has been explained, or tried."""
        with self._reading() as connection:
            stored = VAR_CHANGES.read_latest(connection, [self.row.name])
        return bool(stored) and close == self.row.as_of

    def _options_columns(
        self, options: PortfolioOptions, status: WrittenStatus | None
    ) -> dict[str, object]:
        if self._terms and status:
            gone = self._terms.catalogue.long_expired(options.instruments, status.as_of)
            kept = {s: each for s, each in options.instruments.items() if s not in gone}
            options = replace(options, instruments=kept)
        return registry.options_columns(options)

    def changes_since(self, connection: Connection, days: ClosedDays) -> list[Change]:
        """List what has arrived for the portfolio while `days` were being computed."""
        latest = latest_batch(connection)
        if latest <= days.batch:
            return []
        snapshot = Snapshot(self._database, latest)
        return snapshot.changes(days.batch, self.row.name, days.options.series)

    def mark_as_seen(self, batch: int, pending: bool) -> None:
        """Move the portfolio on to a batch that has closed no day, and clear its problem."""
        self._update_if_changed(seen_batch=batch, pending=pending, problem=None)

    def record_problem(self, problem: str) -> None:
        """Store why the portfolio cannot go on, and leave it pending so that it is tried again."""
        self._update_if_changed(problem=problem, pending=True)

    def _update_if_changed(self, **values: object) -> None:
        if any(getattr(self.row, name) != value for name, value in values.items()):
            with self.writing() as connection:
                self._update(connection, **values)

    def _update(self, connection: Connection, **values: object) -> None:
        _UPDATE.run(connection, [{"portfolio": self.row.name, **values}])

    def _reading(self) -> AbstractContextManager[Connection]:
        return nullcontext(self._locked) if self._locked else self._database.read()

    def writing(self) -> AbstractContextManager[Connection]:
        """Give a connection whose writes are saved whole or not at all.

        An error must be let out of the claim, since on PostgreSQL that is what rolls them back.
        """
        return nullcontext(self._locked) if self._locked else self._database.write()


@contextmanager
def claim(database: Database, name: str) -> Iterator[Claim | None]:
    """Claim a portfolio, or give None if another replica holds it or it is no longer running.

    On PostgreSQL the claim is a row lock, which is held until the work commits and falls with a
    replica that dies. A SQLite file has one daemon, and a lock there would only stall ingest.
    """
    if database.file:
        with database.read() as connection:
            row = connection.execute(_READ, {"portfolio": name}).first()
        yield None if row is None else Claim(database, None, PortfolioRow(*row))
    else:
        with database.write() as connection:
            row = connection.execute(_LOCK, {"portfolio": name}).first()
            yield None if row is None else Claim(database, connection, PortfolioRow(*row))
