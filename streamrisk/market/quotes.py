"""Decides whether each quote is fresh. Valuation, the models and scoring all go by its answer.

A risk factor's quotes are read in date order, and a day's answer depends on no later price.
Two answers do change with hindsight: repeats turn out to begin a stale run, and a jump turns out
to be a bad tick. Both are put right among the days that are read together, as a fit's window is.

The compiled functions stay in one file, since Numba's cache does not notice a change in another.
"""

from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamrisk.arrays import Booleans, Floats, Integers, kernel


class QuoteKind(IntEnum):
    """What one factor's quote is, on one day."""

    CLOSED = 0
    """There is no price, and none was due."""
    MISSING = 1
    """There is no price, though one was due."""
    FIRST = 2
    """The factor's first price, which gives no return."""
    MOVE = 3
    """An ordinary one-day move."""
    UNCHANGED = 4
    """A repeat that may well be chance. It is a return of zero."""
    STALE = 5
    """A repeat that is an old mark. It is no return."""
    CATCH_UP = 6
    """The first move after days without one. It covers them all."""
    BAD_TICK = 7
    """A jump, or a price in the days after one, that a later price undid. That is a catch-up."""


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
"""A price that repeats this many times in a row is stale, whatever the factor."""
THIN_SHARE = 0.3
"""A factor is thinly traded if this share of its moves follow a repeat or a blank."""
NOT_CHANCE = 1e-3
"""A day of repeats that is less likely than this has been sent twice."""
WEEK = 5
"""Days from one price to the next that make a week, allowing for a holiday."""
WEEKLY_AFTER = 3
"""Such gaps in a row after which prices are not daily."""
SETTLED_AFTER = 20
"""The quotes after which a factor's usual size of move is known."""
LOST_AFTER = 25
"""Sessions without a move after which a factor may be delisted. A month has fewer."""

_JUMP_TIMES_TYPICAL = 12  # about ten standard deviations
_JUMP_FLOOR, _JUMP_CEILING = 3.0, 7.0  # in a factor's big moves: 15% and 35% for a price
_SMALL_TICK_TIMES_TYPICAL, _SMALL_TICK_FLOOR = 15, 0.5  # below a jump, for one that is undone
_LONGEST_EXCURSION = 10  # moves after a huge jump, within which it can still be undone
_SKIPS_KEPT, _SKIPS_NOT_DAILY, _SKIPS_OF_A_SHORT_WEEK = 12, 7, 3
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
        ("age", "i8"),  # its own sessions since the first price, whatever days the book has
        ("quotes", "i8"),  # prices since the first
        ("returns", "i8"),  # those of them that gave a return
        ("idle_days", "i8"),  # the book's days since the latest return
        ("absences", "i8"),  # sessions since then without a price
        ("repeats", "i8"),  # how often in a row the price has repeated
        ("long_gaps", "i8"),  # how many of the latest prices each came a week or more late
        ("skips", "i8"),  # bit k is set if the book passed over a session, k of its days ago
        ("not_daily", "i8"),  # 1 while prices come less often than every session
        ("shift", "i8"),  # −1 or 1 if its dates look a day early or late
        ("moves_away", "i8"),  # the moves of an excursion, which a huge jump begins; or zero
        ("away", "f8"),  # the sum of their returns
        ("typical_before", "f8"),  # `typical` before the excursion
        ("squares_before", "f8"),  # `squares` before the excursion
        ("jump", "f8"),  # the latest move, if it is one that the next may undo; or zero
        ("spacing", "f8"),  # a moving average of the sessions between the book's days
        ("typical", "f8"),  # a moving average of the size of a day's return
        ("squares", "f8"),  # the sum of squared returns
        ("tick", "f8"),  # the return for one unit of the price's last decimal
        ("repeat_share", "f8"),  # a moving share of prices that were repeats
        ("late_share", "f8"),  # a moving share of moves that followed a repeat or a blank
    ]
)
QuoteMemory: TypeAlias = NDArray[np.void]
"""What is remembered of each factor's quotes: shape (factors,), with MEMORY's fields."""


def no_memory(factors: int) -> QuoteMemory:
    memory = np.zeros(factors, MEMORY)
    memory["price"] = np.nan
    return memory


