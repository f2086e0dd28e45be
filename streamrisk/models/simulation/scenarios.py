"""Tomorrow's moves of the risk factors, as a model hands them out to be valued."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from streamrisk.arrays import Floats, Integers, Singles
from streamrisk.models.estimation.moments import average_correlation
from streamrisk.models.simulation import sobol, tables

Which: TypeAlias = slice | Integers
"""Picks out some scenarios."""

Variates: TypeAlias = Callable[[Which], Singles]
"""Gives a copula's variates in some scenarios, with shape (factors, those scenarios)."""

_BLOCK = 2048  # scenarios


def blocks_of(count: int, replicates: int) -> Iterator[slice]:
    """Cut some scenarios into small blocks, each of which lies within one replicate."""
    size = count // replicates
    for first in range(0, count, size):
        for start in range(first, first + size, _BLOCK):
            yield slice(start, min(start + _BLOCK, first + size))


class MarketSummary(NamedTuple):
    """What a model expects of the risk factors tomorrow, whatever is held."""

    volatilities: Floats
    """The standard deviation of each factor's move."""
    correlation: float | None
    """The average over all pairs of factors, if there is a pair."""
    tails: tuple[float, float] | None = None
    """A typical pair's lower and upper tail dependence, if the model has any."""

    @classmethod
    def of_covariance(cls, covariance: Floats) -> "MarketSummary":
        return cls(np.sqrt(np.diag(covariance)), average_correlation(covariance))


@dataclass(frozen=True, eq=False)
class ListedScenarios:
    """Scenarios that are written out in full, such as the days of history."""

    rows: Floats
    """The moves, with shape (scenarios, factors)."""
    summary: MarketSummary
    weights: Floats | None = None
    """How much each scenario counts, with a mean of about one. None if they count alike."""
    replicates: int = 1
    """The number of independent samples, which lie one after another."""

    def blocks(self) -> Iterator[slice]:
        yield slice(None)

    def moves(self, which: Which) -> Floats:
        """Give the moves in some scenarios, with shape (those scenarios, factors)."""
        return self.rows[which]


@dataclass(frozen=True, eq=False)
class TabulatedScenarios:
    """Scenarios in which each factor's move is a function of its own variate, kept as a table.

    Any function of one factor's move can be tabulated too, which gives linear books a fast path.
    """

    knot_moves: Floats
    """Each factor's move at the variates `tables.KNOTS`, with shape (factors, knots)."""
    variates: Variates
    count: int
    summary: MarketSummary
    weights: Floats | None = None
    replicates: int = sobol.REPLICATES

    def blocks(self) -> Iterator[slice]:
        """Cut the scenarios into blocks that stay in the cache, so that they never all exist."""
        return blocks_of(self.count, self.replicates)

    def moves(self, which: Which) -> Floats:
        """Give the moves in some scenarios, with shape (those scenarios, factors)."""
        return tables.look_up(self._table, self.variates(which)).T.astype(np.float64)

    @cached_property
    def _table(self) -> Singles:
        return self.knot_moves.astype(np.float32)


Scenarios: TypeAlias = ListedScenarios | TabulatedScenarios
