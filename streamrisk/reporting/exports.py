"""Writes CSV at full precision. A backtest's files and the store's exports have the same rows."""

import csv
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass
from operator import attrgetter
from typing import Any, Generic, TextIO

from sqlalchemy import Connection, Table

from streamrisk.analysis.backtest import BacktestResult
from streamrisk.analysis.latest_close import VarChanges
from streamrisk.analysis.stress.records import (
    StressedVarRecord,
    StressMoveRecord,
    StressRecord,
    StressResults,
)
from streamrisk.analysis.var_change import VarChangeRecord
from streamrisk.engine.records import (
    BreakdownRecord,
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
from streamrisk.store.analyses import STRESS, VAR_CHANGES, Analysis, Results
from streamrisk.store.breakdown import read_breakdown, read_breakdown_revisions
from streamrisk.store.database import Database
from streamrisk.store.forms.holdings import in_full, shortened
from streamrisk.store.reviews import Review, read_reviews

Row = Sequence[Any]
"""The cells of a stored record, or of a line of CSV."""


def _contribution_rows(record: Row) -> Iterator[Row]:
    """Give a row for each symbol of a `ContributionRecord`."""
    model, as_of, level, parts, *revision = record
    for symbol, (var, es, *errors) in parts.items():
        yield model, as_of, level, symbol, var, es, *revision, *(errors or (None, None))


def _holding_rows(record: Row) -> Iterator[Row]:
    """Give a row for each symbol of a `HoldingsRecord`."""
    date, lines, *revision = record
    return ((date, symbol, *in_full(figures), *revision) for symbol, figures in lines.items())


def _holdings_as_stored(ledger: Ledger) -> Iterator[Row]:
    """Give a backtest's holdings as the store has them, so that deltas agree to the last bit."""
    return ((date, shortened(lines)) for date, lines in ledger.holdings())


@dataclass(frozen=True)
class Export:
    """One table of results: where its records come from, and how they become rows.

    Write `header` and then `of_backtest`, or `header_for` and then `of_store`.
    """

    table: Table
    fields: tuple[str, ...]
    """The fields of a record, which are columns of `table`."""
    records: Callable[[Ledger], Iterable[Row]]
    """Gives the same records from a backtest's ledger."""
    to_rows: Callable[[Row], Iterable[Row]] = lambda record: (record,)
    """Gives the rows of a record."""
    row_fields: tuple[str, ...] = ()
    """The fields of a row, if they are not those of a record."""
    is_versioned: bool = False
    """Whether its rows end with the version that made them."""
    later_fields: tuple[str, ...] = ()
    """Fields of a row that a later release added. They follow those of its revision."""

    @property
    def header(self) -> tuple[str, ...]:
        return self.header_for(revisions=False)

    def header_for(self, revisions: bool) -> tuple[str, ...]:
        of_revisions = current.REVISION_COLUMNS if revisions else ()
        fields = self.row_fields or self.fields
        return (
            "portfolio",
            *fields,
            *of_revisions,
            *self.later_fields,
            *self._last_fields(revisions),
        )

    def _last_fields(self, revisions: bool) -> tuple[str, ...]:
        if not self.is_versioned:
            return ()
        return ("version", "material") if revisions else ("version",)

    def rows(self, portfolio: str, records: Iterable[Row]) -> Iterator[Row]:
        return ((portfolio, *row) for record in records for row in self.to_rows(record))

    def of_backtest(self, outcome: BacktestResult) -> Iterator[Row]:
        rows = self.rows(outcome.portfolio.name, self.records(outcome.ledger))
        return ((*row, VERSION) for row in rows) if self.is_versioned else rows

    def of_store(self, connection: Connection, portfolio: str, revisions: bool) -> Iterator[Row]:
        """Give a portfolio's current rows. With `revisions`, give the superseded ones too."""
        last = self._last_fields(revisions)
        records = current.read_published(
            connection, self.table, portfolio, self.fields, revisions, last
        )
        if self.table is tables.flag_rows:  # the store finds some flags itself, in no revision
            no_revision = (None,) * len(current.REVISION_COLUMNS) if revisions else ()
            found = current.read_readjustments_of(connection, portfolio)
            records += [(*astuple(flag), *no_revision) for flag in found]
        return self.rows(portfolio, records)


@dataclass(frozen=True)
class AnalysisExport(Generic[Results]):
    """One table of the results of an analysis, which a backtest makes at its last close alone."""

    stored: Analysis[Results]
    results: Callable[[BacktestResult], Results]
    fields: tuple[str, ...]
    records: Callable[[Results], Iterable[Row]]

    @property
    def header(self) -> tuple[str, ...]:
        return self.header_for(revisions=False)

    def header_for(self, revisions: bool) -> tuple[str, ...]:
        return "portfolio", *self.fields, *(current.REVISION_COLUMNS if revisions else ())

    def of_backtest(self, outcome: BacktestResult) -> Iterator[Row]:
        return ((outcome.portfolio.name, *each) for each in self.records(self.results(outcome)))

    def of_store(self, connection: Connection, portfolio: str, revisions: bool) -> Iterator[Row]:
        for results, revision in self.stored.read_every_close(connection, portfolio, revisions):
            yield from ((portfolio, *each, *revision) for each in self.records(results))


def _of_stress(fields: tuple[str, ...], part: str) -> AnalysisExport[StressResults]:
    return AnalysisExport(STRESS, attrgetter("stress"), fields, attrgetter(part))


_VAR_CHANGES = AnalysisExport(
    VAR_CHANGES, attrgetter("var_changes"), VarChangeRecord._fields, attrgetter("records")
)
EXPORTS: dict[str, Export | AnalysisExport[Any]] = {
    "forecasts": Export(
        tables.forecast_rows, ForecastRecord._fields, Ledger.forecasts, is_versioned=True
    ),
    "exceptions": Export(tables.exception_rows, ExceptionRecord._fields, Ledger.exceptions),
    "contributions": Export(
        tables.contribution_rows,
        ContributionRecord._fields,
        Ledger.contributions,
        _contribution_rows,
        ("model", "as_of", "level", "symbol", "var", "es"),
        later_fields=("var_error", "es_error"),
    ),
    "holdings": Export(
        tables.holding_rows,
        HoldingsRecord._fields,
        _holdings_as_stored,
        _holding_rows,
        ("date", *Holding._fields),
    ),
    "desk-pnl": Export(tables.desk_pnl_rows, DeskPnlRecord._fields, Ledger.desk_pnl),
    "flags": Export(
        tables.flag_rows,
        tuple(Flag.__annotations__),
        lambda ledger: (tuple(vars(flag).values()) for flag in ledger.flags()),
    ),
    "stress": _of_stress(StressRecord._fields, "stress"),
    "stress-moves": _of_stress(StressMoveRecord._fields, "moves"),
    "stressed-var": _of_stress(StressedVarRecord._fields, "stressed_var"),
    "var-changes": _VAR_CHANGES,
}


def export_var_changes(
    database: Database,
    portfolios: Iterable[str],
    unstored: Mapping[str, VarChanges],
    revisions: bool,
    out: TextIO,
) -> None:
    """Write the stored changes in VaR, and those that have just been worked out and not stored."""
    no_revision = (None,) * len(current.REVISION_COLUMNS) if revisions else ()

    def rows(connection: Connection, name: str) -> Iterator[Row]:
        stored = list(_VAR_CHANGES.of_store(connection, name, revisions))
        yield from stored
        # The daemon may have stored the same close meanwhile.
        closes = {row[1] for row in stored if not revisions or row[-2] is None}
        records = unstored[name].records if name in unstored else ()
        yield from ((name, *each, *no_revision) for each in records if each.as_of not in closes)

    with database.read() as connection:
        every = (row for name in sorted(portfolios) for row in rows(connection, name))
        write_csv(out, _VAR_CHANGES.header_for(revisions), every)


BREAKDOWN = "breakdown"
_OF_A_PART = (*BreakdownRecord._fields[:-1], "diversification_var", "diversification_es", "model")
BREAKDOWN_HEADER = ("portfolio", *_OF_A_PART)


def breakdown_row(portfolio: str, record: BreakdownRecord) -> Row:
    return portfolio, *(getattr(record, name) for name in _OF_A_PART)


def _stored_breakdown(
    connection: Connection, portfolios: Iterable[str], revisions: bool
) -> Iterator[Row]:
    count = len(BreakdownRecord._fields)
    for name in sorted(portfolios):
        read = read_breakdown_revisions if revisions else read_breakdown
        for row in read(connection, name):
            yield *breakdown_row(name, BreakdownRecord(*row[:count])), *row[count:]


REVIEWS = "exception-reviews"
REVIEWS_HEADER = ("portfolio", *Review._fields)


def export(
    database: Database, what: str, portfolios: Iterable[str], revisions: bool, out: TextIO
) -> None:
    """Write the table `what`: "prices", `REVIEWS`, `BREAKDOWN` or a key of `EXPORTS`."""
    with database.read() as connection:
        if what == "prices":
            header = ["date", "symbol", "price", *(["superseded_at"] if revisions else [])]
            write_csv(out, header, current.read_prices(connection, revisions))
            return
        if what == REVIEWS:
            write_csv(out, REVIEWS_HEADER, _reviews(connection, portfolios))
            return
        if what == BREAKDOWN:
            header = [*BREAKDOWN_HEADER, *(current.REVISION_COLUMNS if revisions else ())]
            write_csv(out, header, _stored_breakdown(connection, portfolios, revisions))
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
    writer.writerows(
        [_as_cell(cell) if type(cell) in (str, list) else cell for cell in row] for row in rows
    )


def _as_cell(cell: str | list[Any]) -> str:
    """Give a list as JSON, and put an apostrophe before text that a spreadsheet would run."""
    if isinstance(cell, list):
        return json.dumps(cell, ensure_ascii=False)
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@")) else cell
