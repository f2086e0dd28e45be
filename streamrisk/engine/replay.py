"""Feeds an engine the days that are ready to close."""

import datetime as dt
from collections.abc import Iterator

import numpy as np

from streamrisk.engine.engine import Engine
from streamrisk.engine.records import Day
from streamrisk.engine.threads import one_thread
from streamrisk.market.instruments import Instruments
from streamrisk.market.prices import PriceSource, PriceTable


def days_ahead(engine: Engine, source: PriceSource) -> PriceTable:
    """The portfolio's days after its latest close, with the prices that its step takes.

    They are the dates on which one of its instruments has a price, from the first date by which
    all have had one. A later position's instruments count from its date, so that it can take
    over from one whose prices have stopped.
    """
    since = dict.fromkeys(engine.symbols, dt.date.min)
    for position in engine.positions_ahead:
        since |= {symbol: position.since for symbol in position.symbols if symbol not in since}
    columns = (*engine.symbols, *engine.factors.symbols)
    since = dict.fromkeys(engine.factors.symbols, dt.date.max) | since  # factors make no day
    table = source.after(sorted(since), engine.as_of)
    starts = np.array([since[symbol] for symbol in table.symbols], "datetime64[D]")
    days = (np.isfinite(table.prices) & (table.dates[:, None] >= starts)).any(axis=1)
    prices = table.prices[:, np.searchsorted(table.symbols, columns)]
    if engine.as_of is None:
        held = np.isfinite(prices[:, : len(engine.symbols)])
        days &= np.logical_or.accumulate(held, axis=0).all(axis=1)
    return PriceTable(table.dates[days], columns, prices[days])


def replay(
    engine: Engine, source: PriceSource, cutoff: dt.date = dt.date.max, last: dt.date = dt.date.max
) -> Iterator[Day]:
    """Close days in order, up to `last`. One that lacks a price closes only up to `cutoff`."""
    while True:
        ahead, trades = days_ahead(engine, source), len(engine.positions_ahead)
        Instruments(ahead.symbols, engine.portfolio.recipe.instruments).check(ahead)
        for date, prices in ahead.days():
            if date > last or (date > cutoff and np.isnan(prices).any()):
                return
            with one_thread():
                day = engine.step(date, prices, source)
            yield day
            if len(engine.positions_ahead) != trades:
                break
        else:
            return
