"""Keeps each symbol's prices in memory, so that all the portfolios of a process read them once."""

import datetime as dt
from collections import OrderedDict, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Subquery, bindparam, func, select, union_all

from streamrisk.arrays import Floats, Integers
from streamrisk.market.prices import PriceTable
from streamrisk.store.database import Database
from streamrisk.store.tables import quotes, replaced_quotes

MOST_PRICES = 6_000_000
"""About 100 MB. Beyond it, the symbols that were asked for longest ago are forgotten."""

_EPOCH = dt.date(1970, 1, 1).toordinal()
_START = dt.date.min.toordinal()
_SYMBOLS_AT_ONCE = 1000
_OVERHEAD = 32  # what a symbol costs beside its prices, in prices

_NEW, _OLD, _BATCH = quotes.c, replaced_quotes.c, bindparam("batch", type_=quotes.c.batch.type)


def quotes_as_of(batch: int | ColumnElement[int]) -> Subquery:
    """Select the quotes that were current after a batch."""
    current = select(_NEW.symbol, _NEW.date, _NEW.price, _NEW.batch).where(_NEW.batch <= batch)
    replaced = select(_OLD.symbol, _OLD.date, _OLD.price, _OLD.batch)
    replaced = replaced.where(_OLD.batch <= batch, _OLD.replaced_in > batch)
    return union_all(current, replaced).subquery()


_Q = quotes_as_of(_BATCH).c
_IS_WANTED = _Q.symbol.in_(bindparam("symbols", expanding=True))
_LATER = select(_Q.symbol, _Q.date, _Q.price).where(_IS_WANTED, _Q.date > bindparam("day"))
_BETWEEN = _LATER.where(_Q.date <= bindparam("until"))
_EARLIER = (
    select(_Q.date, _Q.price)
    .where(_Q.symbol == bindparam("symbol"), _Q.date <= bindparam("day"))
    .order_by(_Q.date.desc())
    .limit(bindparam("count"))
)
_QUOTED_ON = select(_Q.symbol).where(_IS_WANTED, _Q.date == bindparam("day"))
_LAST_CHANGES = select(
    select(func.max(_NEW.batch)).where(_NEW.batch <= _BATCH).scalar_subquery(),
    select(func.max(_OLD.replaced_in)).where(_OLD.replaced_in <= _BATCH).scalar_subquery(),
    # Adding 0 keeps the planner to the index of `replaced_in`.
    select(func.max(_OLD.batch + 0))
    .where(_OLD.replaced_in > _BATCH, _OLD.batch + 0 <= _BATCH)
    .scalar_subquery(),
)


class _Series(NamedTuple):
    """All of one symbol's prices after some day. Days are ordinals, as `date.toordinal` gives."""

    after: int
    days: Integers
    prices: Floats

    @classmethod
    def of(cls, after: int, rows: Iterable[tuple[dt.date, float]]) -> "_Series":
        in_order = sorted(rows)
        days = np.array([day.toordinal() for day, _ in in_order], np.intp)
        return cls(after, days, np.array([price for _, price in in_order], np.float64))

    def then(self, later: "_Series") -> "_Series":
        days, prices = (self.days, later.days), (self.prices, later.prices)
        return _Series(self.after, np.concatenate(days), np.concatenate(prices))

    def count_until(self, day: int) -> int:
        return int(self.days.searchsorted(day, "right"))


