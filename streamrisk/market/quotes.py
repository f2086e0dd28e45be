"""Decides whether each quote is news. Valuation, the models and scoring all go by its answer.

An instrument's quotes are read in date order, and a day's answer depends on no later price.
Two answers do change with hindsight: repeats turn out to begin a stale run, and a jump turns out
to be a bad tick. Both are put right among the days that are read together, as a fit's window is.
"""

from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamrisk.arrays import Booleans, Floats, Integers, kernel


class Kind(IntEnum):
    """What one instrument's quote is, on one day."""

    CLOSED = 0
    """There is no price, and none was due."""
    MISSING = 1
    """There is no price, though one was due."""
    FIRST = 2
    """The instrument's first price, which gives no return."""
    MOVE = 3
    """An ordinary one-day move."""
    UNCHANGED = 4
    """A repeat that may well be chance. It is a return of zero."""
    STALE = 5
    """A repeat that is an old mark. It is no return."""
    CATCH_UP = 6
    """The first move after days without one. It covers them all."""
    BAD_TICK = 7
    """A jump that the next price undid. That price is a catch-up over both days."""
    WRONG_SCALE = 8
    """Either end of a few days that were quoted in another unit. It is no return."""


class Suspect(IntEnum):
    """What looks wrong with a quote. It still counts as it came."""

    NONE = 0
    JUMP = 1
    UNDONE = 2
    """It takes back an earlier jump."""
    CLOSED_DAY = 3
    """It moved on a day when its market is closed."""
    AFTER_LONE_PRICE = 4
    """The only earlier price lies months or years back."""


FROZEN_AFTER = 3
"""A price that repeats this many times in a row is stale, whatever the instrument."""
THIN_SHARE = 0.3
"""An instrument is thinly traded if this share of its moves follow a repeat or a blank."""
NOT_CHANCE = 1e-3
"""A day of repeats that is less likely than this has been sent twice."""
WEEK = 5
"""Days from one price to the next that make a week, allowing for a holiday."""
WEEKLY_AFTER = 3
"""Such gaps in a row after which prices are not daily."""
SETTLED_AFTER = 20
"""The quotes after which an instrument's usual size of move is known."""
LOST_AFTER = 25
"""Sessions without a move after which an instrument may be delisted. A month has fewer."""

_JUMP_TIMES_TYPICAL = 12  # about ten standard deviations
_JUMP_FLOOR, _JUMP_CEILING = 3.0, 7.0  # in an instrument's big moves: 15% and 35% for a price
_SMALL_TICK_TIMES_TYPICAL, _SMALL_TICK_FLOOR = 15, 0.5  # below a jump, for one that is undone
_WRONG_SCALE_DAYS = 10
_LONE_PRICE_DAYS = 120
_HABIT_DAYS, _HABIT_KNOWN_AFTER = 28, 15
_COARSE = 0.1  # a chance of repeating, from rounding alone, at which repeats say nothing
_FRIDAY, _SATURDAY, _SUNDAY, _MONDAY = 4, 5, 6, 0

MEMORY = np.dtype(
    [
        ("price", "f8"),  # the latest, of the shares before any split; NaN before the first
        ("seen_on", "i8"),  # the book's latest date, in days since 1970
        ("quoted_on", "i8"),  # the date of the latest price
        ("moved_on", "i8"),  # the date of the latest price that was no repeat
        ("moved_before", "i8"),  # bit k is set if it moved k days before that
        ("age", "i8"),  # the book's days since the first price
        ("quotes", "i8"),  # prices since the first
        ("returns", "i8"),  # those of them that gave a return
        ("idle_days", "i8"),  # the book's days since the latest return
        ("absences", "i8"),  # sessions since then without a price
        ("repeats", "i8"),  # how often in a row the price has repeated
        ("long_gaps", "i8"),  # how many of the latest prices each came a week or more late
        ("shift", "i8"),  # −1 or 1 if its dates look a day early or late
        ("since_jump", "i8"),  # the moves since `jump`
        ("jump", "f8"),  # a recent return that a later one may undo, or zero
        ("typical", "f8"),  # a moving average of the size of a day's return
        ("squares", "f8"),  # the sum of squared returns
        ("tick", "f8"),  # the return for one unit of the price's last decimal
        ("repeat_share", "f8"),  # a moving share of prices that were repeats
        ("late_share", "f8"),  # a moving share of moves that followed a repeat or a blank
    ]
)
Memory: TypeAlias = NDArray[np.void]
"""What is remembered of each instrument's quotes: shape (instruments,), with MEMORY's fields."""


