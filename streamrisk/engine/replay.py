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
    """The portfolio's days after its latest close.

    They are the dates on which one of its instruments has a price, from the first date by which
    all have had one.
    """
    table = source.after(engine.symbols, engine.as_of)
    if engine.as_of is not None:
        return table
    begun = np.logical_or.accumulate(np.isfinite(table.prices), axis=0).all(axis=1)
    return PriceTable(table.dates[begun], table.symbols, table.prices[begun])


def replay(
    engine: Engine, source: PriceSource, cutoff: dt.date = dt.date.max, last: dt.date = dt.date.max
) -> Iterator[Day]:
    """Close days in order, up to `last`. One that lacks a price closes only up to `cutoff`."""
    while True:
        ahead = days_ahead(engine, source)
        engine.instruments.check(ahead)
        for date, prices in ahead.days():
            if date > last or (date > cutoff and np.isnan(prices).any()):
                return
            # One thread: sums then add up in the same order on any number of cores.
            with _thread_pools().limit(limits=1, user_api="blas"):
                day = engine.step(date, prices, source)
            yield day
            if engine.symbols != ahead.symbols:
                break
        else:
            return


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
