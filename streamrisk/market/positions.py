"""What a portfolio holds, and from when."""

import datetime as dt
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from streamrisk.errors import some_of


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

    def changes_from(self, earlier: "Position") -> str:
        """The trades that lead here, in words."""
        if (self.value is None) != (earlier.value is None):
            return (
                "weights became quantities" if self.value is None else "quantities became weights"
            )
        pairs = {"the value": (earlier.value or 0, self.value or 0)} | {
            symbol: (earlier.sizes.get(symbol, 0), self.sizes.get(symbol, 0))
            for symbol in sorted(self.symbols | earlier.symbols)
        }
        return some_of(
            (
                f"{name} from {was:,.10g} to {now:,.10g}"
                for name, (was, now) in pairs.items()
                if was != now
            ),
            10,
        )


class Holding(NamedTuple):
    """One line of a book at a close. A figure is None if there is no price to work it out with."""

    symbol: str
    quantity: float | None
    price: float | None
    """As it is quoted."""
    amount: float | None
    """Its worth in the portfolio's currency, which is negative for a short."""
    weight: float | None
    """The amount as a share of the portfolio's value."""


def gross_worth(book: Iterable[Holding]) -> float:
    return sum(abs(line.amount or 0.0) for line in book)


def net_worth(book: Iterable[Holding]) -> float:
    return sum(line.amount or 0.0 for line in book)


def largest_first(book: Iterable[Holding]) -> list[Holding]:
    """Those that cannot be valued lead, since they may be of any size."""
    return sorted(book, key=lambda line: -math.inf if line.amount is None else -abs(line.amount))
