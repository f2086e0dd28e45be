"""A book as a forecast sees it, in whole or through only some of its risk factors."""

from collections.abc import Iterable, Mapping
from typing import Protocol, TypeAlias

import numpy as np

from streamrisk.arrays import Booleans, Floats
from streamrisk.pricing.linear_book import LinearBook, widened

Leaders: TypeAlias = Mapping[int, tuple[int, float]]
"""For the column of a risk factor that follows another: that one's column, and the scale."""


class BookAtRisk(Protocol):
    """All that a forecast asks of a book. P&L is in the portfolio's currency."""

    @property
    def sensitivities(self) -> Floats:
        """The P&L for a simple move of one in each risk factor, to first order."""

    @property
    def linear(self) -> LinearBook | None:
        """The same book as its sensitivities alone, if those say all that there is to say."""

    @property
    def is_curved(self) -> bool:
        """Whether it holds options, so that its sensitivities may not show where it loses."""

    @property
    def rounding(self) -> float:
        """More than the error of rounding in its P&L, when that is revalued in full."""

    def pnl(self, moves: Floats) -> Floats:
        """Revalue in full: from moves of shape (…, factors) to P&L of shape (…, lines)."""

    def pnl_along(self, days: Iterable[Floats]) -> Floats:
        """Give each path's total P&L, from each day's moves with shape (paths, factors)."""

    def first_order_pnl(self, simple: Floats) -> Floats:
        """Go by sensitivities: from simple moves (…, factors) to P&L of shape (…, lines)."""


class PartlyModelled:
    """A `BookAtRisk` whose moves and sensitivities are those of only some of a book's factors."""

    def __init__(self, book: BookAtRisk, is_modelled: Booleans, leaders: Leaders) -> None:
        self._book, self._count, self._leaders = book, len(is_modelled), leaders
        self._columns = np.flatnonzero(is_modelled)
        sensitivities = book.sensitivities.copy()
        for follower, (leader, scale) in leaders.items():
            sensitivities[leader] += scale * book.sensitivities[follower]
        self.sensitivities = sensitivities[is_modelled]
        self.linear = None if leaders else book.linear and book.linear.moved_only_by(self._columns)

    @property
    def is_curved(self) -> bool:
        return self._book.is_curved

    @property
    def rounding(self) -> float:
        return self._book.rounding

    def _of_all(self, moves: Floats) -> Floats:
        found = widened(moves, self._columns, self._count)
        for follower, (leader, scale) in self._leaders.items():
            found[..., follower] = scale * found[..., leader]
        return found

    def pnl(self, moves: Floats) -> Floats:
        return self._book.pnl(self._of_all(moves))

    def pnl_along(self, days: Iterable[Floats]) -> Floats:
        moves = map(self._of_all, days)
        if self._book.linear:  # which is put back as it is now on each day
            return np.asarray(sum(self._book.pnl(each).sum(axis=1) for each in moves))
        return self._book.pnl_along(moves)

    def first_order_pnl(self, simple: Floats) -> Floats:
        return self._book.first_order_pnl(self._of_all(simple))
