"""Feeds an engine the days that are ready to close."""

import datetime as dt
from collections.abc import Iterator

import numpy as np

from streamrisk.arrays import Booleans
from streamrisk.engine.engine import Engine
from streamrisk.engine.factor_history import FactorHistory
from streamrisk.engine.records import Day
from streamrisk.engine.threads import one_thread
from streamrisk.market.moves import real_prices
from streamrisk.market.prices import Close, PriceSource, PriceTable, as_dates


def prices_ahead(engine: Engine, source: PriceSource) -> PriceTable:
    """After the latest close, of all that the portfolio holds, will hold or watches."""
    portfolio, holdings = engine.portfolio, engine.holdings
    symbols = set(holdings.factors.symbols if holdings else ())
    for position in portfolio.positions:
        if holdings is None or position.since > holdings.position.since:
            symbols |= position.symbols
    needed = {*portfolio.series_needed(symbols), *engine.portfolio.options.watched_factors}
    return source.after(sorted(needed), engine.as_of)


def days_ahead(engine: Engine, table: PriceTable, source: PriceSource) -> Iterator[Close]:
    """The portfolio's days among the prices ahead.

    They are the dates on which one of its instruments has a price, counting those of a position
    that starts that day. With a position in the settings, they begin once all of it has had one.
    A repeat on a day when the market is closed is no price.
    """
    if not len(table):
        return
    portfolio, holdings, factors = (
        engine.portfolio,
        engine.holdings,
        engine.portfolio.options.watched_factors,
    )
    position, held = (holdings.position, holdings.factors.symbols) if holdings else (None, ())
    columns = {symbol: index for index, symbol in enumerate(table.symbols)}
    quoted, start = _real_quotes(engine, table, source), 0
    if holdings is None and (opening := portfolio.new_position(None, dt.date.min)):
        had = quoted[:, [columns[symbol] for symbol in portfolio.series_needed(opening.symbols)]]
        start = int(had.argmax(axis=0).max(initial=0)) if had.any(axis=0).all() else len(table)
    for row in range(start, len(table)):
        date = table.dates[row].item()
        new = portfolio.new_position(position, date)
        coming = portfolio.series_needed(new.symbols) if new else ()
        if any(quoted[row, columns[symbol]] for symbol in (*held, *coming)):
            yield Close(date, table.prices[row], columns, (*held, *coming, *factors))
            position, held = new or position, coming or held


def _real_quotes(engine: Engine, table: PriceTable, source: PriceSource) -> Booleans:
    """Where the prices ahead are more than padding. Shape (days, symbols)."""
    factors = engine.portfolio.risk_factors(table.symbols)
    before = np.full(len(table.symbols), np.nan)
    on_a_closed_day = factors.closed(table.dates, at_weekends=True) & np.isfinite(table.prices)
    if engine.holdings and engine.as_of:
        known = dict(
            zip(
                engine.holdings.factors.symbols,
                engine.holdings.history.levels.tolist(),
                strict=True,
            )
        )
        for i in np.flatnonzero(on_a_closed_day.any(axis=0)).tolist():
            if (symbol := table.symbols[i]) not in known:
                joining = FactorHistory(engine.portfolio.risk_factors((symbol,)))
                known[symbol] = joining.past(source, engine.as_of, 1).memory["price"][0]
            before[i] = known[symbol]
    return np.isfinite(real_prices(factors, before, table.dates, table.prices))


def is_complete(engine: Engine, close: Close) -> bool:
    """Whether every instrument whose market is open has its price."""
    lacking = np.isnan(close.of(close.awaited))
    if not lacking.any():
        return True
    closed = engine.portfolio.risk_factors(close.awaited).closed(as_dates([close.date]))[0]
    return not (lacking & ~closed).any()


def replay(
    engine: Engine, source: PriceSource, cutoff: dt.date = dt.date.max, last: dt.date = dt.date.max
) -> Iterator[Day]:
    """Close days in order, up to `last`. One that lacks a price closes only up to `cutoff`."""
    table = prices_ahead(engine, source)
    for close in days_ahead(engine, table, source):
        if close.date > last or (close.date > cutoff and not is_complete(engine, close)):
            return
        with one_thread():
            day = engine.step(close, source)
        yield day