def no_memory(instruments: int) -> Memory:
    memory = np.zeros(instruments, MEMORY)
    memory["price"] = np.nan
    return memory


class Sessions(NamedTuple):
    """On which of some consecutive dates each instrument's market is open."""

    first_day: int
    """In days since 1970."""
    is_open: Booleans
    """Shape (dates, calendars)."""
    calendar_of: Integers
    """Each instrument's column in `is_open`, or −1 if it has no calendar."""


class Quotes(NamedTuple):
    """What is to be read. All but `days` have shape (days, instruments)."""

    days: Integers
    prices: Floats
    """As quoted, with NaN where there is none."""
    steps: Floats
    """The change since the latest earlier price, in the shares now quoted."""
    returns: Floats
    """The log return since that price."""
    big_moves: Floats
    """The size of the return on a large day."""


class Reading(NamedTuple):
    """The answers. All but `repeated` have shape (days, instruments)."""

    kinds: NDArray[np.int8]
    suspects: NDArray[np.int8]
    returns: Floats
    """The whole log return where there is one, and otherwise NaN."""
    sessions: Floats
    """The number of sessions that each return covers."""
    repeated: Booleans
    """The days on which every price is a repeat, where that cannot be chance."""


def read_quotes(
    quotes: Quotes, sessions: Sessions, unbounded: Booleans, memory: Memory, is_book: bool
) -> Reading:
    """Read on from `memory`, which is updated in place.

    The `unbounded` instruments may be near zero, so only their own past says what is large.
    Unless the instruments are a whole book, no day is taken as repeated.
    """
    shape = quotes.prices.shape
    reading = Reading(
        np.zeros(shape, np.int8),
        np.zeros(shape, np.int8),
        np.full(shape, np.nan),
        np.ones(shape),
        np.zeros(shape[0], bool),
    )
    # Plain arrays reach compiled code sooner than tuples do, and in one layout it compiles once.
    given: tuple[Any, ...] = (*map(np.ascontiguousarray, quotes), *sessions, unbounded, is_book)
    filled_in: tuple[Any, ...] = (memory, *reading)
    _read(*given, *filled_in)
    return reading


def next_session(day: int, sessions: Sessions, memory: Memory) -> tuple[int, Booleans]:
    """The next date on which the book can move, and which of its markets open then."""
    return _next_session(day, *sessions, memory)


