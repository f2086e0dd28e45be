"""Forecasts and what came of them."""

from dataclasses import dataclass, field

from streamrisk.arrays import Booleans, Floats, Integers


@dataclass(frozen=True, eq=False)
class Series:
    """The forecasts of consecutive days at one level, with each day's P&L.

    Each array has shape (days,). VaR and ES are positive losses.
    """

    pnl: Floats
    var: Floats
    es: Floats | None = None
    pit: Floats | None = None
    """The forecast probability of a P&L at or below the one that came."""
    hits: Booleans = field(init=False, repr=False)
    """Whether each day was an exception."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "hits", -self.pnl > self.var)

    def __len__(self) -> int:
        return len(self.pnl)

    def __getitem__(self, days: slice | Integers) -> "Series":
        es, pit = (None if column is None else column[days] for column in (self.es, self.pit))
        return Series(self.pnl[days], self.var[days], es, pit)
