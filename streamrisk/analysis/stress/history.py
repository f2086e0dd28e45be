"""Each risk factor's moves over its whole stored history, shared by all the books of a process.

A factor is read by itself, as the models read it. So a split or a dividend is no move, a run of
repeats is no price, and a jump that a later price took back is kept apart. Only a series that is
still by nature gets its repeats back.
"""

import datetime as dt
import weakref
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamrisk.analysis.stress.jumps import Jump, jumps_among
from streamrisk.analysis.stress.still_series import are_true_repeats
from streamrisk.arrays import Booleans, Floats, Integers
from streamrisk.engine.scheduled_model import ALL_DAYS
from streamrisk.market.moves import Moves, moves
from streamrisk.market.prices import PriceSource, PriceTable
from streamrisk.market.quotations import simple_moves
from streamrisk.market.quotes import (
    FROZEN_AFTER,
    SETTLED_AFTER,
    WEEK,
    QuoteKind,
    QuoteMemory,
    Suspect,
    no_memory,
)
from streamrisk.market.risk_factors import RiskFactors

MOST_DAYS = 22_000_000
"""About 200 MB, or 2,000 factors of 30 years. Beyond it, those used longest ago are forgotten."""

_LONGEST_HOLIDAY = 8  # weekdays without a calendar, as at the lunar new year
_EPOCH = dt.date(1970, 1, 1).toordinal()


def day_of(date: dt.date) -> int:
    """Count the days since 1970."""
    return date.toordinal() - _EPOCH


def date_of(day: int) -> dt.date:
    return dt.date.fromordinal(int(day) + _EPOCH)


@dataclass(frozen=True, eq=False)
class History:
    """One factor's moves, with an entry for every date from its first price to a close."""

    factor: RiskFactors
    last_day: int
    simple: Floats
    """The simple move since the price before, or zero on a date without a fresh price."""
    is_fresh: Booleans
    ended_gaps: tuple[tuple[int, int], ...] = ()
    """The days of each two prices in a row that lie further apart than a holiday would put them."""
    taken_back: Mapping[int, float] = field(default_factory=dict)
    """The simple move of each day whose price a later one undid. Such a price is not fresh."""
    jumps: tuple[Jump, ...] = ()
    """The moves that are large enough to be a split or a change of unit."""
    repeats: Integers = field(default_factory=lambda: np.empty(0, np.intp))
    """The days of the quotes that the models take as stale marks."""
    version: object = field(default_factory=object)
    """Stands for all that it was read from, so that a cache can name it without keeping it."""

    @cached_property
    def first_day(self) -> int:
        return self.last_day + 1 - len(self.simple)

    @cached_property
    def move_count(self) -> int:
        """Count the moves that the models see."""
        return max(int(np.count_nonzero(self.is_fresh)) - len(self._true_repeats) - 1, 0)

    @cached_property
    def stands_still(self) -> bool:
        """Say whether it is still by nature now: most of its latest quotes are true repeats."""
        if not len(self._true_repeats) or len(self.gaps) > len(self.ended_gaps):
            return False
        latest = np.flatnonzero(self.is_fresh)[-SETTLED_AFTER:]
        return bool(2 * np.count_nonzero(self._true_repeats >= latest[0]) > len(latest))

    @cached_property
    def _true_repeats(self) -> Integers:
        """The places of those `repeats` that count as fresh prices."""
        places = self.repeats - self.first_day
        return places[self.is_fresh[places]]

    def with_true_repeats(self, is_a_currency: bool) -> "History":
        """Take as fresh the repeats of a series that is still by nature, such as a peg."""
        if is_a_currency not in self._with_true_repeats:
            self._with_true_repeats[is_a_currency] = _with_true_repeats(self, is_a_currency)
        return self._with_true_repeats[is_a_currency] or self

    @cached_property
    def _with_true_repeats(self) -> "dict[bool, History | None]":
        return {}

    @cached_property
    def gaps(self) -> tuple[tuple[int, int], ...]:
        """The `ended_gaps`, and one from the latest price to the close if that is long stale."""
        latest = self.priced_on(self.last_day)
        if latest is None or not self.is_stale(latest, self.last_day):
            return self.ended_gaps
        return (*self.ended_gaps, (latest, self.last_day))

    def priced_on(self, day: int) -> int | None:
        """Give the day of the last fresh price on or before a day, if there is one."""
        backwards = self.is_fresh[: max(day + 1 - self.first_day, 0)][::-1]
        if not len(backwards):
            return None
        days_back = 0 if backwards[0] else int(backwards.argmax())
        return self.first_day + len(backwards) - 1 - days_back

    def sessions(self, after: int, until: int) -> int:
        """Count its market's sessions in some days. Without a calendar, they are the weekdays."""
        return _sessions(self.factor, after, until)

    def is_stale(self, priced_on: int, day: int) -> bool:
        """Say whether a price is too old to stand for that of a later day."""
        return _is_stale(self.factor, priced_on, day)

    def quoted_on(self, day: int) -> int | None:
        """Do as `priced_on` does, but count a price that a later one took back."""
        priced_on = self.priced_on(day)
        if priced_on is None:
            return None
        return max([priced_on, *(each for each in self.taken_back if each <= day)])

    def move(self, after: int, until: int) -> float:
        """Give the move between the prices of two days, as they were quoted."""
        if (after, until) not in self._moves:
            simple = self.simple[after + 1 - self.first_day : until + 1 - self.first_day]
            change = self._change(simple) + self._excursion(until) - self._excursion(after)
            self._moves[after, until] = float(self.factor.moves(np.array([change]))[0])
        return self._moves[after, until]

    @cached_property
    def _moves(self) -> dict[tuple[int, int], float]:
        """Those that have been asked for, since every book asks for the same periods."""
        return {}

    def _excursion(self, day: int) -> float:
        """Give the change from the last fresh price to a day's, if that was later taken back."""
        if day not in self.taken_back:
            return 0.0
        since = self.priced_on(day)
        assert since is not None
        return self._change(np.array([x for t, x in self.taken_back.items() if since < t <= day]))

    def _change(self, simple: Floats) -> float:
        """Add up some simple moves. Changes add up over days, and the moves of a spread do not."""
        quotation, one = self.factor.quotations[0], np.ones(1)
        levels = quotation.moved(one, from_simple(simple, self.factor.is_absolute))
        return float(quotation.change(one, levels).sum())


