"""From prices as they came to the moves that value a book and the moves that models see."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from streamrisk.arrays import Booleans, Dates, Floats
from streamrisk.market import quotes
from streamrisk.market.bad_prices import is_bad_price
from streamrisk.market.dividends import IgnoredDividend, payments
from streamrisk.market.quotes import QuoteKind, QuoteMemory, Sessions, Suspect
from streamrisk.market.risk_factors import RiskFactors

LEAD_IN = 40
"""How many earlier prices show what is usual for a factor, before a window begins."""

_LONGEST_HOLIDAY = 21


@dataclass(frozen=True, eq=False)
class Moves:
    """Some moves, and the kind of quote behind each. Arrays have shape (days, factors)."""

    dates: Dates
    realised: Floats
    """What a book is valued on: zero while a price is carried, and then the whole move."""
    whole: Floats
    """What models see: the same, with NaN wherever the quote was not a fresh one."""
    sessions: Floats
    """How many sessions each of those covers."""
    kinds: NDArray[np.int8]
    """Values of `QuoteKind`."""
    suspects: NDArray[np.int8]
    """Values of `Suspect`."""
    repeated: Booleans
    """The days on which every price is a repeat, where that cannot be chance."""
    memory: QuoteMemory
    """What is remembered after the last day."""
    ignored_dividends: Sequence[IgnoredDividend] = ()

    @cached_property
    def daily(self) -> Floats:
        """The moves, with any over several sessions scaled to one by the square root of time."""
        return np.asarray(self.whole / np.sqrt(self.sessions))

    @property
    def ordinary(self) -> Booleans:
        """The one-day returns, which can be paired with one another as they are."""
        one_day = (self.kinds == QuoteKind.MOVE.value) | (self.kinds == QuoteKind.UNCHANGED.value)
        return np.asarray(one_day & (self.suspects == Suspect.NONE.value))

    def last(self, count: int) -> "Moves":
        """Keep the last `count` days that were not repeated."""
        rows = np.flatnonzero(~self.repeated)
        rows = rows[max(len(rows) - count, 0) :]
        by_day = ("dates", "realised", "whole", "sessions", "kinds", "suspects", "repeated")
        return replace(self, **{name: getattr(self, name)[rows] for name in by_day})


def real_prices(factors: RiskFactors, before: Floats, dates: Dates, prices: Floats) -> Floats:
    """Put NaN in place of the prices that are no real ones.

    Those are a repeat on a day when the market is closed, which without a calendar is a weekend,
    and a price of zero or less where returns are ratios. `before` holds the latest earlier
    prices, of the shares before any split.
    """
    prices = np.where(is_bad_price(prices) & factors.is_positive, np.nan, prices)
    closed = factors.closed(dates, at_weekends=True)
    if not closed.any():
        return prices
    carried = _carried(before, prices * factors.shares(dates))
    return np.where(closed & (carried[1:] == carried[:-1]), np.nan, prices)


def moves(
    factors: RiskFactors, memory: QuoteMemory, dates: Dates, prices: Floats, is_book: bool = True
) -> Moves:
    """Read the moves of `prices`, shape (days, factors), onward from `memory`.

    A move is a total return: it includes any dividend, while the memory keeps the price as quoted.
    Unless the factors are a whole book, no day is taken as repeated.
    """
    prices = real_prices(factors, memory["price"], dates, prices)
    shares = factors.shares(dates)
    carried = _carried(memory["price"], prices * shares)
    previous, current = carried[:-1], carried[1:]
    realised = returns = factors.changes(previous, current)
    steps = (current - previous) / shares
    if paid := payments(factors, memory, dates, prices, carried):
        realised = factors.changes(previous, current + paid.realised)
        returns = factors.changes(previous, current + paid.modelled)
        # A price that has fallen by just its dividend is no repeat, so its step must not be zero.
        steps = np.where(returns == 0, steps, (current + paid.modelled - previous) / shares)

    days, memory = dates.astype(np.intp), memory.copy()
    seen_on = memory["seen_on"][np.isfinite(memory["price"])]
    span = (seen_on.min(initial=days[0]), days[-1]) if len(days) else (0, 0)
    reading = quotes.read_quotes(
        quotes.Quotes(days, prices, steps, returns, factors.big_moves(previous)),
        _sessions(factors, *span),
        factors.is_absolute,
        memory,
        is_book,
    )
    memory["price"] = carried[-1]
    return Moves(
        dates,
        realised=factors.moves(np.where(np.isnan(realised), 0.0, realised)),
        whole=factors.moves(reading.returns),
        sessions=reading.sessions,
        kinds=reading.kinds,
        suspects=reading.suspects,
        repeated=reading.repeated,
        memory=memory,
        ignored_dividends=paid.ignored if paid else (),
    )


def next_session(
    factors: RiskFactors, memory: QuoteMemory, today: dt.date
) -> tuple[dt.date, Booleans]:
    """Find the next date on which a book can move, and which of its markets open then."""
    number = int(np.datetime64(today).astype(np.intp))
    ahead = _sessions(factors, number, number + _LONGEST_HOLIDAY)
    day, opens = quotes.next_session(number, ahead, memory)
    return today + dt.timedelta(day - number), opens


def _sessions(factors: RiskFactors, first: int, last: int) -> Sessions:
    dates = np.arange(first, last + 1).astype("datetime64[D]")
    return Sessions(int(first), factors.open_markets(dates), factors.calendar_of)


def _carried(before: Floats, prices: Floats) -> Floats:
    """Stack `before` on each day's latest price, with shape (1 + days, factors)."""
    if len(prices) == 1:
        return np.array([before, np.where(np.isnan(prices[0]), before, prices[0])])
    stacked = np.vstack([before, prices])
    rows = np.arange(len(stacked))[:, None]
    latest = np.maximum.accumulate(np.where(np.isfinite(stacked), rows, 0), axis=0)
    return np.take_along_axis(stacked, latest, axis=0)
