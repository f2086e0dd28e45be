"""What a file of holdings comes to."""

import datetime as dt
from dataclasses import dataclass, field
from typing import Any

from streamrisk.feeds.files import Table


@dataclass
class Book:
    """All that one portfolio holds on one date."""

    portfolio: str
    date: dt.date | None
    """None for today's book."""
    row: int
    """Its first, in the table."""
    is_quantities: bool
    sizes: dict[str, float] = field(default_factory=dict)
    value: float | None = None
    """What the weights are shares of, if the file says."""
    multipliers: dict[str, float] = field(default_factory=dict)

    def fields(self) -> dict[str, Any]:
        """As in a message."""
        fields: dict[str, Any] = {"type": "positions", "portfolio": self.portfolio}
        fields["quantities" if self.is_quantities else "weights"] = self.sizes
        if self.value is not None:
            fields["value"] = self.value
        if self.multipliers:
            fields["multipliers"] = self.multipliers
        return fields


@dataclass(frozen=True)
class HoldingsFile:
    table: Table
    books: list[Book]
    currencies: dict[str, str]
    """Of the symbols whose rows give one."""
