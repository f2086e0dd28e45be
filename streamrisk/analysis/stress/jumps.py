"""Finds the jumps that look like an undeclared split or a change of unit, and names them.

A real crash can look the same, so a figure keeps such a jump, and carries a note of it.
"""

import datetime as dt
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamrisk.market.moves import Moves
from streamrisk.market.prices import PriceTable
from streamrisk.market.quotations import Quotation
from streamrisk.market.quotes import Suspect

_DOUBT = "a jump may be no real move: "
_LEAST = 0.36  # a log return a little short of that of a split of 3 for 2
_NEAR_THREE_FOR_TWO, _NEAR_A_SPLIT, _NEAR_A_UNIT = 0.04, 0.1, 0.3  # in log returns
_LARGEST_SPLIT = 60


class Jump(NamedTuple):
    """A large move of one series, from one quote to the next."""

    date: dt.date
    was: float
    price: float
    ratio: float
    """The old quote over the new one, apart from any split or dividend that was declared."""

    def note(self, symbol: str, can_split: bool) -> str | None:
        """Say what it looks like and what to send, or None if it looks like neither."""
        size = max(self.ratio, 1 / self.ratio)
        unit = 10.0 ** round(math.log10(size))
        is_a_unit = unit >= 100 and abs(math.log(size / unit)) < _NEAR_A_UNIT
        remedies = []
        if is_a_unit or (can_split and size > _LARGEST_SPLIT):
            remedies.append("if its unit changed, send its earlier prices again in the new unit")
        if can_split and (split := unit if is_a_unit else _usual_split(size)):
            ratio = split if self.ratio > 1 else 1 / split
            remedies.append(f"if it split, send a split with ratio {ratio:.6g}")
        if not remedies:
            return None
        change = f"{symbol} went from {self.was:g} to {self.price:g} on {self.date}"
        return f"{_DOUBT}{change} ({', or '.join(remedies)})"


def _usual_split(size: float) -> float | None:
    """Find the split that a ratio above one is near, allowing for the day's real move."""
    if abs(math.log(size / 1.5)) <= _NEAR_THREE_FOR_TWO:
        return 1.5
    whole = max(round(size), 2)
    return whole if size > 4 or abs(math.log(size / whole)) <= _NEAR_A_SPLIT else None


def jumps_among(new: Moves, table: PriceTable, quotation: Quotation) -> Iterator[Jump]:
    """Find the jumps that stand among one series' moves, which are those of a table's last rows."""
    moves, prices = new.whole[:, 0], table.prices[:, 0]
    if quotation.is_positive:
        is_large = np.abs(moves) > _LEAST
    else:
        is_large = np.isfinite(moves) & (new.suspects[:, 0] == Suspect.JUMP.value)
    for index in np.flatnonzero(is_large).tolist():
        row = len(prices) - len(moves) + index
        earlier = prices[:row]
        is_usable = earlier > 0 if quotation.is_positive else np.isfinite(earlier)
        was, price = float(earlier[is_usable][-1]), float(prices[row])
        if quotation.is_positive:
            ratio = float(quotation.moved(np.ones(()), -moves[index]))
        else:
            ratio = was / price if price else 0.0
        if 0 < ratio < math.inf:
            yield Jump(new.dates[index].item(), was, price, ratio)


def doubts_in(detail: str | None) -> list[str]:
    """Give what a record's `detail` says of each jump that the figure rests on."""
    if not detail or _DOUBT not in detail:
        return []
    return [note.removeprefix(_DOUBT) for note in detail.split("; ") if note.startswith(_DOUBT)]
