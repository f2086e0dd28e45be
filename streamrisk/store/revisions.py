"""Writes a ledger over what is stored, superseding what differs and erasing nothing."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

from sqlalchemy import (
    ColumnElement,
    Connection,
    Executable,
    RowMapping,
    Table,
    bindparam,
    insert,
    select,
    update,
)

from streamrisk.engine.records import DeskPnlRecord, ForecastRecord, Ledger
from streamrisk.engine.status import PortfolioStatus
from streamrisk.market.cutoff import utc_now
from streamrisk.release import VERSION
from streamrisk.rules.revisions import SCORE_FIELDS, RecordChange, change_in
from streamrisk.store import tables

_Columns: TypeAlias = dict[str, Any]
"""The values of one row by column, as SQLAlchemy takes them."""


class Published(NamedTuple):
    """What `publish` changed."""

    revision: int
    """The portfolio's revision from now on."""
    new_exceptions: set[tuple[dt.date, str, float]]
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
    changes = _table_changes(ledger, status, after)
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
    return Published(revision, of_exceptions.new_keys, is_material)


def _table_changes(
    ledger: Ledger, status: PortfolioStatus | None, after: dt.date
) -> list["_TableChange"]:
    """Pair each table with the rows that it should have after the close `after`."""
    forecasts, flags, horizons = tables.forecast_rows, tables.flag_rows, tables.horizon_rows
    desk_pnl = tables.desk_pnl_rows
    # Paths are simulated at the latest close alone, so earlier ones stay as they were.
    latest_close = status.as_of if status else after

    def later(table: Table, dated_by: str, records: Iterable[NamedTuple]) -> _TableChange:
        return _TableChange(table, table.c[dated_by] > after, _rows(records))

    return [
        # The ledger begins with the forecast that was open at that close.
        _TableChange(
            forecasts, forecasts.c.as_of >= after, _rows(ledger.forecasts()), ForecastRecord
        ),
        _TableChange(desk_pnl, desk_pnl.c.date > after, _rows(ledger.desk_pnl()), DeskPnlRecord),
        _TableChange(flags, flags.c.date > after, map(vars, ledger.flags())),
        _TableChange(horizons, horizons.c.as_of >= latest_close, _horizon_rows(status)),
        later(tables.exception_rows, "date", ledger.exceptions()),
        later(tables.contribution_rows, "as_of", ledger.contributions()),
        later(tables.fit_rows, "as_of", ledger.fits()),
        later(tables.holding_rows, "date", ledger.holdings()),
        later(tables.day_rows, "date", ledger.closes()),
    ]


def _rows(records: Iterable[NamedTuple]) -> Iterator[_Columns]:
    return (record._asdict() for record in records)


def _horizon_rows(status: PortfolioStatus | None) -> Iterator[_Columns]:
    if status is None:
        return
    for model in status.models:
        for at in model.levels:
            if at.horizon:
                key = {"as_of": status.as_of, "model": model.model, "level": at.level}
                yield key | vars(at.horizon)


class _TableChange:
    """The difference between one table's current rows within `span` and those wanted there.

    Call `compare`, and then `apply`. `record` makes, from a row's columns, what the rule compares.
    """

    def __init__(
        self,
        table: Table,
        span: ColumnElement[bool],
        wanted: Iterable[_Columns],
        record: Callable[..., object] = dict,
    ) -> None:
        self.table, self._span, self._record = table, span, record
        self._key = [c.name for c in table.primary_key if c.name not in ("portfolio", "revision")]
        self._to_insert = {tuple(row[name] for name in self._key): row for row in wanted}
        self._scored: list[_Columns] = []
        self.new_keys = set(self._to_insert)
        """The keys that had no current row."""
        self.superseded: list[_Columns] = []
        self.is_material = False

    def compare(self, connection: Connection, portfolio: str) -> None:
        columns = self.table.c
        current = select(self.table).where(
            columns.portfolio == portfolio, columns.superseded_in.is_(None), self._span
        )
        for stored in connection.execute(current).mappings():
            key = tuple(stored[name] for name in self._key)
            self.new_keys.discard(key)
            change = self._change_in(stored, self._to_insert.get(key))
            if change is RecordChange.NONE:
                del self._to_insert[key]
            elif change is RecordChange.SCORED:
                wanted = self._to_insert.pop(key)
                score = {name: wanted[name] for name in SCORE_FIELDS}
                self._scored.append(self._address_of(stored) | score)
            else:
                self._supersede(stored, is_material=change is RecordChange.MATERIAL)

    def _change_in(self, stored: RowMapping, wanted: _Columns | None) -> RecordChange:
        if wanted is None:
            return change_in(stored, None)
        published = {name: stored[name] for name in wanted}
        return change_in(self._record(**published), self._record(**wanted))

    def _address_of(self, stored: RowMapping) -> _Columns:
        """Give the parameters by which an update finds a row."""
        return {f"at_{column.name}": stored[column.name] for column in self.table.primary_key}

    def _supersede(self, stored: RowMapping, is_material: bool) -> None:
        self.is_material |= is_material
        material = {"material": int(is_material)} if "material" in self.table.c else {}
        self.superseded.append(self._address_of(stored) | material)

    def apply(self, connection: Connection, portfolio: str, revision: int) -> None:
        table = self.table
        one_row = update(table).where(*(c == bindparam(f"at_{c.name}") for c in table.primary_key))
        _execute_for_each(connection, one_row.values(superseded_in=revision), self.superseded)
        _execute_for_each(connection, one_row, self._scored)
        made_by = {"version": VERSION} if "version" in table.c else {}
        new_row = insert(table).values(portfolio=portfolio, revision=revision, **made_by)
        _execute_for_each(connection, new_row, list(self._to_insert.values()))


def _execute_for_each(
    connection: Connection, statement: Executable, rows: Sequence[_Columns]
) -> None:
    if rows:
        connection.execute(statement, rows)
