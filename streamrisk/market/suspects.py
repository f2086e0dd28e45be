"""Moves that may be a split or a bad tick. They are pointed out, and never repaired."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from streamrisk.arrays import Booleans, Floats

Suspicion: TypeAlias = Literal["price_jump", "suspected_split", "suspected_bad_tick"]

MEMORY = 100
"""The returns from which a watch starts."""

_TIMES_TYPICAL = 12  # about ten standard deviations
_NEVER_BELOW, _ALWAYS_ABOVE = 3, 7  # in an instrument's big moves: 15% and 35% for a price
_FEWEST, _DECAY = 20, 0.97
_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50])
_NEAR_A_SPLIT = 0.04


class Watch(NamedTuple):
    """What is known of each instrument's returns. All have shape (instruments,)."""

    days: Floats
    squares: Floats
    typical: Floats
    """A moving average of their size, in which a jump counts for no more than its limit."""
    last_jump: Floats
    """The latest return if it was a jump, and otherwise zero."""

    @classmethod
    def of(cls, returns: Floats) -> "Watch":
        """From shape (days, instruments), with NaN where there is no return."""
        seen = np.isfinite(returns)
        seen &= np.cumsum(seen[::-1], axis=0)[::-1] <= MEMORY
        columns = [column[days] for column, days in zip(returns.T, seen.T, strict=True)]
        count = seen.sum(axis=0).astype(np.float64)
        squares, sizes = (np.array([f(x).sum() for x in columns]) for f in (np.square, np.abs))
        return cls(count, squares, sizes / np.maximum(count, 1), np.zeros(len(count)))

    def after(
        self, returns: Floats, big_moves: Floats, unbounded: Booleans
    ) -> tuple["Watch", Booleans, Booleans]:
        """A day on; which instruments jumped; and which have just undone a jump."""
        seen, size = np.isfinite(returns), np.abs(returns)
        limit = _limit(self.typical, self.days, big_moves, unbounded)
        undone = np.abs(returns + self.last_jump) < np.abs(self.last_jump) / 4
        jumped = (size > limit) & ~undone
        weight = np.maximum(1 / (self.days + 1), 1 - _DECAY)
        moved = (
            self.days + 1,
            self.squares + size * size,
            self.typical + weight * (np.fmin(size, limit) - self.typical),
            returns * jumped,
        )
        return Watch(*np.where(seen, moved, self)), jumped, undone


def past_jumps(returns: Floats, big_moves: Floats, unbounded: Booleans) -> Booleans:
    """In hindsight, against the average move of all these days. Shape (days, instruments)."""
    sizes, days = np.abs(returns), np.isfinite(returns).sum(axis=0)
    return sizes > _limit(
        np.nansum(sizes, axis=0) / np.maximum(days, 1), days, big_moves, unbounded
    )


def _limit(typical: Floats, days: Floats, big_moves: Floats, unbounded: Booleans) -> Floats:
    """For the `unbounded`, whose price may be near zero, only their own past says what is large."""
    usual = np.where(days >= _FEWEST, _TIMES_TYPICAL * typical, np.inf)
    ceiling = np.where(unbounded, np.inf, _ALWAYS_ABOVE * big_moves)
    return np.asarray(np.maximum(np.minimum(usual, ceiling), _NEVER_BELOW * big_moves))


def split_ratio(log_return: float) -> float | None:
    """The new shares for each old one that would explain a move, if a usual split does."""
    apart = np.abs(np.log(_SPLITS) - abs(log_return))
    if apart.min() > _NEAR_A_SPLIT:
        return None
    return float(_SPLITS[apart.argmin()] ** -np.sign(log_return))
