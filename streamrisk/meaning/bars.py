"""Finds columns that are one instrument's open, high, low and close, from their values alone.

The high is never below the others, nor the low above them. The same holds along a yield curve,
so two more things must: the range is about as wide as a day's move, and the close lands anywhere
within it from one day to the next.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Booleans, Floats
from streamrisk.meaning import series

_LEAST_DAYS, _MOST_DAYS = 8, 500
_NEIGHBOURS = 6
"""A bar's columns lie within this many of one another."""
_MOSTLY = 0.97
"""Vendors' bars have a few faulty days."""
_WIDEST_RANGE = 8
"""In typical daily moves. That of a random walk is about 2."""
_RESTLESS = 0.12
"""The mean daily change of a price's place in the range. A curve's is about 0.03."""


class Bar(NamedTuple):
    """Positions among the columns that were searched."""

    high: int
    low: int
    inner: list[int]
    """Those within the range: the open, the close, and perhaps an average."""
    close: int | None
    """The adjusted one, if there is one. None if the values do not tell it from the open."""
    strangers: list[int]
    """Other columns that move like prices, and not like this instrument's."""


def find_bar(columns: Sequence[Floats]) -> Bar | None:
    """The first bar among these columns, whose rows are in date order."""
    recent = [column[-_MOST_DAYS:] for column in columns]
    found = [
        (len(inner), -min(high, low), high, low, inner)
        for high, low in _ranges(recent)
        if (inner := _within(recent, high, low))
    ]
    if not found:
        return None
    *_, high, low, inner = max(found)
    others = [index for index in range(len(columns)) if index not in (high, low, *inner)]
    strangers = [
        other
        for other in others
        if series.looks_like_a_price(recent[other])
        and not any(_follows(recent[other], recent[index]) for index in inner)
    ]
    return Bar(high, low, inner, _close(recent, inner, others), strangers)


def _ranges(columns: Sequence[Floats]) -> Iterator[tuple[int, int]]:
    """Pairs of neighbours that could be a high and a low."""
    moves = [_typical(np.abs(np.diff(column))) for column in columns]
    levels = [_typical(column) for column in columns]
    for high, move in enumerate(moves):
        for low in _near(high, len(columns)):
            if abs(levels[high] - levels[low]) <= 2 * _WIDEST_RANGE * move:
                width = columns[high] - columns[low]
                if (
                    _share(width, width >= 0) >= _MOSTLY
                    and 0 < _typical(width) <= _WIDEST_RANGE * move
                ):
                    yield high, low


def _within(columns: Sequence[Floats], high: int, low: int) -> list[int]:
    """The columns that stay between two, if they move about in that range as a bar's do."""
    width = columns[high] - columns[low]
    with np.errstate(all="ignore"):
        places = {
            index: (columns[index] - columns[low]) / np.where(width > 0, width, np.nan)
            for index in _near(high, len(columns))
            if index != low
        }
    places = {i: x for i, x in places.items() if _share(x, (x >= 0) & (x <= 1)) >= _MOSTLY}
    is_restless = any(_mean(np.abs(np.diff(place))) > _RESTLESS for place in places.values())
    # A high and a low that were made from the close, by a fixed markup, are no other prices.
    is_a_markup = _is_rescaled(columns[high], columns[low])
    return list(places) if is_restless or is_a_markup else []


def _close(columns: Sequence[Floats], inner: list[int], others: list[int]) -> int | None:
    """A column that adjusts one of the inner ones, or repeats it a day later, marks the close."""
    for index in inner:
        for other in others:
            if _is_rescaled(columns[other], columns[index]):
                return other
    distinct = [
        index
        for index in inner
        if not any(_is_rescaled(columns[index], columns[i]) for i in inner if i < index)
    ]
    for index in distinct:
        later = (columns[other][1:] - columns[index][:-1] for other in (*others, *inner))
        if any(_share(gap, gap == 0) >= 0.8 for gap in later):
            return index
    if len(distinct) == 1:
        return distinct[0]
    if len(distinct) == 2:
        for close, opening in permutations(distinct):
            if _opens_from(columns[opening], columns[close]):
                return close
    return None


def _opens_from(opening: Floats, close: Floats) -> bool:
    """An open is a night away from the last close. A close is two days away from the last open."""
    lead = np.abs(close[1:] - opening[:-1]) - np.abs(opening[1:] - close[:-1])
    days = int((np.abs(lead) > 0).sum())
    standard_errors = (int((lead > 0).sum()) - days / 2) / math.sqrt(max(days, 1) / 4)
    return standard_errors > 3.5


def _is_rescaled(one: Floats, other: Floats) -> bool:
    """Whether the two have the same return on most days, as a close and an adjusted one have."""
    with np.errstate(all="ignore"):
        apart = np.abs(np.diff(np.log(one / other)))
        move = _typical(np.abs(np.diff(np.log(other))))
    return _share(apart, apart <= 0.05 * move) >= 0.8


def _follows(one: Floats, other: Floats) -> bool:
    """On the same day, or a day later."""
    return _is_rescaled(one, other) or _is_rescaled(one[1:], other[:-1])


def _near(index: int, count: int) -> list[int]:
    span = range(max(index - _NEIGHBOURS, 0), min(index + _NEIGHBOURS + 1, count))
    return [other for other in span if other != index]


def _share(values: Floats, holds: Booleans) -> float:
    """Of the days that have a value. Zero if there are too few to tell."""
    days = int(np.isfinite(values).sum())
    return int(holds.sum()) / days if days >= _LEAST_DAYS else 0.0


def _typical(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan


def _mean(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else np.nan
