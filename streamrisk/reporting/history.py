"""Gathers a portfolio's published records, from a backtest or from the store alike."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
from sqlalchemy import Connection

from streamrisk.analysis.backtest import BacktestResult
from streamrisk.analysis.stress.records import StressMoveRecord
from streamrisk.arrays import Dates
from streamrisk.backtesting.comparison import Place, league
from streamrisk.backtesting.series import Series
from streamrisk.engine.records import (
    BreakdownRecord,
    ContributionRecord,
    DayRecord,
    ExceptionRecord,
    Flag,
    ForecastRecord,
)
from streamrisk.market.prices import as_dates
from streamrisk.store import current, tables
from streamrisk.store.analyses import STRESS
from streamrisk.store.breakdown import read_breakdown
from streamrisk.store.reviews import Review, read_reviews


@dataclass(frozen=True, eq=False)
class ScoredSeries:
    """The scored forecasts of one model at one level, with the date of each."""

    dates: Dates
    series: Series


@dataclass(frozen=True)
class League:
    """A portfolio's models at one level, ranked by quantile loss."""

    days: int
    """The number of days on which all the models were scored. Only those days count."""
    places: list[Place]


@dataclass(frozen=True)
class Revision:
    """One restatement of a portfolio's published figures."""

    number: int
    made_at: dt.datetime
    reason: str


@dataclass(frozen=True)
class WithdrawnException:
    """An exception that a revision took back, and the reason for that revision."""

    record: ExceptionRecord
    reason: str


@dataclass(frozen=True, eq=False)
class History:
    """One portfolio's past, which its charts, tables and leagues are made from.

    Make one with `of_backtest` or `of_store`. Only the store has revisions and reviews.
    """

    scored: dict[tuple[str, float], ScoredSeries]
    """The scored forecasts, by model and level."""
    exceptions: Sequence[ExceptionRecord]
    days: Sequence[DayRecord]
    flags: Sequence[Flag]
    contributions: Sequence[ContributionRecord]
    """The contributions to the open forecast."""
    breakdown: Sequence[BreakdownRecord] = ()
    """Its parts by child and by tag."""
    revisions: Sequence[Revision] = ()
    withdrawn: Sequence[WithdrawnException] = ()
    reviews: Sequence[Review] = ()
    stress_moves: Sequence[StressMoveRecord] = ()
    """The moves behind the stress tests of the latest close."""
    _leagues: dict[float, League] = field(default_factory=dict)

    @classmethod
    def of_backtest(cls, outcome: BacktestResult) -> "History":
        ledger = outcome.ledger
        return cls(
            _by_series(ledger.forecasts()),
            ledger.exceptions(),
            list(ledger.closes()),
            list(ledger.flags()),
            ledger.days[-1].contributions,
            outcome.breakdown,
            stress_moves=outcome.stress.moves,
        )

    @classmethod
    def of_store(cls, connection: Connection, portfolio: str) -> "History":
        day_rows = current.read_published(connection, tables.day_rows, portfolio, DayRecord._fields)
        days = [DayRecord(*row) for row in day_rows]
        exceptions, withdrawn = _read_exceptions(connection, portfolio)
        forecasts = current.read_published(
            connection, tables.forecast_rows, portfolio, ForecastRecord._fields
        )
        stress = STRESS.read_latest(connection, [portfolio], in_full=True).get(portfolio)
        return cls(
            _by_series(forecasts),
            exceptions,
            days,
            current.read_flags(connection, portfolio),
            current.read_contributions(connection, portfolio, days[-1].date) if days else [],
            read_breakdown(connection, portfolio, days[-1].date) if days else [],
            [Revision(*row) for row in current.read_revisions(connection, portfolio)],
            withdrawn,
            read_reviews(connection, portfolio),
            stress.moves if stress else [],
        )

    def league(self, level: float) -> League:
        """Rank the models at a level. Each league is worked out once."""
        if level not in self._leagues:
            rivals = {model: each for (model, at), each in self.scored.items() if at == level}
            self._leagues[level] = _league_of(rivals, level)
        return self._leagues[level]


def _league_of(rivals: dict[str, ScoredSeries], level: float) -> League:
    dates = [each.dates for each in rivals.values()]
    shared = reduce(np.intersect1d, dates) if dates else np.empty(0)
    if not len(shared):
        return League(0, [])
    aligned = {
        model: each.series[np.searchsorted(each.dates, shared)] for model, each in rivals.items()
    }
    return League(len(shared), league(aligned, level))


def _read_exceptions(
    connection: Connection, portfolio: str
) -> tuple[list[ExceptionRecord], list[WithdrawnException]]:
    """Read the exceptions that stand, and those that were superseded and not published again."""
    rows = current.read_published(
        connection, tables.exception_rows, portfolio, ExceptionRecord._fields, revisions=True
    )
    in_force, superseded = {}, {}
    for *fields, _, superseded_in, reason in rows:
        record = ExceptionRecord(*fields)
        key = record.model, record.date, record.level
        if superseded_in is None:
            in_force[key] = record
        else:
            superseded[key] = WithdrawnException(record, reason)
    withdrawn = [each for key, each in superseded.items() if key not in in_force]
    return list(in_force.values()), withdrawn


def _by_series(forecasts: Iterable[ForecastRecord]) -> dict[tuple[str, float], ScoredSeries]:
    """Group the scored forecasts by model and level. Each model's must come in date order.

    The store's rows have the fields of a `ForecastRecord`, and serve as they are.
    """
    grouped = defaultdict(list)
    for model, _, date, level, var, es, pnl, _, pit, *_ in forecasts:
        if pit is not None:
            grouped[model, level].append((date, pnl, var, es, pit))
    scored = {}
    for key, rows in grouped.items():
        dates, *columns = zip(*rows, strict=True)
        scored[key] = ScoredSeries(as_dates(dates), Series(*np.array(columns)))
    return scored
