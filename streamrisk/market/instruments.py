"""How each kind of quote becomes a return r, and a holding an exposure: P&L = exposure × (eʳ − 1).

kind         r                                     one unit is worth
price        ln(Pₜ / Pₜ₋₁)                         P
inverse      ln(Pₜ₋₁ / Pₜ)                         1 / P
yield        −maturity × ΔP / 100                  exp(−maturity × P / 100)
spread       ln(1 − duration × ΔP / 10,000)        1, of notional
difference   ln(1 + ΔP / BASE)                     |P|, with an exposure of BASE

A quantity is of `multiplier` such units. Cash has no quotes, and so no column here.
"""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from streamrisk.arrays import Booleans, Dates, Floats, Integers
from streamrisk.config.instruments import PLAIN_PRICE, InstrumentSettings
from streamrisk.market.calendars import NO_HOLIDAYS, ONE_DAY, Holidays, is_open, last_known_day

BASE = 2.0**24
"""So far above any daily change that r is proportional to it, and models see the difference."""

BIG_MOVE, BIG_YIELD_MOVE = 0.05, 0.15
"""A large day, when nothing else is known: as a share of the quote, and in percentage points."""

_OVERFLOW = 100.0  # a log return beyond this is a broken quote; it must not become infinite

Splits: TypeAlias = Mapping[str, Sequence[tuple[dt.date, float]]]
"""For each symbol: the first date of the new shares, and how many replace an old one."""


class Valuation(NamedTuple):
    """In the portfolio's currency, and NaN for want of a price. Each has shape (instruments,)."""

    amounts: Floats
    exposures: Floats


