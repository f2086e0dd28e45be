"""Finds where some of a symbol's adjusted closes were rescaled, and their neighbours were not.

After a dividend or a split, a vendor rescales all its earlier adjusted closes. If only some
are sent again, the stored history has a step in it that no market made.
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
    """One of the prices that a date has had."""

    stored_at: float
    """When it was stored, in seconds."""
    price: float


class StoredPrice(NamedTuple):
    """One symbol's price on a date, with the record of how it arrived."""

    date: dt.date
    versions: Sequence[Version]
    """Every price that the date has had, with the present one last."""
    sent_at: float
    """When it was last sent, changed or not."""

    @property
    def latest(self) -> Version:
        return self.versions[-1]

    def since(self, moment: float) -> Sequence[Version]:
        """Give the version that was current at a moment, or else the first, and all later ones."""
        earlier = sum(version.stored_at <= moment for version in self.versions)
        return self.versions[max(earlier - 1, 0) :]


class PriceStep(NamedTuple):
    """One end of a run of prices that were rescaled without their neighbours."""

    date: dt.date
    """The date of the false move."""
    ratio: float
    """What the prices of the run were multiplied by."""
    begins_the_run: bool
    """Whether the rescaled prices are those from that date on, or those before it."""

    def advice(self, symbol: str) -> str:
        """Say what happened to a symbol's prices, and how to put it right."""
        run = f"from {self.date} on" if self.begins_the_run else f"before {self.date}"
        others = "earlier" if self.begins_the_run else "later"
        move = self.ratio if self.begins_the_run else 1 / self.ratio
        return (
            f"its stored prices {run} were multiplied by {self.ratio:.4g} and the {others} ones "
            f"were not, which puts a false move of {move - 1:+.1%} on that day; send the whole "
            f"adjusted history of {symbol} again, with any days that had been padded"
        )


def steps(stored: Sequence[StoredPrice], known: Container[dt.date] = ()) -> Iterator[PriceStep]:
    """Find both ends of each run that was rescaled alone, among consecutive prices of one symbol.

    A step that is `known` remains for as long as its run has changed, even if the run no longer
    has one ratio.
    """
    places = [k for k in range(len(stored)) if not _fills_a_hole(stored, k)]
    prices = [stored[k] for k in places]
    for k in range(1, len(prices)):
        # Up to three prices on each side, the nearest first.
        earlier = prices[max(k - 3, 0) : k][::-1]
        later = prices[k : k + 3]
        date = stored[places[k - 1] + 1].date
        if ratio := _ratio_of_run(earlier[0], later, date in known):
            yield PriceStep(date, ratio, begins_the_run=True)
        elif not _was_sent_with(later[0], earlier[0]):
            date = later[0].date
            if ratio := _ratio_of_run(later[0], earlier, date in known):
                yield PriceStep(date, ratio, begins_the_run=False)


def _ratio_of_run(outside: StoredPrice, run: Sequence[StoredPrice], is_known: bool) -> float | None:
    """Give the ratio by which a run was rescaled without the price `outside` it, if it was.

    That price is next to the run's first. Changes count from when it was last sent, so sending it
    again confirms the step.
    """
    confirmed_at = max(outside.latest.stored_at, outside.sent_at)
    changes = [_change(each.since(confirmed_at)) for each in run]
    change = median(changes)
    if len(run) < 2 or abs(change) <= _SMALLEST:
        return None
    if _came_with(outside, run[0].since(confirmed_at), change):
        return None
    mends_a_jump = _mends_a_jump(outside.latest.price, run[0].latest.price, change)
    is_a_step = is_known or (_is_one_ratio(changes) and not mends_a_jump)
    return math.exp(change) if is_a_step else None


def _fills_a_hole(prices: Sequence[StoredPrice], k: int) -> bool:
    """Say whether a price first came when the older ones after it were replaced.

    Such a price shows no change, though it belongs to the run.
    """
    first, *replacements = prices[k].versions
    later = prices[k + 1 : k + 6]
    return not replacements and any(
        each.versions[0].stored_at < first.stored_at
        and any(abs(v.stored_at - first.stored_at) < _TOGETHER for v in each.versions[1:])
        for each in later
    )


def _was_sent_with(later: StoredPrice, earlier: StoredPrice) -> bool:
    """Say whether the later price was sent with the earlier one, or since.

    A whole history rescales the prices before the dividend, and repeats those after it.
    """
    is_sent_again = later.sent_at > later.latest.stored_at
    return later.sent_at >= earlier.sent_at - (_TOGETHER if is_sent_again else 0)


def _change(versions: Sequence[Version]) -> float:
    """Give the log of the ratio of the last version to the first."""
    old, new = versions[0].price, versions[-1].price
    return math.log(new / old) if min(old, new) > 0 else 0.0


def _is_one_ratio(changes: Sequence[float]) -> bool:
    """Say whether some prices all changed by the same ratio.

    Three may differ by their rounding. Two have to agree closely.
    """
    first, *following = changes
    apart = [abs(change - first) for change in following]
    is_run_of_three = len(apart) == 2 and max(apart) < 0.15 * abs(first)
    return abs(first) > _SMALLEST and (is_run_of_three or apart[0] < 0.02 * abs(first))


def _came_with(outside: StoredPrice, first: Sequence[Version], change: float) -> bool:
    """Say whether the price outside the run was rescaled first, and the run only followed it.

    `first` are the versions of the run's first price since then. Within one delivery the price
    outside may have been rescaled by more, for an earlier dividend.
    """
    if len(first) < 2:
        return False
    share = _change(outside.versions[-2:]) / change
    is_next = first[0].stored_at < outside.latest.stored_at
    is_together = first[1].stored_at - outside.latest.stored_at < _TOGETHER
    return is_next and share > 0.8 and (is_together or share < 1.25)


def _mends_a_jump(outside: float, first: float, change: float) -> bool:
    """Say whether the change removed a jump, as when a run in another unit is put right."""
    if min(outside, first) <= 0:
        return False
    move = math.log(first / outside)
    old_move = move - change
    return abs(old_move) > _LARGE_JUMP and abs(move) < abs(old_move) / 4
