"""Writes a ledger over what is stored, superseding what differs and erasing nothing."""

import datetime as dt
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, RowMapping, Table, bindparam, insert, select, update

from streamrisk.engine.records import Ledger
from streamrisk.engine.status import PortfolioStatus
from streamrisk.market.cutoff import utc_now
from streamrisk.release import VERSION
from streamrisk.store import tables

Row = dict[str, Any]
_SCORE = ("date", "pnl", "exception", "pit")
MATERIAL = 0.005
"""A VaR, ES or P&L that moves by less than this share of the VaR has only been rounded anew."""


class Published(NamedTuple):
    revision: int
    new_exceptions: set[tuple[Any, ...]]
    """The date, model and level of each that was not one before."""
    is_material: bool
    """Whether a published figure changed by more than rounding."""


def publish(
    connection: Connection,
    portfolio: str,
    ledger: Ledger,
    status: PortfolioStatus | None,
    after: dt.date,
    revision: int,
    reason: str | None,
) -> Published:
    """Make `ledger` the portfolio's records after the close `after`.

    `reason` says why days that were closed have been computed again, if they have. It opens a
    new revision only if a published row turns out to differ.
    """
    forecasts, flags, horizons = tables.forecast_rows, tables.flag_rows, tables.horizon_rows
    changes = [
        # The ledger begins with the forecast that was open at that close.
        _Change(forecasts, forecasts.c.as_of >= after, (f._asdict() for f in ledger.forecasts())),
        _Change(flags, flags.c.date > after, map(vars, ledger.flags())),
        # Paths are simulated at the latest close alone, so earlier ones stand as they were.
        _Change(
            horizons,
            horizons.c.as_of >= (status.as_of if status else after),
            _horizon_rows(status),
        ),
        *(
            _Change(table, table.c[dated] > after, (record._asdict() for record in records))
            for table, dated, records in (
                (tables.exception_rows, "date", ledger.exceptions()),
                (tables.contribution_rows, "as_of", ledger.contributions()),
                (tables.desk_pnl_rows, "date", ledger.desk_pnl()),
                (tables.fit_rows, "as_of", ledger.fits()),
                (tables.holding_rows, "date", ledger.holdings()),
                (tables.day_rows, "date", ledger.closes()),
            )
        ),
    ]
    for change in changes:
        change.compare(connection, portfolio)
    is_material = any(change.is_material for change in changes)
    if any(change.superseded for change in changes):
        assert reason is not None, "closed days changed without a cause"
        revision += 1
        connection.execute(
            insert(tables.revision_rows).values(
                portfolio=portfolio,
                revision=revision,
                made_at=utc_now(),
                reason=reason,
                material=is_material,
            )
        )
    for change in changes:
        change.apply(connection, portfolio, revision)
    (of_exceptions,) = (change for change in changes if change.table is tables.exception_rows)
    return Published(revision, of_exceptions.unprecedented, is_material)


def _horizon_rows(status: PortfolioStatus | None) -> Iterator[Row]:
    if status:
        for model in status.models:
            for at in model.levels:
                if at.horizon:
                    yield {"as_of": status.as_of, "model": model.model, "level": at.level} | vars(
                        at.horizon
                    )


class _Change:
    """The difference between one table's current rows within `span` and those wanted there."""

    def __init__(self, table: Table, span: Any, wanted: Iterable[Row]) -> None:
        self.table, self._span = table, span
        self._key = [c.name for c in table.primary_key if c.name not in ("portfolio", "revision")]
        self._new = {tuple(row[name] for name in self._key): row for row in wanted}
        self._scored: list[Row] = []
        self.unprecedented = set(self._new)
        self.superseded: list[Row] = []
        self.is_material = False

    def compare(self, connection: Connection, portfolio: str) -> None:
        columns = self.table.c
        current = select(self.table).where(
            columns.portfolio == portfolio, columns.superseded_in.is_(None), self._span
        )
        for stored in connection.execute(current).mappings():
            key = tuple(stored[name] for name in self._key)
            where = {f"at_{column.name}": stored[column.name] for column in self.table.primary_key}
            wanted = self._new.get(key)
            self.unprecedented.discard(key)
            if wanted is None:
                self._supersede(where, is_material=True)
                continue
            differing = {name for name, value in wanted.items() if stored[name] != value}
            if not differing:
                del self._new[key]
            elif "pit" in stored and stored["date"] is None and differing.issubset(_SCORE):
                self._scored.append(where | {name: wanted[name] for name in _SCORE})
                del self._new[key]
            else:
                self._supersede(where, self._matters(stored, wanted))

    def _matters(self, stored: RowMapping, wanted: Row) -> bool:
        """The other tables only describe what forecasts and reported P&L say."""
        if self.table not in (tables.forecast_rows, tables.desk_pnl_rows):
            return False
        if stored["date"] is None:  # an open forecast is expected to gain its score
            figures = ["var", "es"]
        elif any(stored[name] != wanted[name] for name in ("date", "exception")):
            return True
        else:
            figures = [name for name in ("var", "es", "pnl") if name in wanted]
        return any(abs(wanted[x] - stored[x]) > MATERIAL * abs(stored["var"]) for x in figures)

    def _supersede(self, where: Row, is_material: bool) -> None:
        self.is_material |= is_material
        verdict = {"material": int(is_material)} if "material" in self.table.c else {}
        self.superseded.append(where | verdict)

    def apply(self, connection: Connection, portfolio: str, revision: int) -> None:
        table = self.table
        one_row = update(table).where(*(c == bindparam(f"at_{c.name}") for c in table.primary_key))
        _each(connection, one_row.values(superseded_in=revision), self.superseded)
        _each(connection, one_row, self._scored)
        made_by = {"version": VERSION} if "version" in table.c else {}
        fresh = insert(table).values(portfolio=portfolio, revision=revision, **made_by)
        _each(connection, fresh, list(self._new.values()))


def _each(connection: Connection, statement: Any, rows: Sequence[Row]) -> None:
    if rows:
        connection.execute(statement, rows)