def _with_true_repeats(history: History, is_a_currency: bool) -> History | None:
    """Give a history with its true repeats as fresh prices, or None if it has none."""
    factor, first_day = history.factor, history.first_day
    is_quoted = history.is_fresh.copy()
    is_quoted[history.repeats - first_day] = True
    places = np.flatnonzero(is_quoted)
    is_repeat, quotation = ~history.is_fresh[places], factor.quotations[0]
    true = places[are_true_repeats(history.simple[places], is_repeat, quotation, is_a_currency)]
    if not len(true):
        return None
    simple, is_fresh = history.simple.copy(), history.is_fresh.copy()
    is_fresh[true] = True

    # A step that stood for days was no bad tick, though the next step undid it.
    taken_back, fresh = {}, np.flatnonzero(history.is_fresh)
    for day, step in history.taken_back.items():
        place = day - first_day
        undone = fresh[fresh.searchsorted(place)]
        if true.searchsorted(place) == true.searchsorted(undone):
            taken_back[day] = step
            continue
        simple[place], is_fresh[place] = step, True
        simple[undone] = (1 + simple[undone]) / (1 + step) - 1
    gaps = _gaps_among(factor, first_day + np.flatnonzero(is_fresh))
    return replace(
        history,
        simple=simple,
        is_fresh=is_fresh,
        ended_gaps=gaps,
        taken_back=taken_back,
        version=object(),
    )


def from_simple(simple: Floats, is_absolute: Booleans) -> Floats:
    """Undo `simple_moves`. A fall of everything becomes one that leaves next to nothing."""
    return np.where(is_absolute, simple, np.log1p(np.maximum(simple, -1 + 1e-15)))


def _sessions(factor: RiskFactors, after: int, until: int) -> int:
    dates = np.arange(after + 1, until + 1).astype("datetime64[D]")
    return int(np.count_nonzero(~factor.closed(dates, at_weekends=True)))


def _is_stale(factor: RiskFactors, priced_on: int, day: int) -> bool:
    most = WEEK - 1 if factor.calendars[0] else _LONGEST_HOLIDAY
    return day - priced_on > most and _sessions(factor, priced_on, day) > most


def _gaps_among(factor: RiskFactors, days: Integers) -> tuple[tuple[int, int], ...]:
    """Find each two days in a row that lie further apart than a holiday would put them."""
    apart = np.flatnonzero(days[1:] - days[:-1] > WEEK)
    pairs = zip(days[apart].tolist(), days[apart + 1].tolist(), strict=True)
    return tuple((after, until) for after, until in pairs if _is_stale(factor, after, until - 1))


class _Reading(NamedTuple):
    """A history, with what is needed to tell whether it still holds, and to carry it on."""

    history: History
    terms: object
    source: "weakref.ref[PriceSource]"
    price_count: int
    digest: int
    memory: QuoteMemory


