"""A portfolio's published records, from a backtest or from the store alike."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
from sqlalchemy import Connection

from streamrisk.analysis.backtest import BacktestResult
from streamrisk.arrays import Dates
from streamrisk.backtesting.comparison import Place, league
from streamrisk.backtesting.series import Series
from streamrisk.engine.records import (
    ContributionRecord,
    DayRecord,
    ExceptionRecord,
    Flag,
    ForecastRecord,
)
from streamrisk.market.prices import as_dates
from streamrisk.store import current, tables
from streamrisk.store.reviews import Review, read_reviews


@dataclass(frozen=True, eq=False)
class Scored:
    """One model at one level."""

    dates: Dates
    series: Series


@dataclass(frozen=True)
class League:
    days: int
    """Those on which all its models were scored."""
    places: list[Place]


@dataclass(frozen=True, eq=False)
class History:
    scored: dict[tuple[str, float], Scored]
    exceptions: Sequence[ExceptionRecord]
    days: Sequence[DayRecord]
    flags: Sequence[Flag]
    contributions: Sequence[ContributionRecord]
    """Of the open forecast."""
    revisions: Sequence[tuple[int, dt.datetime, str]] = ()
    withdrawn: Sequence[tuple[ExceptionRecord, str]] = ()
    """Exceptions that a revision took back, and why."""
    reviews: Sequence[Review] = ()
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
        )

    @classmethod
    def of_store(cls, connection: Connection, portfolio: str) -> "History":
        def read(table: Any, record: Any, revisions: bool = False) -> list[Any]:
            return current.read_published(connection, table, portfolio, record._fields, revisions)

        days = [DayRecord(*row) for row in read(tables.day_rows, DayRecord)]
        exceptions, superseded = {}, {}
        for *fields, _, superseded_in, reason in read(tables.exception_rows, ExceptionRecord, True):
            record = ExceptionRecord(*fields)
            if superseded_in is None:
                exceptions[record[:3]] = record
            else:
                superseded[record[:3]] = record, reason
        return cls(
            _by_series(read(tables.forecast_rows, ForecastRecord)),
            list(exceptions.values()),
            days,
            current.read_flags(connection, portfolio),
            current.read_contributions(connection, portfolio, days[-1].date) if days else [],
            current.read_revisions(connection, portfolio),
            [pair for key, pair in superseded.items() if key not in exceptions],
            read_reviews(connection, portfolio),
        )

    def league(self, level: float) -> League:
        if level not in self._leagues:
            rivals = {model: each for (model, at), each in self.scored.items() if at == level}
            dates = [each.dates for each in rivals.values()]
            shared = reduce(np.intersect1d, dates) if dates else np.empty(0)
            aligned = {
                model: each.series[np.searchsorted(each.dates, shared)]
                for model, each in rivals.items()
            }
            self._leagues[level] = League(
                len(shared), league(aligned, level) if len(shared) else []
            )
        return self._leagues[level]


def _by_series(forecasts: Iterable[Sequence[Any]]) -> dict[tuple[str, float], Scored]:
    """From rows with the fields of a ForecastRecord, in date order for each model."""
    grouped = defaultdict(list)
    for model, _, date, level, var, es, pnl, _, pit, *_ in forecasts:
        if pit is not None:
            grouped[model, level].append((date, pnl, var, es, pit))
    scored = {}
    for key, rows in grouped.items():
        dates, *columns = zip(*rows, strict=True)
        scored[key] = Scored(as_dates(dates), Series(*np.array(columns)))
    return scored
