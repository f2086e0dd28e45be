"""Today's book on every day of the stored history, from which its worst days are found."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamrisk.amounts import written
from streamrisk.analysis.stress.history import History, date_of, day_of, from_simple
from streamrisk.analysis.stress.records import Origin, StressRecord
from streamrisk.analysis.stress.scenario import (
    LEFT_OUT,
    FactorMove,
    NoFigureError,
    Scenario,
    closed_note,
    listed,
    some_jumps,
)
from streamrisk.analysis.stress.stressed_book import StressedBook
from streamrisk.arrays import Booleans, Floats, Integers
from streamrisk.config.stress import WORST_DAYS
from streamrisk.errors import some_of
from streamrisk.market.quotations import simple_moves
from streamrisk.market.quotes import WEEK
from streamrisk.pricing.linear_book import LinearBook

_BROKEN_HEDGE = 1.5
"""If leaving out some factors makes a book's deviation this many times as large, they hedge it."""
_VALUES_AT_ONCE = 2**18  # days times lines


class _Daily(NamedTuple):
    """One factor's moves, with an entry for every date from the start of the search."""

    simple: Floats
    has_moved: Booleans
    """The dates on which it, or what stands in for it, has a fresh price."""
    is_lacking: Booleans | None = None
    """The dates on which it lacks history, and nothing stands in. None if there are none."""
    proxied: tuple[tuple[str, Booleans], ...] = ()
    """Each series that stands in for it, with the dates on which it does."""

    def lacks(self, date: int) -> bool:
        return self.is_lacking is not None and bool(self.is_lacking[date])

    def proxy_on(self, date: int) -> str | None:
        return next((name for name, dates in self.proxied if dates[date]), None)

    def is_closed(self, date: int) -> bool:
        return not (self.has_moved[date] or self.lacks(date))


class Coverage(NamedTuple):
    """The columns of a record that say how complete the history behind its figure is."""

    proxied: str | None
    left_out: str | None
    detail: str | None


