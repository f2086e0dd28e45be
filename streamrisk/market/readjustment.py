"""Finds where adjusted closes were rescaled from some date on, and not before it.

After a dividend or a split, a vendor rescales all its earlier adjusted closes. If only the last
few are sent again, the stored history has a step in it that no market made.
"""

import datetime as dt
import math
from collections.abc import Container, Iterator, Sequence
from statistics import median
from typing import NamedTuple

_SMALLEST = 1e-3  # a smaller change may be rounding
_LARGE_JUMP = 0.15
_TOGETHER = 3600.0  # seconds within which changes belong to one delivery


class Version(NamedTuple):
    stored_at: float
    """In seconds."""
    price: float


class StoredPrice(NamedTuple):
    date: dt.date
    versions: Sequence[Version]
    """Every price that the date has had, with the present one last."""
    sent_at: float
    """When it was last sent, changed or not."""

    @property
    def latest(self) -> Version:
        return self.versions[-1]

    def since(self, moment: float) -> Sequence[Version]:
        """The version that stood at a moment, or else the first, and all later ones."""
        earlier = sum(version.stored_at <= moment for version in self.versions)
        return self.versions[max(earlier - 1, 0) :]


def steps(
    prices: Sequence[StoredPrice], known: Container[dt.date] = ()
) -> Iterator[tuple[dt.date, float]]:
    """The first date and the ratio of each run that was rescaled alone.

    `prices` are consecutive ones of one symbol. A run's changes count from when the price before
    it was last sent, so sending that price again confirms the step. A step that is `known`
    stands for as long as its run has changed, even if the run no longer has one ratio.
    """
    for k in range(1, len(prices) - 1):
        before, run = prices[k - 1], prices[k : k + 3]
        confirmed_at = max(before.latest.stored_at, before.sent_at)
        changes = [_change(each.since(confirmed_at)) for each in run]
        change, first = median(changes), run[0]
        if abs(change) <= _SMALLEST:
            continue
        if first.date in known or (
            _is_one_ratio(changes)
            and not _came_with(before, first, confirmed_at)
            and not _mends_a_jump(before.latest.price, first.latest.price, change)
        ):
            yield first.date, math.exp(change)


def advice(symbol: str, date: dt.date, ratio: float) -> str:
    return (
        f"its stored prices from {date} on were all multiplied by {ratio:.4g} and the earlier ones "
        f"were not, which puts a false move of {ratio - 1:+.1%} on that day; send the whole "
        f"adjusted history of {symbol} again"
    )


def _change(versions: Sequence[Version]) -> float:
    """The log of the ratio of the last to the first."""
    old, new = versions[0].price, versions[-1].price
    return math.log(new / old) if min(old, new) > 0 else 0.0


def _is_one_ratio(changes: Sequence[float]) -> bool:
    """Three prices may differ by their rounding. Two have to agree closely."""
    first, *following = changes
    apart = [abs(change - first) for change in following]
    is_run_of_three = len(apart) == 2 and max(apart) < 0.15 * abs(first)
    return abs(first) > _SMALLEST and (is_run_of_three or apart[0] < 0.02 * abs(first))


def _came_with(before: StoredPrice, first: StoredPrice, confirmed_at: float) -> bool:
    """Whether the price before the run was rescaled too, a little earlier in the same delivery."""
    versions = first.since(confirmed_at)
    is_rescaled = _change(before.versions[-2:]) / _change(versions) > 0.8
    is_next = versions[0].stored_at < before.latest.stored_at
    is_together = versions[1].stored_at - before.latest.stored_at < _TOGETHER
    return is_rescaled and is_next and is_together


def _mends_a_jump(before: float, first: float, change: float) -> bool:
    """A run that had been sent in another unit is put right by one ratio too."""
    if min(before, first) <= 0:
        return False
    move = math.log(first / before)
    old_move = move - change
    return abs(old_move) > _LARGE_JUMP and abs(move) < abs(old_move) / 4
