"""The next few days, as a model hands them out to be valued."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np

from streamrisk.arrays import Floats, Integers, Singles


@dataclass(frozen=True, eq=False)
class PathDay:
    """The risk factors' moves on one day of every path."""

    moves: Floats
    """Shape (rows, factors)."""
    rows: Integers | None = None
    """The row that each path takes, if they are drawn from a few. None if each has its own."""


@dataclass(frozen=True, eq=False)
class LinearPaths:
    """The paths of a model that sees a book through its sensitivities, and so values it itself."""

    pnl: Floats
    """The total over the days, on each path."""


@dataclass(frozen=True, eq=False)
class PathBlock:
    """All the days of a few paths, in the form in which a linear book is quickest to value."""

    moves: Singles
    """Shape (days, factors, paths)."""

    def __iter__(self) -> Iterator[PathDay]:
        return (PathDay(day.T.astype(np.float64)) for day in self.moves)


Paths: TypeAlias = Iterable[PathDay] | LinearPaths


@dataclass(frozen=True, eq=False)
class PathSample:
    """All the paths of one forecast, in whole replicates, handed out a batch at a time."""

    batches: Iterable[Paths]
    weights: Floats | None = None
    """How much each path counts, with a mean of about one. None if they count alike."""


@runtime_checkable
class HasQuickPaths(Protocol):
    """A `RiskModel` that may have a quicker way than `paths` to simulate a linear book."""

    def quick_paths(self, sensitivities: Floats, days: int, count: int) -> PathSample | None:
        """Give paths that are as precise as `count` plain ones, or None if it has no such way."""


def total_pnl(paths: Paths, revalue: Callable[[Floats], Floats]) -> Floats:
    """Add up each path's days. `revalue` goes from a day's moves to the P&L of each line."""
    if isinstance(paths, LinearPaths):
        return paths.pnl
    total = pnl = np.zeros(())
    valued = None
    for day in paths:
        if day.moves is not valued:  # history gives the same rows on every day
            valued, pnl = day.moves, revalue(day.moves).sum(axis=1)
        total = total + (pnl if day.rows is None else pnl[day.rows])
    return total
