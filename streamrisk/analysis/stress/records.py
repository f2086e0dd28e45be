"""The results of stress tests, as the rows of their views."""

import datetime as dt
from typing import Literal, NamedTuple, TypeAlias

Kind: TypeAlias = Literal["historical", "shocks", "propagated", "worst_day", "beyond_var"]
Origin: TypeAlias = Literal["given", "observed", "implied", "proxied", "closed", "left_out"]
Unit: TypeAlias = Literal["%", "bp", "points"]


class StressRecord(NamedTuple):
    """What the book at a close makes in one scenario."""

    as_of: dt.date
    scenario: str
    pnl: float | None
    """A loss is negative. None if there is no figure, and then `detail` says why."""
    kind: Kind
    from_date: dt.date | None = None
    """The closes between which the moves of history run."""
    to_date: dt.date | None = None
    proxied: str | None = None
    """The risk factors for which a proxy stood in, with commas between them."""
    left_out: str | None = None
    """Likewise, whatever should count in the figure and does not."""
    detail: str | None = None
    """What else a reader must know."""


class StressMoveRecord(NamedTuple):
    """One risk factor's move in one scenario."""

    as_of: dt.date
    scenario: str
    symbol: str
    move: float | None
    """The change in its quote, or None if it was left out."""
    unit: Unit
    """Percent of the quote, basis points, or the quote's own unit."""
    origin: Origin
    proxy: str | None = None


class StressedVarRecord(NamedTuple):
    """The VaR and ES of the book at a close, on its worst 250 consecutive days of history."""

    as_of: dt.date
    level: float
    var: float | None
    """None if there is no figure, and then `detail` says why."""
    es: float | None
    from_date: dt.date | None = None
    """The first and the last of those days."""
    to_date: dt.date | None = None
    proxied: str | None = None
    left_out: str | None = None
    detail: str | None = None


class StressResults(NamedTuple):
    """All the stress tests of one book at one close."""

    stress: list[StressRecord]
    moves: list[StressMoveRecord]
    stressed_var: list[StressedVarRecord]