@kernel
def _read(
    days: Integers,
    prices: Floats,
    steps: Floats,
    whole_returns: Floats,
    big_moves: Floats,
    first_day: int,
    is_open: Booleans,
    calendar_of: Integers,
    unbounded: Booleans,
    is_book: bool,
    memory: Any,
    kinds: Any,
    suspects: Any,
    returns: Floats,
    sessions: Floats,
    repeated: Booleans,
) -> None:
    jump_rows = np.full(len(memory), -1)
    for t, day in enumerate(days):
        repeated[t] = is_book and _chance_of_repeats(prices[t], steps[t], memory) < NOT_CHANCE
        is_alone = np.isfinite(prices[t]).sum() == 1
        for i in range(len(memory)):
            past, calendar = memory[i], calendar_of[i]
            is_due = _is_due(past, day, calendar, first_day, is_open)
            if np.isnan(past.price):
                kinds[t, i] = Kind.MISSING if is_due else Kind.CLOSED
                if np.isfinite(prices[t, i]):
                    kinds[t, i] = Kind.FIRST
                    past.price, past.moved_before = prices[t, i], 1
                    past.seen_on = past.quoted_on = past.moved_on = day
                continue

            was_late = past.absences > 0 or (past.repeats > 0 and _rounding(past) < _COARSE)
            if past.long_gaps < WEEKLY_AFTER:
                past.absences += _sessions_between(past.seen_on, day, calendar, first_day, is_open)
            past.seen_on = day
            past.age += not repeated[t]
            if np.isnan(prices[t, i]):
                kinds[t, i] = Kind.MISSING if is_due else Kind.CLOSED
                past.absences += is_due and not repeated[t]
                past.idle_days += not repeated[t]
                continue

            if past.quotes == 0 and day - past.quoted_on > _LONE_PRICE_DAYS:
                suspects[t, i] = Suspect.AFTER_LONE_PRICE
            # Only a price that repeats by itself shows how often chance makes it do so.
            _count_quote(past, day, steps[t, i] == 0, is_alone or not repeated[t])
            if steps[t, i] == 0:
                kinds[t, i] = _read_repeat(past, repeated[t])
                if kinds[t, i] == Kind.UNCHANGED:
                    returns[t, i] = 0.0
                elif past.repeats == FROZEN_AFTER:
                    _leave_out_the_run(kinds[:t, i], returns[:t, i])
                continue

            change = whole_returns[t, i]
            span = 1 + past.absences + (past.repeats if _is_stale(past) else 0)
            kinds[t, i] = Kind.CATCH_UP if span > 1 or past.idle_days else Kind.MOVE
            returns[t, i], sessions[t, i] = change, span
            if not is_due and (calendar >= 0 or past.quotes >= _HABIT_KNOWN_AFTER):
                suspects[t, i] = Suspect.CLOSED_DAY

            jump_limit = _jump_limit(past, big_moves[t, i], unbounded[i])
            if _undoes_the_jump(past, change, big_moves[t, i]):
                suspects[t, i], sessions[t, i] = Suspect.UNDONE, span + 1
                change += past.jump
                _leave_out_the_jump(past, jump_rows[i], kinds[: t + 1, i], returns[: t + 1, i])
            else:
                past.since_jump += 1
                if abs(change) > _tick_limit(past, big_moves[t, i], unbounded[i]):
                    past.jump, past.since_jump, jump_rows[i] = change, 0, t
                if abs(change) > jump_limit and suspects[t, i] == Suspect.NONE:
                    suspects[t, i] = Suspect.JUMP

            _count_return(past, change / np.sqrt(span), jump_limit)
            tick = _last_decimal(prices[t, i]) * abs(whole_returns[t, i] / steps[t, i])
            _count_move(past, day, tick, was_late)
            is_session = calendar >= 0 and is_open[day - first_day, calendar]
            _look_for_a_shift(past, day, is_session)


# Repeats


@kernel
def _is_stale(past: Any) -> bool:
    """Whether the present run of repeats is an old mark."""
    return bool(past.repeats >= FROZEN_AFTER or past.late_share > THIN_SHARE)


@kernel
def _read_repeat(past: Any, is_repeated_day: bool) -> Kind:
    past.repeats += 1
    if is_repeated_day:
        return Kind.STALE
    if _is_stale(past):
        past.idle_days += 1
        return Kind.STALE
    _count_return(past, 0.0, 0.0)
    return Kind.UNCHANGED


@kernel
def _leave_out_the_run(kinds: Any, returns: Floats) -> None:
    """The repeats at the end of these days have turned out to be stale."""
    for t in range(len(kinds) - 1, -1, -1):
        if kinds[t] == Kind.UNCHANGED:
            kinds[t], returns[t] = Kind.STALE, np.nan
        elif np.isfinite(returns[t]):
            return


@kernel
def _rounding(past: Any) -> float:
    """The chance that a real move rounds to no change: the tick, times the density at zero."""
    return float(min(past.tick / (2 * past.typical), 1.0)) if past.typical > 0 else 1.0


