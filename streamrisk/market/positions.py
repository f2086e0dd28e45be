"""What a portfolio holds, and from when."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamrisk.arrays import Floats


@dataclass(frozen=True)
class Position:
    """Weights of a constant value, rebalanced daily."""

    value: float
    weights: Mapping[str, float]
    since: dt.date = dt.date.min
    """The first close whose forecast is made for this position."""

    @cached_property
    def symbols(self) -> tuple[str, ...]:
        """Sorted, so that no result depends on the order in which they were written."""
        return tuple(sorted(symbol for symbol, weight in self.weights.items() if weight))

    @cached_property
    def exposures(self) -> Floats:
        """The money in each instrument, in the order of `symbols`."""
        return np.array([self.value * self.weights[symbol] for symbol in self.symbols])


def held_at(positions: Sequence[Position], close: dt.date) -> Position:
    """The position in force at a close, out of a list in date order."""
    return next(position for position in reversed(positions) if position.since <= close)


def revalue(exposures: Floats, log_returns: Floats) -> Floats:
    """Each instrument's profit, by full revaluation. Days and scenarios both go through here."""
    return exposures * np.expm1(log_returns)
