"""Feeds an engine the days that are ready to close."""

import datetime as dt
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Booleans
from streamrisk.engine import expiry
from streamrisk.engine.engine import Engine
from streamrisk.engine.factor_history import FactorHistory
from streamrisk.engine.portfolio import Portfolio
from streamrisk.engine.records import Day
from streamrisk.engine.threads import one_thread
from streamrisk.market.moves import real_prices
from streamrisk.market.prices import Close, PriceSource, PriceTable, as_dates
from streamrisk.pricing.proxy_terms import series_read


@dataclass(frozen=True)
class Limits:
    """How far days may close. By default, all of them do."""

    cutoff: dt.date = dt.date.max
    """The latest date whose cut-off has passed, so that it waits no longer for its prices."""
    last: dt.date = dt.date.max

    def allow(self, date: dt.date, is_complete: bool) -> bool:
        """Say whether a day may close: an incomplete one up to `cutoff`, and none after `last`."""
        return date <= self.last and (is_complete or date <= self.cutoff)


NO_LIMITS = Limits()


class DayAhead(NamedTuple):
    """A day that has prices and has not closed, as `next_days` lists it."""

    date: dt.date
    is_complete: bool
    """Whether every instrument whose market is open has its price."""


def prices_ahead(engine: Engine, source: PriceSource) -> PriceTable:
    """Give the prices after the latest close of all that is or may be held, or is watched."""
    portfolio, holdings = engine.portfolio, engine.holdings
    symbols = set(holdings.factors.symbols if holdings else ())
    for position in portfolio.positions:
        if holdings is None or position.since > holdings.position.since:
            symbols |= position.symbols
    if portfolio.leaves:  # a sum is provisional until its close, so any of these may be in it
        symbols.update(portfolio.options.series)
    needed = series_read(symbols, portfolio.options.instruments)
    return source.after(sorted({*needed, *portfolio.options.watched_factors}), engine.as_of)


def days_ahead(engine: Engine, table: PriceTable, source: PriceSource) -> Iterator[Close]:
    """Give the portfolio's days among the prices ahead.

    They are the dates on which one of its instruments has a price, counting those of a position
    that starts that day. A repeat on a day when the market is closed is no price.
    """
    if not len(table):
        return
    portfolio, holdings = engine.portfolio, engine.holdings
    watched = portfolio.options.watched_factors
    position = holdings.position if holdings else None
    held = holdings.factors.symbols if holdings else ()
    columns = {symbol: index for index, symbol in enumerate(table.symbols)}
    quoted = _real_quotes(engine, table, source)
    start = 0 if holdings else _first_row(portfolio, table, quoted, columns)
    for row in range(start, len(table)):
        date = table.dates[row].item()
        new = expiry.next_position(portfolio, position, date)
        coming = portfolio.series_needed(new.symbols) if new else ()
        if new and not (coming or held):
            coming = expiry.series_to_follow(portfolio, new, date)
        if any(quoted[row, columns[symbol]] for symbol in (*held, *coming)):
            yield Close(date, table.prices[row], columns, (*held, *coming, *watched))
            position, held = new or position, coming or held
            if engine.holdings and engine.as_of == date:  # it alone knows which proxies stand in
                held = engine.holdings.factors.symbols


def _first_row(
    portfolio: Portfolio, table: PriceTable, quoted: Booleans, columns: Mapping[str, int]
) -> int:
    """Give the row before which a portfolio has no day.

    A book that is held throughout begins once all of it has had a price. A parent begins once any
    of its instruments can be valued, or with a leaf's first dated position. So one leaf's new
    listing or mistyped symbol is flagged, and does not hold up the history of all the others.
    """
    opening = portfolio.new_position(None, dt.date.min)
    if opening is None:
        return 0

    def first_with(series: tuple[str, ...]) -> int:
        return _row_by_which_all_are_quoted(quoted[:, [columns[symbol] for symbol in series]])

    if not portfolio.leaves:
        return first_with(portfolio.series_needed(opening.symbols))
    needs = (portfolio.series_needed({symbol}) for symbol in opening.symbols)
    dates = (position.since for positions in portfolio.leaves.values() for position in positions)
    first_dated = min((date for date in dates if date > dt.date.min), default=dt.date.max)
    rows_before_it = int(np.searchsorted(table.dates, np.datetime64(first_dated)))
    return min([rows_before_it, *(first_with(series) for series in needs if series)])


def _row_by_which_all_are_quoted(quoted: Booleans) -> int:
    """Give the first row by which every column has had a quote, or else the number of rows."""
    if not quoted.any(axis=0).all():
        return len(quoted)
    return int(quoted.argmax(axis=0).max(initial=0))


def _real_quotes(engine: Engine, table: PriceTable, source: PriceSource) -> Booleans:
    """Say where the prices ahead are more than padding. Shape (days, symbols)."""
    factors = engine.portfolio.risk_factors(table.symbols)
    before = np.full(len(table.symbols), np.nan)
    on_a_closed_day = factors.closed(table.dates, at_weekends=True) & np.isfinite(table.prices)
    if engine.holdings and engine.as_of:
        held, levels = engine.holdings.factors.symbols, engine.holdings.history.levels.tolist()
        known = dict(zip(held, levels, strict=True))
        for i in np.flatnonzero(on_a_closed_day.any(axis=0)).tolist():
            if (symbol := table.symbols[i]) not in known:
                joining = FactorHistory(engine.portfolio.risk_factors((symbol,)))
                known[symbol] = joining.past(source, engine.as_of, 1).memory["price"][0]
            before[i] = known[symbol]
    return np.isfinite(real_prices(factors, before, table.dates, table.prices))


def _is_complete(engine: Engine, close: Close) -> bool:
    """Say whether every instrument whose market is open has its price."""
    lacking = np.isnan(close.of(close.awaited))
    if not lacking.any():
        return True
    closed = engine.portfolio.risk_factors(close.awaited).closed(as_dates([close.date]))[0]
    return not (lacking & ~closed).any()


def next_days(engine: Engine, source: PriceSource, count: int) -> tuple[DayAhead, ...]:
    """List the first `count` days after the latest close, without closing any."""
    closes = islice(days_ahead(engine, prices_ahead(engine, source), source), count)
    return tuple(DayAhead(close.date, _is_complete(engine, close)) for close in closes)


def replay(engine: Engine, source: PriceSource, limits: Limits = NO_LIMITS) -> Iterator[Day]:
    """Close days in order, until one is beyond the limits."""
    table = prices_ahead(engine, source)
    for close in days_ahead(engine, table, source):
        # Most days close whatever they lack, and a backtest should not pay to find out what.
        closes_anyway = limits.allow(close.date, is_complete=False)
        if not (closes_anyway or limits.allow(close.date, _is_complete(engine, close))):
            return
        with one_thread():
            day = engine.step(close, source)
        yield day