class _Histories:
    """The latest reading of each symbol. A source's prices never change, so it is asked once."""

    def __init__(self) -> None:
        self._kept: OrderedDict[str, _Reading] = OrderedDict()
        self._days = 0

    def read(self, factors: RiskFactors, column: int, source: PriceSource, day: int) -> History:
        symbol, terms = factors.symbols[column], factors.terms(column)
        kept = self._kept.get(symbol)
        if kept and kept.terms != terms:
            kept = None
        if not (kept and kept.source() is source and kept.history.last_day == day):
            kept = _read(factors.only([column]), terms, source, day, kept)
            self._keep(symbol, kept)
        self._kept.move_to_end(symbol)
        return kept.history

    def _keep(self, symbol: str, reading: _Reading) -> None:
        replaced = self._kept.pop(symbol, None)
        self._days -= len(replaced.history.simple) if replaced else 0
        while self._kept and self._days + len(reading.history.simple) > MOST_DAYS:
            self._days -= len(self._kept.popitem(last=False)[1].history.simple)
        self._kept[symbol] = reading
        self._days += len(reading.history.simple)


_histories = _Histories()


def read_history(factors: RiskFactors, column: int, source: PriceSource, day: int) -> History:
    """Give one factor's history up to a close. While nothing changes, it is the same object."""
    return _histories.read(factors, column, source, day)


def prices_until(source: PriceSource, symbol: str, date: dt.date, count: int) -> PriceTable:
    """Give a symbol's last prices, of which there are none if the source has never heard of it."""
    if isinstance(source, PriceTable) and symbol not in source.symbols:
        return PriceTable.from_quotes((), [symbol])
    return source.until([symbol], date, count)


def _read(
    factor: RiskFactors, terms: object, source: PriceSource, day: int, kept: _Reading | None
) -> _Reading:
    """Read only the prices that are new since `kept`, unless an earlier move has changed."""
    table = prices_until(source, factor.symbols[0], date_of(day), ALL_DAYS)

    def digest(count: int) -> int:
        return hash((table.dates[:count].tobytes(), table.prices[:count].tobytes()))

    def read_on(before: History, memory: QuoteMemory, start: int) -> tuple[_Reading, Moves]:
        new = moves(factor, memory, table.dates[start:], table.prices[start:], is_book=False)
        history, count = _extended(before, new, table, day), len(table)
        return _Reading(history, terms, weakref.ref(source), count, digest(count), new.memory), new

    if kept and kept.history.last_day <= day and kept.digest == digest(kept.price_count):
        has_news = len(table) > kept.price_count
        if not has_news and kept.history.last_day == day:
            return kept._replace(source=weakref.ref(source))
        reading, new = read_on(kept.history, kept.memory, kept.price_count)
        if not _changes_the_past(new, kept.memory):
            return reading
    return read_on(History(factor, day, np.empty(0), np.empty(0, bool)), no_memory(1), 0)[0]


def _changes_the_past(new: Moves, memory: QuoteMemory) -> bool:
    """Say whether some prices take back an earlier jump, or may show earlier repeats as stale."""
    may_freeze = 0 < memory["repeats"][0] < FROZEN_AFTER and (new.kinds == QuoteKind.STALE).any()
    return bool(may_freeze or (new.suspects == Suspect.UNDONE.value).any())


def _extended(before: History, new: Moves, table: PriceTable, last_day: int) -> History:
    """Add the moves of a table's last rows, which follow `before`, and run on to `last_day`."""
    factor, whole = before.factor, new.whole[:, 0]
    is_priced = np.isfinite(whole) | (new.kinds[:, 0] == QuoteKind.FIRST.value)
    days: Integers = new.dates[is_priced].astype(np.intp)
    known = len(before.simple)
    first_day = before.first_day if known else int(days[0]) if len(days) else last_day + 1

    simple, is_fresh = np.zeros(last_day + 1 - first_day), np.zeros(last_day + 1 - first_day, bool)
    simple[:known], is_fresh[:known] = before.simple, before.is_fresh
    found = simple_moves(new.whole[is_priced], factor.is_absolute)[:, 0]
    simple[days - first_day], is_fresh[days - first_day] = np.where(np.isnan(found), 0, found), True

    if (latest := before.priced_on(before.last_day)) is not None:
        days = np.append(latest, days)
    gaps = _gaps_among(factor, days)
    is_a_tick = new.kinds[:, 0] == QuoteKind.BAD_TICK.value
    of_ticks = simple_moves(new.realised[is_a_tick], factor.is_absolute)[:, 0].tolist()
    ticks = dict(zip(new.dates[is_a_tick].astype(np.intp).tolist(), of_ticks, strict=True))
    ended_gaps, taken_back = (*before.ended_gaps, *gaps), {**before.taken_back, **ticks}
    jumps = (*before.jumps, *jumps_among(new, table, factor.quotations[0]))
    stale = new.dates[new.kinds[:, 0] == QuoteKind.STALE.value].astype(np.intp)
    repeats = np.concatenate([before.repeats, stale])
    return History(factor, last_day, simple, is_fresh, ended_gaps, taken_back, jumps, repeats)