class PriceCache:
    """The prices as of one batch, which it reads from the store when they are first asked for.

    It is a `PriceSource`, for one thread. The cache of a later batch can `inherit` from it.
    """

    def __init__(self, database: Database, batch: int) -> None:
        self.batch, self._database = batch, database
        self._series: OrderedDict[str, _Series] = OrderedDict()
        """The symbol that was asked for last comes last."""
        self._size = 0
        self._last_answer: tuple[int, PriceTable] | None = None
        """The latest day and result of `after`. A close asks the same thing more than once."""
        self._last_change = self._read_last_change(batch)

    def after(self, symbols: Sequence[str], day: dt.date | None) -> PriceTable:
        """Give the prices of some symbols that are later than a day, or all of them."""
        since = day.toordinal() if day else _START
        match self._last_answer:
            case (asked, table) if asked == since and table.symbols == tuple(symbols):
                return table
        parts = []
        for series in self._covering(symbols, since):
            start = series.count_until(since)
            parts.append((series.days[start:], series.prices[start:]))
        self._forget_beyond_the_limit(kept=len(symbols))
        self._last_answer = since, _table(symbols, parts)
        return self._last_answer[1]

    def until(self, symbols: Sequence[str], day: dt.date, count: int) -> PriceTable:
        """Give each symbol's last `count` prices up to a day."""
        last, parts = day.toordinal(), []
        for symbol, series in zip(symbols, self._covering(symbols, last), strict=True):
            stop = series.count_until(last)
            if stop < count and series.after > _START:
                series = self._read_earlier(symbol, count - stop)
                stop = series.count_until(last)
            start = max(stop - count, 0)
            parts.append((series.days[start:stop], series.prices[start:stop]))
        self._forget_beyond_the_limit(kept=len(symbols))
        return _table(symbols, parts)

    def inherit(self, earlier: "PriceCache", changed: Mapping[str, dt.date]) -> None:
        """Take over what still holds of the cache of an earlier batch, or of the same one.

        `changed` has the earliest date of each symbol on which a price has come or gone since.
        """
        # Batch numbers are never used twice. So if the store still has the last change that the
        # earlier cache saw, it has not been restored from a backup that lacks any.
        if self._read_last_change(earlier.batch) != earlier._last_change:
            return
        cached = dict(earlier._series)
        pruned, to_extend = self._pruned(cached), defaultdict(list)
        for symbol, series in cached.items():
            last_day = series.days[-1] if len(series.days) else series.after
            first_changed = changed.get(symbol, dt.date.max).toordinal()
            if first_changed > last_day and symbol not in pruned:
                self._keep(symbol, series)
                if symbol in changed:
                    to_extend[first_changed - 1].append(symbol)
        for day, symbols in to_extend.items():
            for symbol, later in self._read_after(symbols, day).items():
                self._keep(symbol, self._series[symbol].then(later))
        self._forget_beyond_the_limit(kept=0)

    def _read_last_change(self, batch: int) -> int:
        """Give the latest batch, up to this one, in which a price came or went."""
        (found,) = self._fetch(_LAST_CHANGES, batch=batch)
        return max(each or 0 for each in found)

    def _pruned(self, cached: Mapping[str, _Series]) -> set[str]:
        """Name the symbols whose first cached price is gone. Pruning takes the earliest first."""
        by_first_day = defaultdict(list)
        for symbol, series in cached.items():
            if len(series.days):
                by_first_day[int(series.days[0])].append(symbol)
        gone: set[str] = set()
        for day, symbols in by_first_day.items():
            rows = self._fetch_for(symbols, _QUOTED_ON, day=dt.date.fromordinal(day))
            gone |= set(symbols).difference(symbol for (symbol,) in rows)
        return gone

    def _covering(self, symbols: Sequence[str], day: int) -> list[_Series]:
        """Give for each symbol a series that has all its prices after a day."""
        lacking: dict[int | None, set[str]] = defaultdict(set)
        for symbol in symbols:
            if (series := self._series.get(symbol)) is None:
                lacking[None].add(symbol)
                continue
            self._series.move_to_end(symbol)
            if series.after > day:
                lacking[series.after].add(symbol)
        for until, some in lacking.items():
            for symbol, series in self._read_after(some, day, until).items():
                self._keep(symbol, series if until is None else series.then(self._series[symbol]))
        return [self._series[symbol] for symbol in symbols]

    def _read_after(
        self, symbols: Collection[str], day: int, until: int | None = None
    ) -> dict[str, _Series]:
        span = {"day": dt.date.fromordinal(day)}
        if until is not None:
            span["until"] = dt.date.fromordinal(until)
        found: dict[str, list[tuple[dt.date, float]]] = {symbol: [] for symbol in symbols}
        query = _LATER if until is None else _BETWEEN
        for symbol, date, price in self._fetch_for(sorted(symbols), query, **span):
            found[symbol].append((date, price))
        return {symbol: _Series.of(day, rows) for symbol, rows in found.items()}

    def _read_earlier(self, symbol: str, count: int) -> _Series:
        """Put `count` more prices before those that a symbol has here, or all that are left."""
        known = self._series[symbol]
        day = dt.date.fromordinal(known.after)
        rows = self._fetch(_EARLIER, batch=self.batch, symbol=symbol, day=day, count=count)
        after = _START if len(rows) < count else rows[-1].date.toordinal() - 1
        series = _Series.of(after, map(tuple, rows)).then(known)
        self._keep(symbol, series)
        return series

    def _keep(self, symbol: str, series: _Series) -> None:
        replaced = self._series.get(symbol)
        self._size += len(series.days) + (_OVERHEAD if replaced is None else -len(replaced.days))
        self._series[symbol] = series

    def _forget_beyond_the_limit(self, kept: int) -> None:
        """Spare the `kept` latest symbols, since a replay would only read them again at once."""
        while self._size > MOST_PRICES and len(self._series) > kept:
            _, series = self._series.popitem(last=False)
            self._size -= len(series.days) + _OVERHEAD

    def _fetch_for(self, symbols: Sequence[str], query: Any, **parameters: object) -> list[Any]:
        rows = []
        for start in range(0, len(symbols), _SYMBOLS_AT_ONCE):
            some = symbols[start : start + _SYMBOLS_AT_ONCE]
            rows += self._fetch(query, batch=self.batch, symbols=some, **parameters)
        return rows

    def _fetch(self, query: Any, **parameters: object) -> list[Any]:
        with self._database.read() as connection:
            return list(connection.execute(query, parameters).all())


def _table(symbols: Sequence[str], parts: Sequence[tuple[Integers, Floats]]) -> PriceTable:
    """Set each symbol's days and prices side by side, in arrays of their own."""
    if not parts:
        return PriceTable.from_quotes((), symbols)
    days = parts[0][0]
    first = days.tobytes()
    if all(its_days.tobytes() == first for its_days, _ in parts):
        prices = np.ascontiguousarray(np.array([its_prices for _, its_prices in parts]).T)
    else:
        days = np.unique(np.concatenate([its_days for its_days, _ in parts]))
        prices = np.full((len(days), len(parts)), np.nan)
        for column, (its_days, its_prices) in enumerate(parts):
            prices[days.searchsorted(its_days), column] = its_prices
    return PriceTable((days - _EPOCH).view("datetime64[D]"), tuple(symbols), prices)