@kernel
def _chance_of_repeats(prices: Floats, steps: Floats, memory: Any) -> float:
    """Of every price on this day repeating for as long as it has. It is 1 if any has moved."""
    chance = 1.0
    for i in range(len(memory)):
        if np.isfinite(prices[i]):
            past = memory[i]
            if steps[i] != 0:
                return 1.0
            if past.returns >= FROZEN_AFTER:
                chance *= max(_rounding(past), past.repeat_share) ** (past.repeats + 1)
    return chance


@kernel
def _last_decimal(price: float) -> float:
    """One unit of the last decimal of a price, or zero if it has more than eight."""
    for decimals in range(9):
        scaled = price * 10.0**decimals
        if abs(scaled - np.rint(scaled)) < 1e-5:
            return 10.0**-decimals
    return 0.0


# Jumps


@kernel
def _jump_limit(past: Any, big_move: float, unbounded: bool) -> float:
    usual = _JUMP_TIMES_TYPICAL * past.typical if past.returns >= SETTLED_AFTER else np.inf
    ceiling = np.inf if unbounded else _JUMP_CEILING * big_move
    return float(max(min(usual, ceiling), _JUMP_FLOOR * big_move))


@kernel
def _tick_limit(past: Any, big_move: float, unbounded: bool) -> float:
    """The size beyond which a move is left out if it is undone.

    It has no ceiling, so that an instrument whose habit is to swing wildly keeps its swings.
    """
    if past.returns < FROZEN_AFTER:
        return _jump_limit(past, big_move, unbounded)
    large = max(_JUMP_TIMES_TYPICAL * past.typical, _JUMP_FLOOR * big_move)
    small = max(_SMALL_TICK_TIMES_TYPICAL * past.typical, _SMALL_TICK_FLOOR * big_move)
    return float(min(large, small) if past.returns >= SETTLED_AFTER else large)


@kernel
def _undoes_the_jump(past: Any, change: float, big_move: float) -> bool:
    """The next move has to take back three quarters. A later one has to be all but exact."""
    size, left = abs(past.jump), abs(past.jump + change)
    if past.since_jump == 0:
        return bool(left < size / 4)
    is_recent = past.since_jump <= _WRONG_SCALE_DAYS
    return bool(is_recent and size > _JUMP_CEILING * big_move and left < size / 10)


@kernel
def _leave_out_the_jump(past: Any, row: int, kinds: Any, returns: Floats) -> None:
    """The last of these days has undone the jump, which is on `row` unless that is −1."""
    is_tick = past.since_jump == 0
    kinds[-1] = Kind.CATCH_UP if is_tick else Kind.WRONG_SCALE
    returns[-1] = returns[-1] + past.jump if is_tick else np.nan
    if row >= 0:
        kinds[row], returns[row] = Kind.BAD_TICK if is_tick else Kind.WRONG_SCALE, np.nan
        if is_tick:
            _leave_out_the_run(kinds[row:-1], returns[row:-1])
    past.squares, past.jump = max(past.squares - past.jump**2, 0.0), 0.0


# Dates


@kernel
def _weekday(day: int) -> int:
    return (day + 3) % 7


@kernel
def _moves_on(past: Any, weekday: int) -> int:
    """How often it moved on this day of the week, in the four weeks to its latest move."""
    count = 0
    for back in range((_weekday(past.moved_on) - weekday) % 7, _HABIT_DAYS, 7):
        count += (past.moved_before >> back) & 1
    return count


@kernel
def _has_the_habit(past: Any, day: int) -> bool:
    """Whether it has lately been moving on this day of the week."""
    return bool(day - past.moved_on <= _HABIT_DAYS and _moves_on(past, _weekday(day)) >= 2)


@kernel
def _is_due(past: Any, day: int, calendar: int, first_day: int, is_open: Booleans) -> bool:
    """Without a calendar, a price is due on weekdays, and at weekends if that is its habit."""
    if calendar >= 0:
        return bool(is_open[day - first_day, calendar])
    return _weekday(day) < _SATURDAY or _has_the_habit(past, day)


