"""A table of daily prices, and the questions that the engine asks of one."""

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from streamrisk.arrays import Dates, Floats

Quote: TypeAlias = tuple[str, dt.date, float]
"""Symbol, date and price."""

EARLIEST_DATE = dt.date(1800, 1, 1)
"""Anything before it is a mistyped year, or a placeholder such as 0001-01-01."""

_EPOCH = dt.date(1970, 1, 1).toordinal()


def as_dates(days: Sequence[dt.date]) -> Dates:
    """Convert dates to an array, many times faster than NumPy does it."""
    return np.array([day.toordinal() - _EPOCH for day in days], np.int64).view("datetime64[D]")


class Close(NamedTuple):
    """One date's prices, as `Engine.step` takes them."""

    date: dt.date
    prices: Floats
    columns: Mapping[str, int]
    awaited: tuple[str, ...]
    """The symbols that the day is not complete without."""

    def of(self, symbols: Sequence[str]) -> Floats:
        return self.prices[[self.columns[symbol] for symbol in symbols]]


@dataclass(frozen=True, eq=False)
class PriceTable:
    """Daily prices in memory, with a column for each symbol. It is a `PriceSource`."""

    dates: Dates
    """Shape (days,), ascending."""
    symbols: tuple[str, ...]
    prices: Floats
    """Shape (days, symbols). NaN is a missing price."""

    @classmethod
    def from_quotes(
        cls, quotes: Iterable[Quote], symbols: Sequence[str] | None = None
    ) -> "PriceTable":
        """Arrange quotes, given in any order. Symbols default to those quoted, as first seen."""
        listed = list(quotes)
        if symbols is None:
            symbols = list(dict.fromkeys(quote[0] for quote in listed))
        column = {symbol: index for index, symbol in enumerate(symbols)}
        days, rows = np.unique(as_dates([quote[1] for quote in listed]), return_inverse=True)
        prices = np.full((len(days), len(symbols)), np.nan)
        prices[rows, [column[quote[0]] for quote in listed]] = [quote[2] for quote in listed]
        return cls(days, tuple(symbols), prices)

    def __len__(self) -> int:
        return len(self.dates)

    @property
    def size(self) -> int:
        """The number of prices."""
        return int(np.isfinite(self.prices).sum())

    def days(self) -> Iterator[tuple[dt.date, Floats]]:
        return zip(self.dates.tolist(), self.prices, strict=True)

    def quotes(self) -> Iterator[Quote]:
        for day, row in self.days():
            for symbol, price in zip(self.symbols, row.tolist(), strict=True):
                if price == price:
                    yield symbol, day, price

    def after(self, symbols: Sequence[str], day: dt.date | None) -> "PriceTable":
        return self._part(symbols, 0 if day is None else self._count_until(day), len(self))

    def until(self, symbols: Sequence[str], day: dt.date, count: int) -> "PriceTable":
        stop, span = self._count_until(day), count
        while True:
            part = self._part(symbols, max(0, stop - span), stop)
            if span >= stop or np.isfinite(part.prices).sum(axis=0).min() >= count:
                return part
            span += span // 4 + 1

    def latest(self, count: int) -> "PriceTable":
        """Keep just each symbol's last `count` prices, however much more a source has given."""
        quoted = np.isfinite(self.prices)
        kept = quoted & (np.cumsum(quoted[::-1], axis=0)[::-1] <= count)
        rows = kept.any(axis=1)
        return PriceTable(self.dates[rows], self.symbols, np.where(kept, self.prices, np.nan)[rows])

    def _count_until(self, day: dt.date) -> int:
        return int(np.searchsorted(self.dates, np.datetime64(day), side="right"))

    def _part(self, symbols: Sequence[str], start: int, stop: int) -> "PriceTable":
        column = {symbol: index for index, symbol in enumerate(self.symbols)}
        rows = self.prices[start:stop]
        if not all(symbol in column for symbol in symbols):  # such as a proxy; it has no prices
            rows = np.column_stack([rows, np.full(len(rows), np.nan)])
        prices = rows[:, [column.get(symbol, -1) for symbol in symbols]]
        quoted = np.isfinite(prices).any(axis=1)
        return PriceTable(
            self.dates[start:stop][quoted], tuple(symbols), np.ascontiguousarray(prices[quoted])
        )


class PriceSource(Protocol):
    """Prices in memory or in the store. Answers hold the dates on which a symbol has a price."""

    def after(self, symbols: Sequence[str], day: dt.date | None) -> PriceTable:
        """Give every price later than `day`."""

    def until(self, symbols: Sequence[str], day: dt.date, count: int) -> PriceTable:
        """Give at least each symbol's last `count` prices up to and including `day`."""
