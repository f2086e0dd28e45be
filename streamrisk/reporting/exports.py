"""CSV, at full precision. A backtest's files and the store's exports have the same rows."""

import csv
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass
from typing import Any, TextIO

from sqlalchemy import Connection, Table

from streamrisk.analysis.backtest import BacktestResult
from streamrisk.engine.records import (
    ContributionRecord,
    DeskPnlRecord,
    ExceptionRecord,
    Flag,
    ForecastRecord,
    HoldingsRecord,
    Ledger,
)
from streamrisk.market.positions import Holding
from streamrisk.release import VERSION
from streamrisk.store import current, tables
from streamrisk.store.database import Database
from streamrisk.store.reviews import Review, read_reviews

Row = Sequence[Any]


def _by_symbol(record: Row) -> Iterator[Row]:
    model, as_of, level, parts, *revision = record
    return ((model, as_of, level, symbol, *pair, *revision) for symbol, pair in parts.items())


def _by_line(record: Row) -> Iterator[Row]:
    date, lines, *revision = record
    return ((date, symbol, *figures, *revision) for symbol, figures in lines.items())


@dataclass(frozen=True)
class Export:
    table: Table
    fields: tuple[str, ...]
    records: Callable[[Ledger], Iterable[Row]]
    spread: Callable[[Row], Iterable[Row]] = lambda record: (record,)
    """From a record to its rows."""
    spread_fields: tuple[str, ...] = ()
    is_versioned: bool = False
    """Whether its rows end with the version that made them."""

    @property
    def header(self) -> tuple[str, ...]:
        return self.header_for(revisions=False)

    def header_for(self, revisions: bool) -> tuple[str, ...]:
        of_revisions = current.REVISION_COLUMNS if revisions else ()
        fields = self.spread_fields or self.fields
        return ("portfolio", *fields, *of_revisions, *self._last_fields(revisions))

    def _last_fields(self, revisions: bool) -> tuple[str, ...]:
        if not self.is_versioned:
            return ()
        return ("version", "material") if revisions else ("version",)

    def rows(self, portfolio: str, records: Iterable[Row]) -> Iterator[Row]:
        return ((portfolio, *row) for record in records for row in self.spread(record))

    def of_backtest(self, outcome: BacktestResult) -> Iterator[Row]:
        rows = self.rows(outcome.portfolio.name, self.records(outcome.ledger))
        return ((*row, VERSION) for row in rows) if self.is_versioned else rows

    def of_store(self, connection: Connection, portfolio: str, revisions: bool) -> Iterator[Row]:
        last = self._last_fields(revisions)
        records = current.read_published(
            connection, self.table, portfolio, self.fields, revisions, last
        )
        if self.table is tables.flag_rows:  # the store finds some flags itself, in no revision
            no_revision = (None,) * len(current.REVISION_COLUMNS) if revisions else ()
            found = current.read_readjustments_of(connection, portfolio)
            records += [(*astuple(flag), *no_revision) for flag in found]
        return self.rows(portfolio, records)


EXPORTS = {
    "forecasts": Export(
        tables.forecast_rows, ForecastRecord._fields, Ledger.forecasts, is_versioned=True
    ),
    "exceptions": Export(tables.exception_rows, ExceptionRecord._fields, Ledger.exceptions),
    "contributions": Export(
        tables.contribution_rows,
        ContributionRecord._fields,
        Ledger.contributions,
        _by_symbol,
        ("model", "as_of", "level", "symbol", "var", "es"),
    ),
    "holdings": Export(
        tables.holding_rows,
        HoldingsRecord._fields,
        Ledger.holdings,
        _by_line,
        ("date", *Holding._fields),
    ),
    "desk-pnl": Export(tables.desk_pnl_rows, DeskPnlRecord._fields, Ledger.desk_pnl),
    "flags": Export(
        tables.flag_rows,
        tuple(Flag.__annotations__),
        lambda ledger: (tuple(vars(flag).values()) for flag in ledger.flags()),
    ),
}


REVIEWS, REVIEWS_HEADER = "exception-reviews", ("portfolio", *Review._fields)


def export(
    database: Database, what: str, portfolios: Iterable[str], revisions: bool, out: TextIO
) -> None:
    with database.read() as connection:
        if what == "prices":
            header = ["date", "symbol", "price", *(["superseded_at"] if revisions else [])]
            write_csv(out, header, current.read_prices(connection, revisions))
            return
        if what == REVIEWS:
            write_csv(out, REVIEWS_HEADER, _reviews(connection, portfolios))
            return
        kind = EXPORTS[what]
        rows = (
            row for name in sorted(portfolios) for row in kind.of_store(connection, name, revisions)
        )
        write_csv(out, kind.header_for(revisions), rows)


def _reviews(connection: Connection, portfolios: Iterable[str]) -> Iterator[Row]:
    for name in sorted(portfolios):
        for *fields, reviewed_at in read_reviews(connection, name):
            yield name, *fields, reviewed_at.isoformat(timespec="seconds")


def write_csv(out: TextIO, header: Sequence[str] | None, rows: Iterable[Row]) -> None:
    writer = csv.writer(out, lineterminator="\n")
    if header:
        writer.writerow(header)
    writer.writerows([_text(c) if type(c) in (str, list) else c for c in row] for row in rows)


def _text(cell: str | list[Any]) -> str:
    """A list is written as JSON. An apostrophe keeps a spreadsheet from running a formula."""
    if isinstance(cell, list):
        return json.dumps(cell, ensure_ascii=False)
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@")) else cell
