"""Finds the portfolios that have work to do, and saves that work one transaction at a time."""

import datetime as dt
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Row, select, update

from streamrisk.engine.engine import Engine
from streamrisk.engine.portfolio import Kinds, Recipe
from streamrisk.engine.records import Ledger
from streamrisk.engine.standing import Standing
from streamrisk.market.cutoff import utc_now
from streamrisk.saved_state import SavedEngine
from streamrisk.store import registry, revisions, states
from streamrisk.store.database import Database
from streamrisk.store.engines import load_engine
from streamrisk.store.forms.status import write_status
from streamrisk.store.revisions import Published
from streamrisk.store.snapshot import Snapshot
from streamrisk.store.tables import portfolio_rows

_P = portfolio_rows.c


def portfolios_with_work(database: Database, snapshot: Snapshot) -> list[str]:
    """Those that the snapshot may concern. The others are marked as having seen it."""
    with database.read() as connection:
        rows = connection.execute(
            select(_P.name, _P.symbols, _P.seen_batch, _P.pending, _P.token)
            .where(_P.active, _P.seen_batch <= snapshot.batch)
            .order_by(_P.name)
        ).all()
    busy, idle = [], []
    for row in rows:
        if row.pending or snapshot.changes(row.seen_batch, row.name, row.symbols):
            busy.append(row.name)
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
    recipe: Recipe
    """It gains the instruments that dated positions bring in."""
    ledger: Ledger
    snapshots: Mapping[int, SavedEngine]
    reason: str | None
    """Why closed days were computed again, if they were."""
    standing: Standing | None = None


class Claim:
    """The sole right to move one portfolio on."""

    def __init__(self, database: Database, locked: Connection | None, row: Row[Any]) -> None:
        self._database, self._locked = database, locked
        self.row = row

    def engine(self, snapshot: Snapshot, kinds: Kinds, before: dt.date) -> Engine:
        with self._reading() as connection:
            return load_engine(connection, self.row, snapshot, kinds, before)

    def save(self, work: Work, batch: int, pending: bool, caught_up: bool) -> tuple[str, bool]:
        """`caught_up` says that no backlog is left.

        Returns the portfolio's new token, and whether a published figure changed materially.
        """
        name, columns, standing = self.row.name, registry.recipe_columns(work.recipe), work.standing
        with self._writing() as connection:
            published = Published(self.row.revision, set(), is_material=False)
            if work.ledger.days or work.reason:
                published = revisions.publish(
                    connection,
                    name,
                    work.ledger,
                    standing,
                    work.after,
                    self.row.revision,
                    work.reason,
                )
                states.save_states(connection, name, work.after, work.snapshots)
            self._update(
                connection,
                **columns,
                revision=published.revision,
                **self._news(work, published, caught_up),
                seen_batch=batch,
                pending=pending,
                as_of=standing and standing.as_of,
                standing=standing and write_status(standing),
                recompute=None,
                recompute_from=None,
                problem=None,
            )
        return columns["token"], published.is_material

    def _news(self, work: Work, published: Published, caught_up: bool) -> dict[str, Any]:
        """An exception is news once the portfolio is live, or on the day that it becomes so."""
        standing = work.standing
        if standing is None or standing.models[0].returns_needed:
            return {"live": False}
        model, row = standing.models[0], self.row
        if row.live:
            # Nor is history news when all of it is computed again, as for older prices.
            after = row.as_of if work.after == dt.date.min else dt.date.min
            alerting = model.model, model.headline.level
            is_news = any(
                key[0] > after and key[1:] == alerting for key in published.new_exceptions
            )
        else:
            is_news = caught_up and model.headline.exception
        noticed = {"exception_noticed_at": utc_now()} if is_news else {}
        return {"live": row.live or caught_up} | noticed

    def note(self, **values: Any) -> None:
        """Set columns of the portfolio's row, if that changes them."""
        if any(getattr(self.row, name) != value for name, value in values.items()):
            with self._writing() as connection:
                self._update(connection, **values)

    def _update(self, connection: Connection, **values: Any) -> None:
        connection.execute(update(portfolio_rows).where(_P.name == self.row.name).values(values))

    def _reading(self) -> AbstractContextManager[Connection]:
        return nullcontext(self._locked) if self._locked else self._database.read()

    @contextmanager
    def _writing(self) -> Iterator[Connection]:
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
    query = select(portfolio_rows).where(_P.name == name, _P.active)
    if database.file:
        with database.read() as connection:
            row = connection.execute(query).first()
        yield None if row is None else Claim(database, None, row)
    else:
        with database.write() as connection:
            row = connection.execute(query.with_for_update(skip_locked=True)).first()
            yield None if row is None else Claim(database, connection, row)
