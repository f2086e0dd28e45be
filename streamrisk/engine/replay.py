"""Feeds an engine the days that are ready to close."""

import datetime as dt
from collections.abc import Iterator
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from streamrisk.engine.engine import Engine
from streamrisk.engine.records import Day
from streamrisk.market.prices import PriceSource, PriceTable


def days_ahead(engine: Engine, source: PriceSource) -> PriceTable:
    """The portfolio's days after its latest close, with the prices of what it now holds.

    They are the dates on which one of its instruments has a price, from the first date by which
    all have had one. A later position's instruments count from its date, so that it can take
    over from one whose prices have stopped.
    """
    since = dict.fromkeys(engine.symbols, dt.date.min)
    for position in engine.positions_ahead:
        since |= {symbol: position.since for symbol in position.symbols if symbol not in since}
    table = source.after(list(since), engine.as_of)
    quoted, held = np.isfinite(table.prices), slice(len(engine.symbols))
    counts = quoted & (table.dates[:, None] >= np.array(list(since.values()), "datetime64[D]"))
    days = counts.any(axis=1)
    if engine.as_of is None:
        days &= np.logical_or.accumulate(quoted[:, held], axis=0).all(axis=1)
    return PriceTable(table.dates[days], engine.symbols, table.prices[days, held])


def replay(
    engine: Engine, source: PriceSource, cutoff: dt.date = dt.date.max, last: dt.date = dt.date.max
) -> Iterator[Day]:
    """Close days in order, up to `last`. One that lacks a price closes only up to `cutoff`."""
    while True:
        ahead, trades = days_ahead(engine, source), len(engine.positions_ahead)
        engine.instruments.check(ahead)
        for date, prices in ahead.days():
            if date > last or (date > cutoff and np.isnan(prices).any()):
                return
            # One thread: sums then add up in the same order on any number of cores.
            with _thread_pools().limit(limits=1, user_api="blas"):
                day = engine.step(date, prices, source)
            yield day
            if len(engine.positions_ahead) != trades:
                break
        else:
            return


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