class Sessions(NamedTuple):
    """On which of some consecutive dates each factor's market is open."""

    first_day: int
    """In days since 1970."""
    is_open: Booleans
    """Shape (dates, calendars)."""
    calendar_of: Integers
    """Each factor's column in `is_open`, or −1 if it has no calendar."""


class Quotes(NamedTuple):
    """The quotes that are to be read. All but `days` have shape (days, factors)."""

    days: Integers
    prices: Floats
    """As quoted, with NaN where there is none."""
    steps: Floats
    """The change since the latest earlier price, in the shares now quoted."""
    returns: Floats
    """The return since that price, in a form that adds up over days."""
    big_moves: Floats
    """The size of the return on a large day."""


class Reading(NamedTuple):
    """What each quote was found to be. All but `repeated` have shape (days, factors)."""

    kinds: NDArray[np.int8]
    suspects: NDArray[np.int8]
    returns: Floats
    """The whole return where there is one, and otherwise NaN."""
    sessions: Floats
    """The number of sessions that each return covers."""
    repeated: Booleans
    """The days on which every price is a repeat, where that cannot be chance."""


def read_quotes(
    quotes: Quotes, sessions: Sessions, unbounded: Booleans, memory: QuoteMemory, is_book: bool
) -> Reading:
    """Read on from `memory`, which is updated in place.

    The `unbounded` factors may be near zero, so only their own past says what is large.
    Unless the factors are a whole book, no day is taken as repeated.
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


def next_session(day: int, sessions: Sessions, memory: QuoteMemory) -> tuple[int, Booleans]:
    """Find the next date on which the book can move, and which of its markets open then."""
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
    jump_rows, excursion_rows = np.zeros(len(memory), np.intp), np.zeros(len(memory), np.intp)
    for t, day in enumerate(days):
        repeated[t] = is_book and _chance_of_repeats(prices[t], steps[t], memory) < NOT_CHANCE
        is_alone = np.isfinite(prices[t]).sum() == 1
        for i in range(len(memory)):
            past, calendar = memory[i], calendar_of[i]
            is_due = _is_due(past, day, calendar, first_day, is_open)
            if np.isnan(past.price):
                kinds[t, i] = QuoteKind.MISSING if is_due else QuoteKind.CLOSED
                if np.isfinite(prices[t, i]):
                    kinds[t, i] = QuoteKind.FIRST
                    past.price, past.moved_before, past.spacing = prices[t, i], 1, 1.0
                    past.seen_on = past.quoted_on = past.moved_on = day
                continue

            was_late = past.absences > 0 or (past.repeats > 0 and _rounding(past) < _COARSE)
            skipped = _sessions_between(past.seen_on, day, calendar, first_day, is_open)
            _count_day(past, day, skipped, np.isfinite(prices[t, i]))
            # Without a calendar, fewer weekdays than make a week may be holidays.
            if calendar >= 0 or skipped >= WEEK or past.not_daily:
                past.absences += skipped
            past.age += skipped + (is_due or np.isfinite(prices[t, i]))
            if np.isnan(prices[t, i]):
                kinds[t, i] = QuoteKind.MISSING if is_due else QuoteKind.CLOSED
                past.absences += is_due and not repeated[t]
                past.idle_days += not repeated[t]
                continue

            if past.quotes == 0 and day - past.quoted_on > _LONE_PRICE_DAYS:
                suspects[t, i] = Suspect.AFTER_LONE_PRICE
            # Only a price that repeats by itself shows how often chance makes it do so.
            _count_quote(past, day, steps[t, i] == 0, is_alone or not repeated[t])
            if steps[t, i] == 0:
                kinds[t, i] = _read_repeat(past, repeated[t])
                if kinds[t, i] == QuoteKind.UNCHANGED:
                    returns[t, i] = 0.0
                elif past.repeats == FROZEN_AFTER:
                    _leave_out_the_run(kinds[:t, i], returns[:t, i])
                continue

            change = whole_returns[t, i]
            span = 1 + past.absences + (past.repeats if _is_stale(past) else 0)
            kinds[t, i] = QuoteKind.CATCH_UP if span > 1 or past.idle_days else QuoteKind.MOVE
            returns[t, i], sessions[t, i] = change, span
            if not is_due and (calendar >= 0 or past.quotes >= _HABIT_KNOWN_AFTER):
                suspects[t, i] = Suspect.CLOSED_DAY

            jump_limit = _jump_limit(past, big_moves[t, i], unbounded[i])
            is_large = abs(change) > _tick_limit(past, big_moves[t, i], unbounded[i])
            is_huge = is_large and abs(change) > _JUMP_CEILING * big_moves[t, i]
            ends_excursion = is_huge and _ends_the_excursion(past, change)
            if ends_excursion or _undoes_the_jump(past, change):
                first_row = excursion_rows[i] if ends_excursion else jump_rows[i]
                _leave_out_bad_ticks(kinds[first_row:t, i], returns[first_row:t, i])
                change, moves_back = _take_back(past, change, ends_excursion)
                kinds[t, i], suspects[t, i] = QuoteKind.CATCH_UP, Suspect.UNDONE
                returns[t, i], sessions[t, i] = change, span + moves_back
            else:
                _follow_jumps(past, change, is_large, is_huge)
                jump_rows[i] = t
                if past.moves_away == 1:
                    excursion_rows[i] = t
                if abs(change) > jump_limit and suspects[t, i] == Suspect.NONE:
                    suspects[t, i] = Suspect.JUMP

            _count_return(past, change / np.sqrt(sessions[t, i]), jump_limit)
            tick = _last_decimal(prices[t, i]) * abs(whole_returns[t, i] / steps[t, i])
            _count_move(past, day, tick, was_late)
            is_session = calendar >= 0 and is_open[day - first_day, calendar]
            _look_for_a_shift(past, day, is_session)


# Repeats


@kernel
def _is_stale(past: Any) -> bool:
    """Say whether the present run of repeats is an old mark."""
    return bool(past.repeats >= FROZEN_AFTER or past.late_share > THIN_SHARE)


@kernel
def _read_repeat(past: Any, is_repeated_day: bool) -> QuoteKind:
    past.repeats += 1
    if is_repeated_day:
        return QuoteKind.STALE
    if _is_stale(past):
        past.idle_days += 1
        return QuoteKind.STALE
    _count_return(past, 0.0, 0.0)
    return QuoteKind.UNCHANGED


@kernel
def _leave_out_the_run(kinds: Any, returns: Floats) -> None:
    """Leave out the repeats at the end of these days, which have turned out to be stale."""
    for t in range(len(kinds) - 1, -1, -1):
        if kinds[t] == QuoteKind.UNCHANGED:
            kinds[t], returns[t] = QuoteKind.STALE, np.nan
        elif np.isfinite(returns[t]):
            return


@kernel
def _rounding(past: Any) -> float:
    """Give the chance that a real move rounds to no change: the tick times the density at zero."""
    return float(min(past.tick / (2 * past.typical), 1.0)) if past.typical > 0 else 1.0


@kernel
def _chance_of_repeats(prices: Floats, steps: Floats, memory: Any) -> float:
    """Give the chance of every price repeating for as long as it has, or 1 if any has moved."""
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
    """Give one unit of the last decimal of a price, or zero if it has more than eight."""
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
    """Give the size beyond which a move is left out if it is undone.

    It has no ceiling, so that a factor whose habit is to swing wildly keeps its swings.
    """
    if past.returns < FROZEN_AFTER:
        return _jump_limit(past, big_move, unbounded)
    large = max(_JUMP_TIMES_TYPICAL * past.typical, _JUMP_FLOOR * big_move)
    small = max(_SMALL_TICK_TIMES_TYPICAL * past.typical, _SMALL_TICK_FLOOR * big_move)
    return float(min(large, small) if past.returns >= SETTLED_AFTER else large)


@kernel
def _follow_jumps(past: Any, change: float, is_large: bool, is_huge: bool) -> None:
    """Remember a move that has undone nothing. A huge one begins an excursion."""
    past.jump = change if is_large else 0.0
    if 0 < past.moves_away <= _LONGEST_EXCURSION:
        past.moves_away, past.away = past.moves_away + 1, past.away + change
    elif is_huge:
        past.moves_away, past.away = 1, change
        past.typical_before, past.squares_before = past.typical, past.squares
    else:
        past.moves_away, past.away = 0, 0.0


@kernel
def _undoes_the_jump(past: Any, change: float) -> bool:
    return bool(abs(past.jump + change) < abs(past.jump) / 4)


@kernel
def _ends_the_excursion(past: Any, change: float) -> bool:
    """Say whether a move goes back to where the excursion began, not just to before a jump."""
    left = abs(past.away + change)
    return bool(left < abs(past.away) / 5 and left < abs(past.jump + change) / 2)


@kernel
def _take_back(past: Any, change: float, ends_excursion: bool) -> tuple[float, int]:
    """Give the return since the last good price, and how many moves lie between the two."""
    jump, past.jump = past.jump, 0.0
    if ends_excursion:
        whole, moves = past.away + change, past.moves_away
        past.typical, past.squares = past.typical_before, past.squares_before
        past.moves_away, past.away = 0, 0.0
        return whole, moves
    past.squares = max(past.squares - jump**2, 0.0)
    if past.moves_away and abs(past.away + change) > _JUMP_TIMES_TYPICAL * past.typical_before:
        past.moves_away, past.away = past.moves_away + 1, past.away + change
    else:
        past.moves_away, past.away = 0, 0.0
    return jump + change, 1


@kernel
def _leave_out_bad_ticks(kinds: Any, returns: Floats) -> None:
    for t in range(len(kinds)):
        if np.isfinite(returns[t]):
            kinds[t], returns[t] = QuoteKind.BAD_TICK, np.nan


# Dates


@kernel
def _weekday(day: int) -> int:
    return (day + 3) % 7


@kernel
def _moves_on(past: Any, weekday: int) -> int:
    """Count its moves on this day of the week, in the four weeks to its latest move."""
    count = 0
    for back in range((_weekday(past.moved_on) - weekday) % 7, _HABIT_DAYS, 7):
        count += (past.moved_before >> back) & 1
    return count


@kernel
def _has_the_habit(past: Any, day: int) -> bool:
    """Say whether it has lately been moving on this day of the week."""
    return bool(day - past.moved_on <= _HABIT_DAYS and _moves_on(past, _weekday(day)) >= 2)


@kernel
def _is_due(past: Any, day: int, calendar: int, first_day: int, is_open: Booleans) -> bool:
    """Say whether a price is due.

    Without a calendar, a price is due on weekdays, and at weekends if that is its habit.
    """
    if calendar >= 0:
        return bool(is_open[day - first_day, calendar])
    return _weekday(day) < _SATURDAY or _has_the_habit(past, day)


@kernel
def _sessions_between(
    earlier: int, later: int, calendar: int, first_day: int, is_open: Booleans
) -> int:
    """Count the sessions between two days. Without a calendar, every weekday counts."""
    if calendar >= 0:
        return int(is_open[earlier + 1 - first_day : later - first_day, calendar].sum())
    weekdays = 0
    for day in range(earlier + 1, later):
        weekdays += _weekday(day) < _SATURDAY
    return weekdays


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

    Beside factors that have a calendar, one without makes no day of its own on a weekday,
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
def _count_day(past: Any, day: int, skipped: int, has_a_price: bool) -> None:
    """The book has come to a new day, after passing over `skipped` sessions."""
    past.seen_on = day
    past.spacing += 0.3 * (1 + min(skipped, LOST_AFTER) - past.spacing)
    past.skips = ((past.skips << 1) | (skipped > 0)) & ((1 << _SKIPS_KEPT) - 1)
    if has_a_price:
        past.long_gaps = past.long_gaps + 1 if day - past.quoted_on >= WEEK else 0
    past.not_daily = past.long_gaps >= WEEKLY_AFTER or _is_sparse(past)


@kernel
def _is_sparse(past: Any) -> bool:
    """Say whether most of the book's days follow a skipped session, or its week is short."""
    skips = 0
    for back in range(_SKIPS_KEPT):
        skips += (past.skips >> back) & 1
    has_skipped_lately = (past.skips & 0b1111) > 0
    if skips < _SKIPS_OF_A_SHORT_WEEK or not has_skipped_lately:
        return False
    days_of_the_week = 0
    for weekday in range(7):
        days_of_the_week += _moves_on(past, weekday) > 0
    return skips >= _SKIPS_NOT_DAILY or days_of_the_week < WEEK


@kernel
def _count_quote(past: Any, day: int, is_repeat: bool, tells_of_chance: bool) -> None:
    past.quotes += 1
    past.quoted_on = day
    if tells_of_chance:
        past.repeat_share += max(1 / past.quotes, 1 / 250) * (is_repeat - past.repeat_share)


@kernel
def _count_return(past: Any, daily_return: float, cap: float) -> None:
    """Count a return. In the typical size, a jump counts for no more than `cap`."""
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
