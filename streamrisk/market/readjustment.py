"""Finds where adjusted closes were rescaled from some date on, and not before it.

After a dividend or a split, a vendor rescales all its earlier adjusted closes. If only the last
few are sent again, the stored history has a step in it that no market made.
"""

import datetime as dt
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_SMALLEST = 1e-3  # a smaller change may be rounding
_LARGE_JUMP = 0.15
_TOGETHER = 3600.0  # seconds within which changes belong to one delivery


class StoredPrice(NamedTuple):
    date: dt.date
    price: float
    replaced: float | None
    """The price that it replaced, unless it is the first or only puts an earlier one back."""
    changed_at: float
    """When it was stored, in seconds."""
    sent_at: float
    """When it was last sent, changed or not."""

    @property
    def change(self) -> float:
        """The log of the ratio by which it was changed."""
        if self.replaced is None or min(self.price, self.replaced) <= 0:
            return 0.0
        return math.log(self.price / self.replaced)


def steps(prices: Sequence[StoredPrice]) -> Iterator[tuple[dt.date, float]]:
    """The first date and the ratio of each run that was rescaled alone.

    `prices` are consecutive ones of one symbol.
    """
    for k in range(1, len(prices) - 1):
        before, first = prices[k - 1], prices[k]
        is_run = abs(first.change) > _SMALLEST and _is_one_ratio(first, prices[k + 1 : k + 3])
        if is_run and not _came_with(before, first) and not _mends_a_jump(before, first):
            yield first.date, math.exp(first.change)


def advice(symbol: str, date: dt.date, ratio: float) -> str:
    return (
        f"its stored prices from {date} on were all multiplied by {ratio:.4g} and the earlier ones "
        f"were not, which puts a false move of {ratio - 1:+.1%} on that day; send the whole "
        f"adjusted history of {symbol} again"
    )


def _is_one_ratio(first: StoredPrice, following: Sequence[StoredPrice]) -> bool:
    """Three prices may differ by their rounding. Two have to agree closely."""

    def agrees(later: StoredPrice, tolerance: float) -> bool:
        is_together = abs(later.changed_at - first.changed_at) < _TOGETHER
        return is_together and abs(later.change - first.change) < tolerance * abs(first.change)

    is_run_of_three = len(following) == 2 and all(agrees(each, 0.15) for each in following)
    return is_run_of_three or agrees(following[0], 0.02)


def _came_with(before: StoredPrice, first: StoredPrice) -> bool:
    """Whether the price before the run was rescaled with it, or has been confirmed since."""
    is_rescaled = before.change / first.change > 0.8
    is_together = abs(before.changed_at - first.changed_at) < _TOGETHER
    is_sent_since = max(before.changed_at, before.sent_at) > first.changed_at
    return (is_rescaled and is_together) or is_sent_since


def _mends_a_jump(before: StoredPrice, first: StoredPrice) -> bool:
    """A run that had been sent in another unit is put right by one ratio too."""
    if before.price <= 0:
        return False
    move = math.log(first.price / before.price)
    old_move = move - first.change
    return abs(old_move) > _LARGE_JUMP and abs(move) < abs(old_move) / 4
