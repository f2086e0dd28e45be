"""Finds columns that are one instrument's open, high, low and close, from their values alone.

The high is never below the others, nor the low above them. For weeks on end the same holds along
a yield curve, or of funds that track one index, so more is asked. Either a volume stands beside
them, or there are enough days to show that the range is a day's wandering: it is about as wide
as a day's move, its width keeps changing, and the close lands anywhere within it.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Booleans, Floats
from streamrisk.meaning import series

_LEAST_DAYS, _DAYS_WITHOUT_A_VOLUME, _MOST_DAYS = 8, 40, 500
_NEIGHBOURS = 6
"""How many columns apart a bar's may lie, in the table or in order of size."""
_MOSTLY = 0.97
"""The share of days on which a rule must hold, since vendors' bars have a few faulty ones."""
_NARROWEST, _WIDEST = 0.2, 8
"""The limits of a bar's range, in typical daily moves. That of a random walk is about 2."""
_LEAST_CHANGE_OF_PLACE = 0.2
"""The least mean daily change of a price's place in the range. A close's is about 0.35."""
_CALMEST_VOLUME = 0.05
"""Even a whole market's volume typically changes by more than this in a day."""


class Bar(NamedTuple):
    """One instrument's columns, as indices among those that `find_bar` searched."""

    high: int
    low: int
    closes: list[int]
    """The close, adjusted if a column is. If the values do not tell, each that it may be."""
    inner: list[int]
    """The columns within the range: the open, the close, and perhaps an average."""
    other_prices: list[int]
    """Other columns that move like prices, and not like this instrument's."""


def find_bar(columns: Sequence[Floats]) -> Bar | None:
    """Find the narrowest bar among these columns, whose rows are in date order."""
    recent = [np.where(np.isfinite(each), each, np.nan)[-_MOST_DAYS:] for each in columns]
    has_a_volume = any(map(_is_a_volume, recent))
    if not has_a_volume and len(recent[0]) < _DAYS_WITHOUT_A_VOLUME:
        return None
    near = _neighbours(recent)
    found = []
    for high, low in _ranges(recent, near):
        if inner := _within(recent, high, low, near[high], has_a_volume):
            width = _typical(recent[high] - recent[low]) / _typical_change(recent[high])
            found.append((width, high, low, inner))
    if not found:
        return None
    _, high, low, inner = min(found)  # an adjusted low and a raw high enclose a wider range
    own = (high, low, *inner)
    others = [index for index in range(len(columns)) if index not in own]
    other_prices = [
        other
        for other in others
        if _moves_like_a_price(recent[other])
        and not any(_follows(recent[other], recent[index]) for index in own)
    ]
    closes = _closes(recent, inner, others)
    if len(closes) == 1:
        adjusted = (i for i in (*others, *inner) if adjusts(columns[i], columns[closes[0]]))
        closes = [next(adjusted, closes[0])]
    return Bar(high, low, closes, inner, other_prices)


def adjusts(adjusted: Floats, close: Floats) -> bool:
    """Say whether a column is another with its dividends and splits taken out.

    It has the same returns on most days, and the same price on the first or the last. A market
    value or a price-earnings ratio has only the first of those.
    """
    both = (adjusted > 0) & (close > 0)
    adjusted, close = np.log(adjusted[both]), np.log(close[both])
    if not _have_the_same_returns(np.exp(adjusted), np.exp(close)):
        return False
    gap = adjusted - close
    if min(abs(gap[0]), abs(gap[-1])) > 1e-3 or np.ptp(gap) < 1e-3:
        return False
    splits = np.abs(np.diff(gap)) > 0.15
    if splits.any():
        return bool(np.abs(np.diff(adjusted))[splits].sum() < np.abs(np.diff(close))[splits].sum())
    return bool(gap[-1] > gap[0])  # dividends add to the return


def _neighbours(columns: Sequence[Floats]) -> list[list[int]]:
    """Give, for each column, the others that may be of its bar."""
    near: list[set[int]] = [set() for _ in columns]
    by_size = np.argsort([_typical(column) for column in columns]).tolist()
    for order in (list(range(len(columns))), by_size):
        for place, index in enumerate(order):
            near[index].update(order[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS + 1])
    return [sorted(others - {index}) for index, others in enumerate(near)]


def _ranges(columns: Sequence[Floats], near: list[list[int]]) -> Iterator[tuple[int, int]]:
    """Give the pairs of columns that could be a high and a low."""
    levels = [_typical(column) for column in columns]
    for high, column in enumerate(columns):
        move = _typical_change(column)
        for low in near[high]:
            if 0 < levels[high] - levels[low] <= 2 * _WIDEST * move:
                width = column - columns[low]
                is_ordered = _share(width, width >= 0) >= _MOSTLY and _share(width, width > 0) > 0.8
                if is_ordered and _NARROWEST * move <= _typical(width) <= _WIDEST * move:
                    yield high, low