@kernel
def _sessions_between(
    earlier: int, later: int, calendar: int, first_day: int, is_open: Booleans
) -> int:
    """Without a calendar, fewer weekdays than make a week may be holidays."""
    if calendar >= 0:
        return int(is_open[earlier + 1 - first_day : later - first_day, calendar].sum())
    weekdays = 0
    for day in range(earlier + 1, later):
        weekdays += _weekday(day) < _SATURDAY
    return weekdays if weekdays >= WEEK else 0


@kernel
def _look_for_a_shift(past: Any, day: int, is_session: bool) -> None:
    """A week that runs from Sunday to Thursday is a day early, and one to Saturday a day late."""
    weekday = _weekday(day)
    if weekday < _SATURDAY:
        if weekday == (_FRIDAY if past.shift < 0 else _MONDAY):
            past.shift = 0
        return
    is_early = weekday == _SUNDAY
    lacks = (_FRIDAY, _SATURDAY) if is_early else (_MONDAY, _SUNDAY)
    is_shifted = _has_the_habit(past, day) and not (
        is_session or _moves_on(past, lacks[0]) or _moves_on(past, lacks[1])
    )
    past.shift = (-1 if is_early else 1) if is_shifted else 0


@kernel
def _next_session(
    today: int, first_day: int, is_open: Booleans, calendar_of: Integers, memory: Any
) -> tuple[int, Booleans]:
    """A market opens at a weekend only if prices have lately come then, whatever its calendar.

    Beside instruments that have a calendar, one without makes no day of its own on a weekday,
    since that may be a holiday of them all. Nor does one that has long been without a move.
    """
    opens = np.ones(len(memory), np.bool_)
    is_alive = np.array([past.absences + past.repeats < LOST_AFTER for past in memory])
    by_calendars = (is_alive & (calendar_of >= 0)).any()
    for day in range(today + 1, first_day + len(is_open)):
        is_weekend, is_a_day = _weekday(day) >= _SATURDAY, False
        for i in range(len(memory)):
            past, calendar = memory[i], calendar_of[i]
            opens[i] = _is_due(past, day, calendar, first_day, is_open)
            opens[i] &= not is_weekend or _has_the_habit(past, day)
            never_closes = _moves_on(past, _SATURDAY) >= 2 and _moves_on(past, _SUNDAY) >= 2
            is_sure = calendar >= 0 or is_weekend or never_closes or not by_calendars
            is_a_day |= opens[i] and is_sure and (is_alive[i] or not is_alive.any())
        if is_a_day:
            return day, opens
    return today + 1, np.ones(len(memory), np.bool_)


# Running figures


@kernel
def _count_quote(past: Any, day: int, is_repeat: bool, tells_of_chance: bool) -> None:
    past.quotes += 1
    past.long_gaps = past.long_gaps + 1 if day - past.quoted_on >= WEEK else 0
    past.quoted_on = day
    if tells_of_chance:
        past.repeat_share += max(1 / past.quotes, 1 / 250) * (is_repeat - past.repeat_share)


@kernel
def _count_return(past: Any, daily_return: float, cap: float) -> None:
    """In the typical size, a jump counts for no more than `cap`."""
    past.returns += 1
    past.squares += daily_return**2
    past.typical += max(1 / past.returns, 0.03) * (min(abs(daily_return), cap) - past.typical)
    past.idle_days = past.absences = 0


@kernel
def _count_move(past: Any, day: int, tick: float, was_late: bool) -> None:
    # One round price says little of the tick, so that may only double.
    past.tick = min(tick, 2 * past.tick) if past.tick > 0 else tick
    past.late_share += max(1 / (past.returns + 4), 0.03) * (was_late - past.late_share)
    since = min(day - past.moved_on, _HABIT_DAYS)
    past.moved_before = ((past.moved_before << since) | 1) & ((1 << _HABIT_DAYS) - 1)
    past.moved_on, past.repeats = day, 0
