"""Each risk factor's moves as its own prices give them, whatever book holds it.

A book reads its factors side by side, so that one price shows another to be missing or stale.
The one-market model may not depend on that. It reads each factor on the dates of its own prices.
"""

import datetime as dt
from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Booleans, Floats, Integers
from streamrisk.latest import Latest
from streamrisk.market.moves import LEAD_IN, Moves, moves, real_prices
from streamrisk.market.prices import PriceSource, PriceTable
from streamrisk.market.quotes import FROZEN_AFTER, QuoteKind, QuoteMemory, Suspect, no_memory
from streamrisk.market.risk_factors import RiskFactors

RARE_REPEATS = 0.07
"""If a smaller share of a factor's prices repeat the one before, a repeat counts as no price.

It may be a padded holiday or a stale mark, which the factor's own prices cannot tell from chance.
Where repeats are commoner they come from rounding, and leaving them out would inflate the variance.
"""
_SPARE_REPEATS = 2  # since holidays come in clusters, which a short window does not even out


class Window(NamedTuple):
    """Which of a factor's moves its margin is fitted to."""

    last_date: dt.date
    size: int
    least: int
    """A factor that had fewer moves by `last_date` takes later ones, up to this many."""


class OwnMoves(NamedTuple):
    """One factor's moves: those of its window, and all later ones. Arrays have shape (days,)."""

    days: Integers
    """The dates, in days since 1970."""
    moves: Floats
    """Scaled to one session, and NaN where the quote was not a fresh one."""
    whole: Floats
    """The same without that scaling."""
    since: Floats
    """The day from which each move runs, or NaN if the move is not to be paired with another."""
    in_window: int
    """How many of the moves, from the first on, are in the window."""


class OwnQuotes(NamedTuple):
    """Where the reading of some factors stands. Each array has shape (factors,)."""

    memory: QuoteMemory
    fresh_on: Floats
    """The day of the latest fresh quote."""
    skips_repeats: Booleans
    is_young: Booleans
    """Whether the window is still growing to its least size."""


class OwnDay(NamedTuple):
    """What one more day's prices were found to be."""

    quotes: OwnQuotes
    moves: Floats
    since: Floats
    changes_the_past: bool
    """Whether `read` would now give another window, or see an earlier move differently."""


_readings: Latest[tuple[OwnMoves, OwnQuotes] | None] = Latest()


def read(
    factors: RiskFactors, source: PriceSource, today: dt.date, window: Window
) -> tuple[list[OwnMoves], OwnQuotes]:
    """Read each factor's window and its later moves, up to and including `today`."""
    found = [_read_one(factors, i, source, today, window) for i in range(len(factors.symbols))]
    memories, *others = zip(*(quotes for _, quotes in found), strict=True)
    # Joining records by their bytes spares NumPy a comparison of all their fields.
    memory = np.frombuffer(bytearray().join(each.data for each in memories), memories[0].dtype)
    return [own for own, _ in found], OwnQuotes(memory, *map(np.concatenate, others))


def step(factors: RiskFactors, quotes: OwnQuotes, date: dt.date, prices: Floats) -> OwnDay:
    """Read one more day's prices, with the result that `read` would have.

    A factor that has no price is left exactly as it was.
    """
    dates = np.array([date], "datetime64[D]")
    today = int(dates.astype(np.intp)[0])
    is_a_repeat = prices * factors.shares(dates)[0] == quotes.memory["price"]
    counted = np.where(is_a_repeat & quotes.skips_repeats, np.nan, prices)
    move = moves(factors, quotes.memory, dates, counted[None], is_book=False)

    has_no_price = move.kinds[0] <= QuoteKind.MISSING.value
    if has_no_price.any():
        move.memory[has_no_price] = quotes.memory[has_no_price]
    has_frozen = ~has_no_price & (move.memory["repeats"] == FROZEN_AFTER)
    is_undone = move.suspects[0] == Suspect.UNDONE.value
    has_grown = quotes.is_young & np.isfinite(prices)
    fresh_on = np.where(_is_fresh(move)[0], today, quotes.fresh_on)
    return OwnDay(
        quotes._replace(memory=move.memory, fresh_on=fresh_on),
        move.daily[0],
        np.where(_can_be_paired(move)[0], quotes.fresh_on, np.nan),
        changes_the_past=bool((has_frozen | is_undone | has_grown).any()),
    )


