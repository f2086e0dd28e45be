"""From prices with gaps to the returns that value a portfolio and the returns that models see."""

from dataclasses import dataclass

import numpy as np

from streamrisk.arrays import Booleans, Dates, Floats
from streamrisk.market.instruments import Instruments

FROZEN_AFTER = 3
"""A price that repeats this many times in a row is taken as frozen, not as a calm market."""

LEAD_IN = FROZEN_AFTER + 1
"""How many earlier prices of an instrument decide its next move."""


@dataclass(frozen=True, eq=False)
class Marks:
    """Where each instrument stands. Both arrays have shape (instruments,)."""

    prices: Floats
    """The latest price, of the shares before any split; NaN before the first."""
    repeats: Floats
    """How often it has repeated, counted up to FROZEN_AFTER."""

    @classmethod
    def unpriced(cls, instruments: int) -> "Marks":
        return cls(np.full(instruments, np.nan), np.zeros(instruments))


@dataclass(frozen=True, eq=False)
class Moves:
    """Log returns. All arrays have shape (days, instruments)."""

    realised: Floats
    """For valuation: zero while a price is carried, and the whole move when it returns."""
    quoted: Floats
    """NaN without a price, and where a closed market's last price is only repeated."""
    observed: Floats
    """For models: also NaN while a price is frozen."""
    carried: Booleans
    """Without a price, though its market was not closed."""
    frozen: Booleans
    marks: Marks
    """After the last day."""


def moves(instruments: Instruments, marks: Marks, dates: Dates, prices: Floats) -> Moves:
    """The moves of `prices`, shape (days, instruments), onward from `marks`."""
    quoted, closed = np.isfinite(prices), instruments.closed(dates)
    stacked = np.vstack([marks.prices, prices * instruments.shares(dates)])
    rows = np.arange(len(stacked))[:, None]
    latest = np.maximum.accumulate(np.where(np.isfinite(stacked), rows, 0), axis=0)
    filled = np.take_along_axis(stacked, latest, axis=0)
    previous, current = filled[:-1], filled[1:]

    repeated = quoted & (current == previous)
    so_far = marks.repeats + np.cumsum(repeated, axis=0)
    repeats = so_far - np.maximum.accumulate(np.where(quoted & ~repeated, so_far, 0), axis=0)
    frozen = repeated & (repeats >= FROZEN_AFTER) & ~closed

    returns = instruments.log_returns(previous, current)
    traded = np.where(quoted & ~(repeated & closed), returns, np.nan)
    return Moves(
        realised=np.where(np.isnan(returns), 0.0, returns),
        quoted=traded,
        observed=np.where(frozen, np.nan, traded),
        carried=~quoted & ~closed,
        frozen=frozen,
        marks=Marks(filled[-1], np.minimum(repeats[-1], FROZEN_AFTER)) if len(dates) else marks,
    )
