"""The ways in which a risk factor is quoted, and what a move of each means.

Models see moves, and instruments are valued from levels. A quotation turns one into the other.

    quotation        move
    Ratio            ln(Pₜ / Pₜ₋₁)
    InverseRatio     ln(Pₜ₋₁ / Pₜ)
    ZeroYield        −maturity × ΔP / 100
    CreditSpread     ln(1 − duration × ΔP / 10,000)
    AbsoluteChange   ΔP

All but the last are relative: the move is a log return. As in RiskMetrics (1996), a yield moves
by the return of the zero-coupon bond at its maturity, so that bad news is a fall for all of them.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from streamrisk.arrays import Booleans, Floats

BIG_MOVE, BIG_YIELD_MOVE = 0.05, 0.15
"""A large day, when nothing else is known: as a share of the quote, and in percentage points."""


@dataclass(frozen=True)
class Quotation(ABC):
    """How the level of one kind of risk factor moves. Its methods take arrays of any shape.

    >>> ten_years = ZeroYield(maturity=10)
    >>> move = ten_years.move(ten_years.change(4.0, 4.25))
    >>> move, ten_years.moved(4.0, move)
    (-0.025, 4.25)
    """

    is_absolute: ClassVar[bool] = False
    """Whether a move is a change in the quote's own unit, and not a log return."""
    is_positive: ClassVar[bool] = False
    """Whether a quote must be above zero."""
    can_split: ClassVar[bool] = False
    """Whether a share split divides the quote."""
    largest_change: ClassVar[float] = 100.0
    """A change beyond this comes from a broken quote, and must not become infinite."""

    @abstractmethod
    def change(self, previous: Floats, current: Floats) -> Floats:
        """Measure the way from one level to the next, in a form that adds up over days."""

    def move(self, change: Floats) -> Floats:
        """Turn a change into the move that models see."""
        return change

    @abstractmethod
    def moved(self, level: Floats, move: Floats) -> Floats:
        """Give the level to which a move leads."""

    def big_move(self, level: Floats) -> Floats:
        """Give the size of the move on a large day."""
        return np.full_like(level, BIG_MOVE)

    @property
    def big_move_in_words(self) -> str:
        return f"{BIG_MOVE:.0%}"


@dataclass(frozen=True)
class Ratio(Quotation):
    """A price, which moves in proportion to its level."""

    is_positive = True
    can_split = True

    def change(self, previous: Floats, current: Floats) -> Floats:
        return np.log(current / previous)

    def moved(self, level: Floats, move: Floats) -> Floats:
        return level * np.exp(move)


@dataclass(frozen=True)
class InverseRatio(Quotation):
    """One over a price, as when a currency is quoted by how much of it a dollar buys."""

    is_positive = True

    def change(self, previous: Floats, current: Floats) -> Floats:
        return -np.log(current / previous)

    def moved(self, level: Floats, move: Floats) -> Floats:
        return level * np.exp(-move)


@dataclass(frozen=True)
class ZeroYield(Quotation):
    """A zero-coupon yield in percent, compounded continuously, at a maturity in years."""

    maturity: float

    def change(self, previous: Floats, current: Floats) -> Floats:
        return -self.maturity / 100 * (current - previous)

    def moved(self, level: Floats, move: Floats) -> Floats:
        return level - 100 / self.maturity * move

    def big_move(self, level: Floats) -> Floats:
        return np.full_like(level, self.maturity / 100 * BIG_YIELD_MOVE)

    @property
    def big_move_in_words(self) -> str:
        return f"{BIG_YIELD_MOVE:g} points"


@dataclass(frozen=True)
class CreditSpread(Quotation):
    """A spread in basis points, at a duration in years. No move loses the whole notional."""

    duration: float

    def change(self, previous: Floats, current: Floats) -> Floats:
        return -self.duration / 10_000 * (current - previous)

    def move(self, change: Floats) -> Floats:
        return np.log1p(np.maximum(change, -0.999))

    def moved(self, level: Floats, move: Floats) -> Floats:
        return level - 10_000 / self.duration * np.expm1(move)

    def big_move(self, level: Floats) -> Floats:
        return self.duration / 10_000 * (BIG_MOVE * np.abs(level))


@dataclass(frozen=True)
class AbsoluteChange(Quotation):
    """A price that may be zero or negative, and so has no return."""

    is_absolute = True
    can_split = True
    largest_change = 1e15

    def change(self, previous: Floats, current: Floats) -> Floats:
        return current - previous

    def moved(self, level: Floats, move: Floats) -> Floats:
        return level + move

    def big_move(self, level: Floats) -> Floats:
        return BIG_MOVE * np.abs(level)


def simple_moves(moves: Floats, is_absolute: Booleans) -> Floats:
    """Turn log returns into simple ones, in which P&L is linear. Absolute changes stay as they are.

    The last axis of `moves` is the risk factors.
    """
    if not is_absolute.any():
        return np.expm1(moves)
    return np.expm1(moves, out=moves.copy(), where=~is_absolute)