def _read_one(
    factors: RiskFactors, column: int, source: PriceSource, today: dt.date, window: Window
) -> tuple[OwnMoves, OwnQuotes]:
    """Repeats may not count, so more prices are asked for until there are enough."""
    count = window.size + window.size // 10 + LEAD_IN + (today - window.last_date).days + 2
    while True:
        table = source.until([factors.symbols[column]], today, count)
        table = PriceTable(table.dates[-count:], table.symbols, table.prices[-count:])
        if found := _shared_reading(factors, column, table, window, count):
            return found
        count += count // 2


def _shared_reading(
    factors: RiskFactors, column: int, table: PriceTable, window: Window, count: int
) -> tuple[OwnMoves, OwnQuotes] | None:
    return _readings.get(
        (factors.symbols[column], window.size, window.least, count // window.size),
        (factors.terms(column), window, count, table.dates.tobytes(), table.prices.tobytes()),
        lambda: _read_table(factors.only([column]), table, window, is_whole=len(table) < count),
    )


def _read_table(
    factor: RiskFactors, table: PriceTable, window: Window, is_whole: bool
) -> tuple[OwnMoves, OwnQuotes] | None:
    """Give None if the table does not reach back far enough, and `is_whole` is not true of it."""
    last_date = np.datetime64(window.last_date)
    prices = real_prices(factor, np.full(1, np.nan), table.dates, table.prices)
    is_real = np.isfinite(prices[:, 0])
    dates, prices = table.dates[is_real], prices[is_real]

    def end_of_window() -> int:
        return max(int((dates <= last_date).sum()), min(window.least + 1, len(dates)))

    levels = (prices * factor.shares(dates))[:, 0]
    is_a_repeat = np.append(False, levels[1:] == levels[:-1])[: len(levels)]
    repeats = is_a_repeat[1 : end_of_window()][-window.size :]
    skips_repeats = bool(repeats.sum() < _SPARE_REPEATS + RARE_REPEATS * len(repeats))
    if skips_repeats:
        dates, prices = dates[~is_a_repeat], prices[~is_a_repeat]

    # The table's first price is never needed, since it could be a repeat for all that is known.
    start = end_of_window() - window.size - LEAD_IN
    if start < 1 and not is_whole:
        return None
    end, start = end_of_window(), max(start, 0)
    move = moves(factor, no_memory(1), dates[start:], prices[start:], is_book=False)

    days = dates[start:].astype(np.intp)
    fresh_on = np.fmax.accumulate(np.append(np.nan, np.where(_is_fresh(move)[:, 0], days, np.nan)))
    since = np.where(_can_be_paired(move)[:, 0], fresh_on[:-1], np.nan)
    first = max(end - start - window.size, 1)
    in_window = max(end - start - first, 0)
    own = OwnMoves(
        days[first:], move.daily[first:, 0], move.whole[first:, 0], since[first:], in_window
    )
    is_young = len(dates) <= window.least
    return own, OwnQuotes(
        move.memory, fresh_on[-1:], np.array([skips_repeats]), np.array([is_young])
    )


def _is_fresh(move: Moves) -> Booleans:
    return np.asarray(np.isfinite(move.whole) | (move.kinds == QuoteKind.FIRST.value))


def _can_be_paired(move: Moves) -> Booleans:
    return np.asarray(np.isfinite(move.whole) & (move.suspects == Suspect.NONE.value))
