"""Writes a ledger over what is stored, superseding what differs and erasing nothing."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

from sqlalchemy import ColumnElement, Connection, Date, Table, bindparam, insert, select, update

from streamrisk.engine.records import DeskPnlRecord, ForecastRecord, Ledger
from streamrisk.engine.status import PortfolioStatus
from streamrisk.market.cutoff import utc_now
from streamrisk.release import VERSION
from streamrisk.rules.revisions import SCORE_FIELDS, RecordChange, change_in
from streamrisk.store import tables
from streamrisk.store.forms.holdings import shortened
from streamrisk.store.prepared import Prepared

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


class Horizons(NamedTuple):
    """The risk over several days, which is worked out at the latest close alone."""

    latest_close: dt.date
    rows: list[_Columns]

    @classmethod
    def of(cls, status: PortfolioStatus) -> "Horizons":
        rows = [
            {"as_of": status.as_of, "model": model.model, "level": at.level, **vars(at.horizon)}
            for model in status.models
            for at in model.levels
            if at.horizon
        ]
        return cls(status.as_of, rows)


class _Results:
    """A table of results, with its statements, which cost more to build than to run.

    `span` holds of the rows that a ledger replaces. `record` makes, from a row's columns, what the
    rule compares.
    """

    def __init__(
        self, table: Table, span: ColumnElement[bool], record: Callable[..., object] = dict
    ) -> None:
        self.table, self.record = table, record
        self.key = [c.name for c in table.primary_key if c.name not in ("portfolio", "revision")]
        self.made_by = {"version": VERSION} if "version" in table.c else {}
        columns = table.c
        is_current = columns.portfolio == bindparam("name"), columns.superseded_in.is_(None)
        has_the_key = (columns[name] == bindparam(f"at_{name}") for name in self.key)
        self.select = select(table).where(*is_current, span)
        self.update = Prepared(update(table).where(*is_current, *has_the_key))
        self.insert = Prepared(insert(table))

    def key_of(self, row: _Columns) -> tuple[Any, ...]:
        return tuple([row[name] for name in self.key])


_AFTER = bindparam("after", type_=Date)


def _later(table: Table, dated_by: str, record: Callable[..., object] = dict) -> _Results:
    return _Results(table, table.c[dated_by] > _AFTER, record)


# A ledger begins with the forecast that was open at the close `after`.
_FORECASTS = _Results(tables.forecast_rows, tables.forecast_rows.c.as_of >= _AFTER, ForecastRecord)
# Paths are simulated at the latest close alone, so earlier ones stay as they were.
_HORIZONS = _Results(tables.horizon_rows, tables.horizon_rows.c.as_of >= bindparam("latest_close"))
_DESK_PNL = _later(tables.desk_pnl_rows, "date", DeskPnlRecord)
_FLAGS = _later(tables.flag_rows, "date")
_EXCEPTIONS = _later(tables.exception_rows, "date")
_CONTRIBUTIONS = _later(tables.contribution_rows, "as_of")
_FITS = _later(tables.fit_rows, "as_of")
_HOLDINGS = _later(tables.holding_rows, "date")
_DAYS = _later(tables.day_rows, "date")


def publish(
    connection: Connection,
    portfolio: str,
    ledger: Ledger,
    horizons: Horizons,
    after: dt.date,
    revision: int,
    reason: str | None,
    *,
    follows_own_save: bool,
) -> Published:
    """Make `ledger` the portfolio's records after the close `after`.

    `reason` says why days that were closed have been computed again, if they have. It opens a
    new revision only if a published row turns out to differ. If the ledger `follows_own_save`, its
    engine was the last to publish, so the store has its open forecasts and nothing later.
    """
    changes = {
        results: _TableChange(results, portfolio, rows)
        for results, rows in _wanted_rows(ledger, horizons).items()
    }
    if follows_own_save:
        changes[_FORECASTS].compare(_rows(ledger.opening))
    else:
        span = {"name": portfolio, "after": after, "latest_close": horizons.latest_close}
        for results, change in changes.items():
            change.compare(map(dict, connection.execute(results.select, span).mappings()))
    is_material = any(change.is_material for change in changes.values())
    if any(change.superseded for change in changes.values()):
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
    for change in changes.values():
        change.apply(connection, revision)
    return Published(revision, changes[_EXCEPTIONS].new_keys, is_material)


def _wanted_rows(ledger: Ledger, horizons: Horizons) -> dict[_Results, Iterable[_Columns]]:
    """Pair each table with the rows that it should have within its span."""
    return {
        _FORECASTS: _rows(ledger.forecasts()),
        _DESK_PNL: _rows(ledger.desk_pnl()),
        _FLAGS: map(vars, ledger.flags()),
        _HORIZONS: horizons.rows,
        _EXCEPTIONS: _rows(ledger.exceptions()),
        _CONTRIBUTIONS: _rows(ledger.contributions()),
        _FITS: _rows(ledger.fits()),
        _HOLDINGS: ({"date": date, "lines": shortened(lines)} for date, lines in ledger.holdings()),
        _DAYS: _rows(ledger.closes()),
    }


def _rows(records: Iterable[NamedTuple]) -> Iterator[_Columns]:
    return (record._asdict() for record in records)


class _TableChange:
    """The difference between a portfolio's current rows in one table and those wanted there.

    Call `compare` with the current rows, if there are any, and then `apply`.
    """

    def __init__(self, results: _Results, portfolio: str, wanted: Iterable[_Columns]) -> None:
        self._results, self._portfolio = results, portfolio
        self._to_insert = {results.key_of(row): row for row in wanted}
        self._scored: list[_Columns] = []
        self.new_keys = set(self._to_insert)
        """The keys that had no current row."""
        self.superseded: list[_Columns] = []
        self.is_material = False

    def compare(self, current: Iterable[_Columns]) -> None:
        for stored in current:
            key = self._results.key_of(stored)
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

    def _change_in(self, stored: _Columns, wanted: _Columns | None) -> RecordChange:
        if wanted is None:
            return change_in(stored, None)
        record, published = self._results.record, {name: stored[name] for name in wanted}
        return change_in(record(**published), record(**wanted))

    def _address_of(self, stored: _Columns) -> _Columns:
        """Give the parameters by which an update finds a current row."""
        return {"name": self._portfolio} | {f"at_{k}": stored[k] for k in self._results.key}

    def _supersede(self, stored: _Columns, is_material: bool) -> None:
        self.is_material |= is_material
        material = {"material": int(is_material)} if "material" in self._results.table.c else {}
        self.superseded.append(self._address_of(stored) | material)

    def apply(self, connection: Connection, revision: int) -> None:
        results = self._results
        origin = {"portfolio": self._portfolio, "revision": revision, **results.made_by}
        superseded = [row | {"superseded_in": revision} for row in self.superseded]
        results.update.run(connection, superseded)
        results.update.run(connection, self._scored)
        results.insert.run(connection, [row | origin for row in self._to_insert.values()])
