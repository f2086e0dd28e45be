"""What a portfolio holds, and from when."""

import datetime as dt
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from streamrisk.errors import some_of


@dataclass(frozen=True)
class Position:
    """What a portfolio holds from some date on. It is `Weights`, `Quantities` or a sum of them."""

    sizes: Mapping[str, float]
    since: dt.date = dt.date.min
    """The first close whose forecast is made for this position."""
    shares_of: dt.date | None = None
    """The date whose shares any quantities count. None is the close that takes them up."""

    @cached_property
    def symbols(self) -> frozenset[str]:
        """Those of which something is held."""
        return frozenset(symbol for symbol, size in self.sizes.items() if size)

    def changes_from(self, earlier: "Position") -> str:
        """Put the trades that lead here into words."""
        if type(self) is not type(earlier):
            is_weights = isinstance(self, Weights)
            return "quantities became weights" if is_weights else "weights became quantities"
        pairs = {"the value": (value_of(earlier) or 0, value_of(self) or 0)}
        for symbol in sorted(self.symbols | earlier.symbols):
            pairs[symbol] = earlier.sizes.get(symbol, 0), self.sizes.get(symbol, 0)
        changes = [
            f"{name} from {was:,.10g} to {now:,.10g}"
            for name, (was, now) in pairs.items()
            if was != now
        ]
        return some_of(changes, 10)


@dataclass(frozen=True)
class Weights(Position):
    """Shares of a constant value, to which the portfolio is put back at every close."""

    value: float = field(kw_only=True)


@dataclass(frozen=True)
class Quantities(Position):
    """Numbers of shares or contracts, whose worth moves with their prices."""


@dataclass(frozen=True)
class NetPosition(Position):
    """The sum of other positions. Its `sizes` are quantities, in the shares before any split."""

    amounts: Mapping[str, float] = field(kw_only=True)
    """What the weights come to, in money."""
    value: float = field(kw_only=True)
    """The sum of the values that the weights apply to."""
    offset: frozenset[str] = frozenset()
    """Symbols that count as held although they net to zero."""
    is_provisional: bool = False
    """Whether some quantities count the shares of a close that has yet to be looked up."""

    @cached_property
    def symbols(self) -> frozenset[str]:
        sizes = (*self.sizes.items(), *self.amounts.items())
        return self.offset.union(symbol for symbol, size in sizes if size)


def value_of(position: Position) -> float | None:
    """Give the value of weights, or None for quantities, which is how a position is stored."""
    return position.value if isinstance(position, Weights) else None


def stored_position(
    value: float | None,
    sizes: Mapping[str, float],
    since: dt.date,
    shares_of: dt.date | None = None,
) -> Position:
    """Make a position from the columns in which it is stored."""
    if value is None:
        return Quantities(sizes, since, shares_of)
    return Weights(sizes, since, shares_of, value=value)


class Holding(NamedTuple):
    """One line of a book at a close. Money is in the portfolio's currency.

    A figure is None if it does not apply, or if there is no price to work it out with.
    """

    symbol: str
    quantity: float | None
    price: float | None
    """As it is quoted."""
    amount: float | None
    """Its worth, which is negative for a short."""
    weight: float | None
    """The amount as a share of the portfolio's value."""
    delta: float | None = None
    """The change in its worth for a rise of one in its underlying's quote."""
    gamma: float | None = None
    """The change in its delta for the same rise."""
    vega: float | None = None
    """The change in its worth for a rise of one point of volatility."""
    dv01: float | None = None
    """Its gain for a fall of one basis point in all its yields and rates."""


def gross_worth(book: Iterable[Holding]) -> float:
    return sum(abs(line.amount or 0.0) for line in book)


def net_worth(book: Iterable[Holding]) -> float:
    return sum(line.amount or 0.0 for line in book)


def largest_first(book: Iterable[Holding]) -> list[Holding]:
    """Sort by size. Lines that cannot be valued come first, since they may be of any size."""
    return sorted(book, key=lambda line: -math.inf if line.amount is None else -abs(line.amount))