def _within(
    columns: Sequence[Floats], high: int, low: int, near: list[int], has_a_volume: bool
) -> list[int]:
    """Find the columns that stay between two, if they move about in that range as a bar's do."""
    width = columns[high] - columns[low]
    with np.errstate(all="ignore"):
        places = {i: (columns[i] - columns[low]) / np.where(width > 0, width, np.nan) for i in near}
    places = {
        index: place
        for index, place in places.items()
        if index != low and _share(place, (place >= 0) & (place <= 1)) >= _MOSTLY
    }
    changes = (np.abs(np.diff(place[np.isfinite(place)])) for place in places.values())
    moves_about = any(change.mean() > _LEAST_CHANGE_OF_PLACE for change in changes)
    change_places = any(_keep_crossing(places[a], places[b]) for a, b in combinations(places, 2))
    if has_a_volume:
        # A high and a low may also have been made from the close, by a fixed markup.
        is_a_bar = (
            moves_about or change_places or _have_the_same_returns(columns[high], columns[low])
        )
    else:
        has_enough_days = np.isfinite(width).sum() >= _DAYS_WITHOUT_A_VOLUME
        is_wandering = moves_about and _typical_change(width) > 0.15 * _typical(width)
        is_a_bar = has_enough_days and (is_wandering or change_places)
    return list(places) if is_a_bar else []


def _keep_crossing(one: Floats, other: Floats) -> bool:
    """Say whether two columns often swap order, as an open and a close do on half of all days."""
    sides = np.sign(one - other)
    crossings = np.diff(sides[np.abs(sides) > 0])
    return _share(crossings, crossings != 0) > 0.35


def _closes(columns: Sequence[Floats], inner: list[int], others: list[int]) -> list[int]:
    """Find the inner columns that may be the close. The last leads, as it usually is the close."""
    distinct = [
        index
        for index in inner
        if not any(_have_the_same_returns(columns[index], columns[i]) for i in inner if i < index)
    ]

    def is_repeated_a_day_later(index: int) -> bool:
        gaps = (columns[other][1:] - columns[index][:-1] for other in (*others, *inner))
        return any(_share(gap, gap == 0) >= 0.8 for gap in gaps)

    def is_rescaled(index: int) -> bool:
        """Say whether another column rescales it, as an adjusted close or a market value does."""
        rest = (columns[other] for other in (*others, *inner) if other != index)
        return any(_have_the_same_returns(column, columns[index]) for column in rest)

    def is_opened_from(index: int) -> bool:
        pairs = permutations(distinct) if len(distinct) == 2 else ()
        return any(_opens_from(columns[b], columns[a]) for a, b in pairs if a == index)

    for marks_the_close in (is_repeated_a_day_later, is_opened_from, is_rescaled):
        marked = list(filter(marks_the_close, distinct)) if len(distinct) > 1 else []
        if len(marked) == 1:
            return marked
    # An open that was made from the close by a markup has its returns, and not its prices.
    differing = [
        i
        for i in inner
        if not any(np.array_equal(columns[i], columns[j], True) for j in inner if j < i)
    ]
    return sorted(differing, reverse=True)


def _opens_from(opening: Floats, close: Floats) -> bool:
    """Say whether one column opens from where the other closed.

    An open is a night away from the last close. A close is two days away from the last open.
    """
    lead = np.abs(close[1:] - opening[:-1]) - np.abs(opening[1:] - close[:-1])
    days = int((np.abs(lead) > 0).sum())
    standard_errors = (int((lead > 0).sum()) - days / 2) / math.sqrt(max(days, 1) / 4)
    return standard_errors > 3.5


def _have_the_same_returns(one: Floats, other: Floats) -> bool:
    """Say whether two columns have the same returns on most days."""
    with np.errstate(all="ignore"):
        apart = np.abs(np.diff(np.log(one / other)))
        move = _typical_change(np.log(other))
    return _share(apart, apart <= 0.05 * move) >= 0.8


def _follows(one: Floats, other: Floats) -> bool:
    """Say whether a column has another's returns, on the same day or a day later."""
    return _have_the_same_returns(one, other) or _have_the_same_returns(one[1:], other[:-1])


def _is_a_volume(values: Floats) -> bool:
    """Say whether a column swings as a volume does.

    In a crash a price may swing as much, but it is seldom in whole numbers too.
    """
    values = values[np.isfinite(values) & (values > 0)]
    if len(values) < _LEAST_DAYS or _typical(values) < 100:
        return False
    is_counted = bool((values % 1 == 0).all()) or _typical_change(np.log(values)) > 0.15
    return is_counted and _typical_change(np.log(values)) > _CALMEST_VOLUME


def _moves_like_a_price(values: Floats) -> bool:
    values = values[np.isfinite(values)]
    if len(values) < _LEAST_DAYS or values.min() <= 0 or series.is_memoryless(values):
        return False
    return 0 < _typical_change(np.log(values)) < _CALMEST_VOLUME


def _share(values: Floats, holds: Booleans) -> float:
    """Give the share of the days with a value on which something holds, or 0 if they are few."""
    days = int(np.isfinite(values).sum())
    return int(holds.sum()) / days if days >= _LEAST_DAYS - 1 else 0.0


def _typical(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan


def _typical_change(values: Floats) -> float:
    return _typical(np.abs(np.diff(values)))
