"""All that a model knows about the risk factors that it moves."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from streamrisk.arrays import Booleans, Floats
from streamrisk.market.quotations import simple_moves


@dataclass(frozen=True)
class FactorSet:
    """Some risk factors, in the order of a model's columns.

    A move is a log return, or for an `absolute` factor a change in its own unit.
    """

    symbols: tuple[str, ...]
    absolute: frozenset[str] = frozenset()

    @classmethod
    def of(cls, symbols: Sequence[str], absolute: Collection[str] = ()) -> Self:
        """Make a set of `symbols`. `absolute` may also name factors that are not among them."""
        return cls(tuple(symbols), frozenset(absolute).intersection(symbols))

    def __len__(self) -> int:
        return len(self.symbols)

    @cached_property
    def is_absolute(self) -> Booleans:
        return np.array([symbol in self.absolute for symbol in self.symbols], bool)

    def simple(self, moves: Floats) -> Floats:
        """Turn the log returns among moves of shape (…, factors) into simple returns."""
        return simple_moves(moves, self.is_absolute)