class Instruments:
    """The instruments of a portfolio, in the order of its columns."""

    def __init__(
        self,
        symbols: Sequence[str],
        kinds: Mapping[str, InstrumentSettings],
        splits: Splits | None = None,
        holidays: Holidays = NO_HOLIDAYS,
    ) -> None:
        """`kinds` need not list plain prices."""
        self.symbols = tuple(symbols)
        described = [kinds.get(symbol, PLAIN_PRICE) for symbol in symbols]
        self.is_price, self._is_inverse, self._is_yield, self._is_spread, self.is_difference = (
            np.array([each.kind == kind for each in described], bool)
            for kind in ("price", "inverse", "yield", "spread", "difference")
        )
        self._slopes = np.array([_slope(each) for each in described])
        self._multipliers = np.array([each.multiplier for each in described])
        self._are_all_prices = bool(self.is_price.all())
        self.is_positive = self.is_price | self._is_inverse
        self.calendars = [each.calendar for each in described]
        self._holidays, self._markets = holidays, sorted(set(filter(None, self.calendars)))
        self.calendar_of: Integers = np.array(
            [self._markets.index(name) if name else -1 for name in self.calendars], np.intp
        )
        """Each instrument's column in `open_markets`, or −1 if it has no calendar."""
        column = {symbol: index for index, symbol in enumerate(symbols)}
        self.rates: Integers = np.array([column.get(e.fx or "", -1) for e in described], np.intp)
        self._is_funded_abroad = (self.rates >= 0) & ~self._is_spread & ~self.is_difference
        self._splits = [
            (index, np.datetime64(day), ratio)
            for symbol, index in column.items()
            if self.is_price[index] or self.is_difference[index]
            for day, ratio in (splits or {}).get(symbol, ())
        ]

    def shares(self, dates: Dates) -> Floats:
        """What one share has become by each date, through splits. Shape (days, instruments)."""
        shares = np.ones((len(dates), len(self.symbols)))
        for column, first, ratio in self._splits:
            shares[dates >= first, column] *= ratio
        return shares

    def open_markets(self, dates: Dates) -> Booleans:
        """Whether each of the instruments' calendars has a session. Shape (days, calendars)."""
        found = np.empty((len(dates), len(self._markets)), bool)
        for column, calendar in enumerate(self._markets):
            found[:, column] = is_open(calendar, dates, self._holidays)
        return found

    def closed(self, dates: Dates, at_weekends: bool = False) -> Booleans:
        """Shape (days, instruments). One without a calendar is closed `at_weekends`, or never."""
        otherwise = np.is_busday(dates)[:, None] | (not at_weekends)
        return ~np.concatenate([self.open_markets(dates), otherwise], axis=1)[:, self.calendar_of]

    def sessions_between(self, first: dt.date, last: dt.date) -> list[dt.date]:
        """The dates strictly between two on which a calendar had a market open."""
        if not self._markets:
            return []
        dates = np.arange(np.datetime64(first) + ONE_DAY, np.datetime64(last), ONE_DAY)
        return list(dates[self.open_markets(dates).any(axis=1)].tolist())

    def last_known_days(self) -> dict[str, dt.date]:
        return {calendar: last_known_day(calendar, self._holidays) for calendar in self._markets}

    def additive_returns(self, previous: Floats, current: Floats) -> Floats:
        """Those that add up over days: log returns, but simple ones of spreads and differences."""
        with np.errstate(all="ignore"):
            returns = np.log(current / previous)
            if not self._are_all_prices:
                linear = self._slopes * (current - previous)
                returns = np.select([self.is_price, self._is_inverse], [returns, -returns], linear)
        return np.asarray(returns.clip(-_OVERFLOW, _OVERFLOW))

    def as_log_returns(self, additive: Floats) -> Floats:
        if self._are_all_prices:
            return additive
        is_simple = self._is_spread | self.is_difference
        return np.where(is_simple, np.log1p(np.maximum(additive, -0.999)), additive)

    def big_moves(self, prices: Floats) -> Floats:
        """The size of the return on a large day."""
        if self._are_all_prices:
            return np.full(prices.shape, BIG_MOVE)
        shifts = np.where(self._is_yield, BIG_YIELD_MOVE, BIG_MOVE * np.abs(prices))
        return np.where(self.is_positive, BIG_MOVE, np.abs(self._slopes) * shifts)

    def big_move_in_words(self, column: int) -> str:
        return f"{BIG_YIELD_MOVE:g} points" if self._is_yield[column] else f"{BIG_MOVE:.0%}"

    def of_amounts(self, amounts: Floats, prices: Floats) -> Valuation:
        if self._are_all_prices:
            return Valuation(amounts, amounts)
        with np.errstate(all="ignore"):
            leverage = np.where(self.is_difference, BASE / np.abs(prices), 1)
            return Valuation(amounts, np.where(amounts == 0, 0, amounts * leverage))

    def unit_worth(self, prices: Floats) -> Floats:
        """In each instrument's own currency, before its multiplier."""
        if self._are_all_prices:
            return prices
        with np.errstate(all="ignore"):
            return np.select(
                [self._is_inverse, self._is_yield, self._is_spread],
                [1 / prices, np.exp(self._slopes * prices), 1.0],
                np.abs(prices),
            )

    def of_one_each(self, prices: Floats) -> Valuation:
        """Of a quantity of one."""
        worth = self.unit_worth(prices)
        with np.errstate(all="ignore"):
            units = self._multipliers * np.where(self.rates >= 0, worth[self.rates], 1)
            return Valuation(units * worth, units * np.where(self.is_difference, BASE, worth))

    def of_quantities(self, quantities: Floats, prices: Floats) -> Valuation:
        with np.errstate(all="ignore"):
            both = [quantities * each for each in self.of_one_each(prices)]
        return Valuation(*(np.where(quantities == 0, 0, each) for each in both))

    def with_currencies(self, exposures: Floats) -> Floats:
        """What was paid for abroad is also a holding of that currency. A swap or future is not."""
        if not (funded := self._is_funded_abroad).any():
            return exposures
        return exposures + np.bincount(self.rates[funded], exposures[funded], len(exposures))


def _slope(instrument: InstrumentSettings) -> float:
    """The return for a change of one in the quote. Zero where returns are ratios."""
    if instrument.maturity:
        return -instrument.maturity / 100
    if instrument.duration:
        return -instrument.duration / 10_000
    return 1 / BASE if instrument.kind == "difference" else 0.0


def not_positive(symbol: str, day: dt.date, price: float) -> str:
    return (
        f"{symbol} is {price:g} on {day}, but a price must be above zero; correct it, or under "
        f'[instruments."{symbol}"] set kind = "difference" for a price that can be negative, or '
        'kind = "yield" and its maturity for a yield'
    )