class PastDays:
    """What a book would make if the moves of each past day came again, at today's levels.

    A day is a date on which any of its factors moved. A factor on holiday stands still, and
    catches up on its next day, as in the book's own P&L.
    """

    def __init__(self, stressed: StressedBook) -> None:
        self._stressed = stressed
        self._start = _first_day(stressed)
        self._daily = {
            symbol: _filled(symbol, self._start, stressed) for symbol in stressed.symbols
        }
        self._lacking = {
            symbol: each.is_lacking
            for symbol, each in self._daily.items()
            if each.is_lacking is not None
        }
        is_a_day = np.zeros(stressed.today + 1 - self._start, bool)
        for each in self._daily.values():
            is_a_day |= each.has_moved
        is_a_day[:1] = False  # the first prices are no moves
        self._every_day: Integers = np.flatnonzero(is_a_day)
        self._notes: list[str] = []
        self._dates = self._without_broken_hedges(self._every_day)
        """The place of each day that is searched, among the dates from the start."""
        self._incomplete = [
            symbol for symbol, mask in self._lacking.items() if mask[self._dates].sum() >= WEEK
        ]
        linear = stressed.book.linear
        self.pnl: Floats = self._linear_pnl(linear) if linear else self._full_pnl()
        """On each day that is searched, in order."""
        self._note_prices_taken_back()
        self._notes += filter(None, [stressed.unpriced_proxies(stressed.with_a_proxy)])
        self._jumps = list(self._jumps_searched())
        self._skipped = self._gaps_of_the_whole_book()

    def day(self, index: int) -> int:
        """Give one of the days that are searched, in days since 1970."""
        return self._start + int(self._dates[index])

    def worst_days(self) -> Iterator[tuple[int, StressRecord]]:
        """Give the index and the record of each of the worst days, the worst first."""
        for name, index in zip(WORST_DAYS, self._worst(), strict=False):
            date = self._dates[index]
            place = int(self._every_day.searchsorted(date))
            before = self._start + (int(self._every_day[place - 1]) if place else 0)
            closed = [symbol for symbol, each in self._daily.items() if each.is_closed(date)]
            yield (
                index,
                StressRecord(
                    self._stressed.as_of,
                    name,
                    float(self.pnl[index]) + 0.0,
                    "worst_day",
                    date_of(before),
                    date_of(self.day(index)),
                    *self.coverage(slice(index, index + 1), closed_note(closed)),
                ),
            )

    def _worst(self) -> list[int]:
        count = min(len(WORST_DAYS), len(self.pnl))
        if not count:
            return []
        candidates = np.flatnonzero(self.pnl <= np.partition(self.pnl, count - 1)[count - 1])
        return list(candidates[np.argsort(self.pnl[candidates], kind="stable")][:count].tolist())

    def scenario(self, index: int, record: StressRecord) -> Scenario:
        """Give one of the worst days in full, with its moves and its P&L by line."""
        scenario = Scenario(record.scenario, record.kind, record.from_date, record.to_date)
        scenario.notes += filter(None, [record.detail])
        date, stressed = self._dates[index], self._stressed
        moves = self._moves(self._dates[index : index + 1])[0].tolist()
        for symbol, each in self._daily.items():
            move = moves[stressed.columns[symbol]]
            if each.lacks(date):
                scenario.moves[symbol] = LEFT_OUT
            elif proxy := each.proxy_on(date):
                scenario.moves[symbol] = FactorMove(move, "proxied", proxy)
            else:
                origin: Origin = "closed" if each.is_closed(date) else "observed"
                scenario.moves[symbol] = FactorMove(move, origin)
        scenario.value(stressed)
        return scenario

    def coverage(self, days: slice | None, note: str | None = None) -> Coverage:
        """Name what is proxied, left out or in doubt on some days, and what the search lacked.

        `days` is None for a record that has no figure, and so speaks of them all.
        """
        dates = self._dates[days] if days else self._dates
        proxied = [
            symbol
            for symbol, each in self._daily.items()
            for _, mask in each.proxied
            if mask[dates].any()
        ]
        left_out = [symbol for symbol, mask in self._lacking.items() if mask[dates].any()]
        notes = [*filter(None, [note]), *self._notes]
        if days and self._jumps:
            notes[:0] = some_jumps(text for date, text in self._jumps if date in dates)
        if elsewhere := [symbol for symbol in self._incomplete if symbol not in left_out]:
            notes.append(
                f"other days were searched without {some_of(elsewhere)}, for lack of history"
            )
        if self._skipped:
            notes.append(self._note_of_gaps(dates))
        if days:
            notes.append(self._since)
        return Coverage(
            listed(proxied), listed([*left_out, *self._stressed.unvalued]), "; ".join(notes) or None
        )

    @cached_property
    def _since(self) -> str:
        return f"history was searched from {date_of(self.day(0))}"

    def _jumps_searched(self) -> Iterator[tuple[int, str]]:
        """Give the place and the note of each doubtful jump that is some factor's move."""
        stressed = self._stressed
        for symbol, each in self._daily.items():
            for series in (symbol, *dict(each.proxied)):
                for jump in stressed.history(series).jumps:
                    date = (day := day_of(jump.date)) - self._start
                    if not each.lacks(date) and (each.proxy_on(date) or symbol) == series:
                        yield from ((date, it) for it in stressed.jump_notes(series, day - 1, day))

    def _gaps_of_the_whole_book(self) -> list[tuple[int, int]]:
        """Find the first and last place of each stretch in which every factor lacks history."""
        if len(self._lacking) < len(self._daily) or not self._lacking:
            return []
        all_lack = np.logical_and.reduce(list(self._lacking.values()))
        edges = np.flatnonzero(np.diff(all_lack, prepend=False, append=False)).reshape(-1, 2)
        return [(first, end - 1) for first, end in edges.tolist() if first and end - first >= WEEK]

    def _note_of_gaps(self, dates: Integers) -> str:
        """Name the gaps among some days first, and otherwise the longest."""

        def order(gap: tuple[int, int]) -> tuple[bool, int]:
            return not (len(dates) and dates[0] < gap[0] < dates[-1]), gap[0] - gap[1]

        gaps = (
            f"{date_of(self._start + first)} to {date_of(self._start + last)}"
            for first, last in sorted(self._skipped, key=order)
        )
        return (
            f"the search skips {some_of(gaps, 3)}, for lack of prices of {some_of(self._lacking)}"
        )

    def _without_broken_hedges(self, dates: Integers) -> Integers:
        """Pass over the days on which one leg of a hedge lacks history, and the other has it.

        Their P&L would be that of a book which nobody holds. The last year shows what hedges what.
        """
        if not self._lacking:
            return dates
        stressed, history = self._stressed, self._stressed.held.history
        columns = [stressed.columns[symbol] for symbol in self._lacking]
        is_lacking = np.array([mask[dates] for mask in self._lacking.values()])
        is_new = np.ones(len(dates), bool)
        is_new[1:] = (is_lacking[:, 1:] != is_lacking[:, :-1]).any(axis=0)
        patterns = is_lacking[:, is_new].astype(np.float64)  # one for each stretch of days

        by_factor = history.filled * stressed.book.sensitivities
        whole = by_factor.sum(axis=1, keepdims=True)
        rest = whole - by_factor[:, columns] @ patterns
        is_seen = history.observed[:, columns] @ patterns > 0
        squares_of_rest, squares = ((each**2 * is_seen).sum(axis=0) for each in (rest, whole))
        is_broken = squares_of_rest > _BROKEN_HEDGE**2 * squares
        is_passed_over: Booleans = is_broken[np.cumsum(is_new) - 1]
        if is_passed_over.any():
            lacks = np.asarray(is_lacking[:, is_passed_over].any(axis=1))
            legs = [symbol for symbol, does in zip(self._lacking, lacks, strict=True) if does]
            self._notes.append(
                f"{is_passed_over.sum():,} of {len(dates):,} days were passed over, "
                f"on which a hedge lacks the history of {some_of(legs)}"
            )
        return dates[~is_passed_over]

    def _note_prices_taken_back(self) -> None:
        """Name each jump that is left out as a bad tick, and would have made one of the worst days.

        It may have been real, as when oil fell below zero for a day.
        """
        stressed = self._stressed
        ticks = [
            (symbol, day, simple)
            for symbol in stressed.symbols
            for day, simple in stressed.history(symbol).taken_back.items()
        ]
        if not (ticks and len(self.pnl)):
            return
        moves = self._moves(np.array([day - self._start for _, day, _ in ticks]))
        for row, (symbol, _, simple) in zip(moves, ticks, strict=True):
            column = stressed.columns[symbol]
            row[column] = from_simple(np.array(simple), stressed.factors.is_absolute[column])
        pnl, least_bad = stressed.book.pnl(moves).sum(axis=1), self._worst()[-1]
        if found := [
            f"{ticks[k][0]} of {date_of(ticks[k][1])} (P&L {written(pnl[k])})"
            for k in np.argsort(pnl, kind="stable")
            if -np.inf < pnl[k] < self.pnl[least_bad]
        ]:
            self._notes.append(
                f"a price that a later one took back is left out: {some_of(found, 3)}"
            )

    def _linear_pnl(self, book: LinearBook) -> Floats:
        """Do as `LinearBook.pnl` does, a factor at a time and without the lines."""
        stressed, length = self._stressed, self._stressed.today + 1 - self._start
        by_rate: dict[int, Floats] = {}
        for symbol, each in self._daily.items():
            column = stressed.columns[symbol]
            rate = -1 if book.rates is None else int(book.rates[column])
            if rate not in by_rate:
                by_rate[rate] = np.zeros(length)
            by_rate[rate] += book.sensitivities[column] * each.simple
        total = by_rate.pop(-1, np.zeros(length))
        for rate, abroad in by_rate.items():
            total += abroad * (1 + self._daily[stressed.factors.symbols[rate]].simple)
        return total[self._dates]

    def _full_pnl(self) -> Floats:
        book, pnl = self._stressed.book, np.empty(len(self._dates))
        size = max(_VALUES_AT_ONCE // len(book.symbols), 1)
        for start in range(0, len(pnl), size):
            block = slice(start, start + size)
            pnl[block] = book.pnl(self._moves(self._dates[block])).sum(axis=1)
        if not np.isfinite(pnl).all():
            date = date_of(self.day(int(np.argmin(np.isfinite(pnl)))))
            raise NoFigureError(f"the book has no value after the moves of {date}")
        return pnl

    def _moves(self, dates: Integers) -> Floats:
        """Give the moves on some dates, with shape (those dates, factors)."""
        stressed = self._stressed
        simple = np.zeros((len(dates), len(stressed.columns)))
        for symbol, each in self._daily.items():
            simple[:, stressed.columns[symbol]] = each.simple[dates]
        return from_simple(simple, stressed.factors.is_absolute)


def _first_day(stressed: StressedBook) -> int:
    """Find the first price of any risk factor, or of any series that may stand in for one."""
    proxies = [proxy for symbol in stressed.with_a_proxy for proxy, _ in stressed.proxies(symbol)]
    days = (stressed.history(symbol).first_day for symbol in (*stressed.symbols, *proxies))
    return min(days, default=stressed.today + 1)


def _filled(symbol: str, start: int, stressed: StressedBook) -> _Daily:
    """Give a factor's own moves, with its proxies' on the dates on which it lacks history."""
    history = stressed.history(symbol)
    if history.first_day == start and not history.gaps:
        return _Daily(history.simple, history.is_fresh)
    simple, has_moved, is_lacking = _from(start, history)
    proxied = []
    for proxy, scale in stressed.proxies(symbol):
        of_proxy = stressed.history(proxy)
        its_simple, it_has_moved, it_is_lacking = _from(start, of_proxy)
        stands_in = is_lacking & ~it_is_lacking
        moves = scale * from_simple(its_simple[stands_in, None], of_proxy.factor.is_absolute)
        simple[stands_in] = simple_moves(moves, history.factor.is_absolute)[:, 0]
        has_moved[stands_in], is_lacking[stands_in] = it_has_moved[stands_in], False
        proxied.append((proxy, stands_in))
    return _Daily(simple, has_moved, is_lacking if is_lacking[1:].any() else None, tuple(proxied))


def _from(start: int, history: History) -> tuple[Floats, Booleans, Booleans]:
    """Give a factor's moves, the dates of them, and the dates on which it lacks history.

    The move that ends a long gap is not one day's, so it counts as lacking too.
    """
    length, before = history.last_day + 1 - start, history.first_day - start
    simple, has_moved, is_lacking = np.zeros(length), np.zeros(length, bool), np.zeros(length, bool)
    simple[before:], has_moved[before:] = history.simple, history.is_fresh
    for after, until in ((start - 1, history.first_day), *history.gaps):
        gap = slice(after + 1 - start, until + 1 - start)
        simple[gap], has_moved[gap], is_lacking[gap] = 0.0, False, True
    return simple, has_moved, is_lacking
