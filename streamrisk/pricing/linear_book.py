"""A book that its sensitivities describe in full, which is the fast path of simulation."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from streamrisk.arrays import Booleans, Floats, Integers
from streamrisk.market.quotations import simple_moves

Float = TypeVar("Float", np.float32, np.float64)


@dataclass(frozen=True, eq=False)
class LinearBook:
    """A `BookAtRisk` in which each factor makes its sensitivity times its simple move.

    A profit made abroad is converted at the new rate, as `Book.pnl` does it.
    """

    sensitivities: Floats
    is_absolute: Booleans
    rates: Integers | None
    """The column of each factor's exchange rate, or −1. None if nothing is held abroad."""
    line_count: int
    lines: Integers | None = None
    """The line of each factor. None if they are the first lines, in order."""

    @classmethod
    def of(cls, sensitivities: Floats, is_absolute: Booleans | None = None) -> Self:
        """Make a book in one currency, with a line for each factor."""
        count = len(sensitivities)
        is_absolute = np.zeros(count, bool) if is_absolute is None else is_absolute
        return cls(sensitivities, is_absolute, None, count)

    @property
    def linear(self) -> Self:
        return self

    @property
    def is_curved(self) -> bool:
        return False

    @property
    def rounding(self) -> float:
        return 0.0

    def pnl(self, moves: Floats) -> Floats:
        simple = simple_moves(moves, self.is_absolute)
        pnl = self.sensitivities * simple
        if self.rates is not None:
            pnl *= 1 + np.where(self.rates >= 0, simple[..., self.rates], 0)
        return self.by_line(pnl)

    def pnl_along(self, days: Iterable[Floats]) -> Floats:
        """Add up each path's days, with the book put back as it is now on each."""
        return np.asarray(sum(self.pnl(moves).sum(axis=-1) for moves in days))

    def first_order_pnl(self, simple: Floats) -> Floats:
        return self.by_line(self.sensitivities * simple)

    def by_line(self, by_factor: NDArray[Float]) -> NDArray[Float]:
        """Put figures of shape (…, factors) on their lines, with zero on the others."""
        lines = np.arange(len(self.sensitivities)) if self.lines is None else self.lines
        return widened(by_factor, lines, self.line_count)

    def moved_only_by(self, columns: Integers) -> "LinearBook":
        """Keep some factors. An exchange rate that is not among them converts nothing."""
        rates = None
        if self.rates is not None:
            new_column = np.full(len(self.rates) + 1, -1)  # the last is where −1 leads
            new_column[columns] = np.arange(len(columns))
            rates = new_column[self.rates[columns]]
        return LinearBook(
            self.sensitivities[columns], self.is_absolute[columns], rates, self.line_count, columns
        )


def widened(array: NDArray[Float], columns: Integers, count: int) -> NDArray[Float]:
    """Spread the last axis over some ascending `columns` of `count`, with zero in the others."""
    if len(columns) == count:
        return array
    found = np.zeros((*array.shape[:-1], count), array.dtype)
    found[..., columns] = array
    return found
