"""Risk factors: the quoted series from which instruments are valued, and which models move."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from streamrisk.arrays import Booleans, Dates, Floats, Integers, columns_by
from streamrisk.market.calendars import NO_HOLIDAYS, ONE_DAY, Holidays, is_open, last_known_day
from streamrisk.market.quotations import Quotation, Ratio

Splits: TypeAlias = Mapping[str, Sequence[tuple[dt.date, float]]]
"""For each symbol: the first date of the new shares, and how many replace an old one."""
Dividends: TypeAlias = Mapping[str, tuple[tuple[dt.date, float], ...]]
"""For each symbol, in date order: an ex-date, and the cash for one of that date's shares."""


class RiskFactor(NamedTuple):
    """One quoted series, with the way that it moves and the calendar of its market."""

    symbol: str
    quotation: Quotation = Ratio()
    calendar: str | None = None


class RiskFactors:
    """Some risk factors side by side. They are the last axis of every array that it takes or gives.

    A level is a quote restated in the shares that there were before any split.
    """

    def __init__(
        self,
        factors: Sequence[RiskFactor],
        splits: Splits | None = None,
        holidays: Holidays = NO_HOLIDAYS,
        dividends: Dividends | None = None,
    ) -> None:
        self._factors, self._all_splits = tuple(factors), splits or {}
        self.symbols = tuple(factor.symbol for factor in factors)
        self.quotations = [factor.quotation for factor in factors]
        self.is_absolute: Booleans = np.array([each.is_absolute for each in self.quotations], bool)
        self.is_positive: Booleans = np.array([each.is_positive for each in self.quotations], bool)
        self._largest = np.array([each.largest_change for each in self.quotations])
        self._columns_of = columns_by(self.quotations)

        self.calendars = [factor.calendar for factor in factors]
        self._holidays = holidays
        self._markets = sorted(set(filter(None, self.calendars)))
        self.calendar_of: Integers = np.array(
            [self._markets.index(name) if name else -1 for name in self.calendars], np.intp
        )
        """Each factor's column in `open_markets`, or −1 if it has no calendar."""

        self._splits = [
            (column, np.datetime64(day), ratio)
            for column, factor in enumerate(factors)
            if factor.quotation.can_split
            for day, ratio in self._all_splits.get(factor.symbol, ())
        ]
        paid = self._all_dividends = dividends or {}
        self.dividends = {i: paid[name] for i, name in enumerate(self.symbols) if name in paid}
        """Those of each column that has any."""

    def only(self, columns: Sequence[int]) -> "RiskFactors":
        """Keep some of them, whose columns ascend."""
        if len(columns) == len(self.symbols):
            return self
        kept = [self._factors[i] for i in columns]
        return RiskFactors(kept, self._all_splits, self._holidays, self._all_dividends)

    def terms(self, column: int) -> object:
        """Give all that decides how one factor's quotes are read, to compare with another's."""
        factor = self._factors[column]
        splits = tuple(self._all_splits.get(factor.symbol, ()))
        return factor, splits, self.dividends.get(column), self._holidays.get(factor.calendar or "")

    @property
    def absolute_symbols(self) -> set[str]:
        """Those whose moves are changes, and not log returns."""
        return {self.symbols[column] for column in np.flatnonzero(self.is_absolute)}

    def changes(self, previous: Floats, current: Floats) -> Floats:
        """Measure the way from some levels to the next, in a form that adds up over days."""
        with np.errstate(all="ignore"):
            changes = self._each(lambda quotation: quotation.change, previous, current)
        return np.asarray(np.minimum(np.maximum(changes, -self._largest), self._largest))

    def moves(self, changes: Floats) -> Floats:
        """Turn changes into the moves that models see."""
        return self._each(lambda quotation: quotation.move, changes)

    def moved(self, levels: Floats, moves: Floats) -> Floats:
        """Give the levels to which some moves lead, in the shape of the moves."""
        return self._each(lambda quotation: quotation.moved, levels, moves)

    def big_moves(self, levels: Floats) -> Floats:
        """Give the size of each factor's move on a large day."""
        return self._each(lambda quotation: quotation.big_move, levels)

    def _each(
        self, method: Callable[[Quotation], Callable[..., Floats]], *arrays: Floats
    ) -> Floats:
        """Call a method of each quotation on its own columns."""
        if len(self._columns_of) == 1:
            return method(self.quotations[0])(*arrays)
        found = np.empty(arrays[-1].shape)
        for quotation, columns in self._columns_of.items():
            found[..., columns] = method(quotation)(*(array[..., columns] for array in arrays))
        return found

    def shares(self, dates: Dates) -> Floats:
        """Say what one share has become by each date, through splits. Shape (days, factors)."""
        shares = np.ones((len(dates), len(self.symbols)))
        for column, first, ratio in self._splits:
            shares[dates >= first, column] *= ratio
        return shares

    def open_markets(self, dates: Dates) -> Booleans:
        """Say whether each of the factors' calendars has a session. Shape (days, calendars)."""
        found = np.empty((len(dates), len(self._markets)), bool)
        for column, calendar in enumerate(self._markets):
            found[:, column] = is_open(calendar, dates, self._holidays)
        return found

    def closed(self, dates: Dates, at_weekends: bool = False) -> Booleans:
        """Say whether each factor's market is closed. Shape (days, factors).

        One without a calendar is closed `at_weekends`, or else never.
        """
        without_a_calendar = np.is_busday(dates)[:, None] | (not at_weekends)
        markets = np.concatenate([self.open_markets(dates), without_a_calendar], axis=1)
        return ~markets[:, self.calendar_of]

    def sessions_between(self, first: dt.date, last: dt.date) -> list[dt.date]:
        """List the dates strictly between two on which a calendar had a market open."""
        if not self._markets:
            return []
        dates = np.arange(np.datetime64(first) + ONE_DAY, np.datetime64(last), ONE_DAY)
        return list(dates[self.open_markets(dates).any(axis=1)].tolist())

    def last_known_days(self) -> dict[str, dt.date]:
        """Give the last date for which each calendar knows its holidays."""
        return {calendar: last_known_day(calendar, self._holidays) for calendar in self._markets}
