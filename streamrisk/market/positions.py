"""What a portfolio holds, and from when."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamrisk.arrays import Floats, Integers


@dataclass(frozen=True)
class Position:
    """Weights of a constant value, rebalanced daily; or, without a value, quantities."""

    value: float | None
    sizes: Mapping[str, float]
    since: dt.date = dt.date.min
    """The first close whose forecast is made for this position."""
    shares_of: dt.date | None = None
    """The date whose shares the quantities count. None is the close that takes them up."""

    @cached_property
    def symbols(self) -> frozenset[str]:
        return frozenset(symbol for symbol, size in self.sizes.items() if size)


def revalue(exposures: Floats, log_returns: Floats, rates: Integers | None = None) -> Floats:
    """Each instrument's profit, by full revaluation. Days and scenarios both go through here.

    `rates` is the column of each instrument's exchange rate, or −1. A profit made abroad is
    converted at the new rate; what the rate does to the principal is the rate's own profit.
    """
    simple = np.expm1(log_returns)
    profits = exposures * simple
    if rates is not None:
        profits *= 1 + np.where(rates >= 0, simple[..., rates], 0)
    return profits
