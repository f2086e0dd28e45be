"""What a file of holdings comes to."""

import datetime as dt
from dataclasses import dataclass, field

from streamrisk.feeds.files import Table
from streamrisk.market.events import Tags


@dataclass
class PositionInFile:
    """All that a file says one portfolio holds on one date. `dating` turns it into an event."""

    portfolio: str
    date: dt.date | None
    """Its date, or None for today's holdings."""
    row: int
    """Its first row in the table."""
    is_quantities: bool
    sizes: dict[str, float] = field(default_factory=dict)
    value: float | None = None
    """What the weights are shares of, if the file says."""
    multipliers: dict[str, float] = field(default_factory=dict)

    def fields(self) -> dict[str, object]:
        """Give the fields of the message of positions that says the same."""
        fields: dict[str, object] = {"type": "positions", "portfolio": self.portfolio}
        fields["quantities" if self.is_quantities else "weights"] = self.sizes
        if self.value is not None:
            fields["value"] = self.value
        if self.multipliers:
            fields["multipliers"] = self.multipliers
        return fields


@dataclass(frozen=True)
class HoldingsFile:
    """What `read_holdings` has found in a file. The table has the notes and the warnings."""

    table: Table
    books: list[PositionInFile]
    currencies: dict[str, str]
    """The currency of each symbol whose rows give one."""
    tags: Tags
    parents: dict[str, str]
    """The parent of each portfolio whose rows give one."""

    def children(self) -> dict[str, list[str]]:
        """Give the children of each parent that the file names."""
        found: dict[str, list[str]] = {}
        for child, parent in self.parents.items():
            found.setdefault(parent, []).append(child)
        return found
