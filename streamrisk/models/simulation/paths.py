"""The next few days, as a model hands them out to be valued."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from streamrisk.arrays import Floats, Integers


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


Paths: TypeAlias = Iterable[PathDay] | LinearPaths


def total_pnl(paths: Paths, revalue: Callable[[Floats], Floats]) -> Floats:
    """Add up each path's days. `revalue` goes from a day's moves to the P&L of each line."""
    if isinstance(paths, LinearPaths):
        return paths.pnl
    total = np.zeros(())
    for day in paths:
        pnl = revalue(day.moves).sum(axis=1)
        total = total + (pnl if day.rows is None else pnl[day.rows])
    return total
