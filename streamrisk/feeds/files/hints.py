"""What the user can say about a file that does not say it itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

Order: TypeAlias = Literal["dmy", "mdy", "ymd"]
Mark: TypeAlias = Literal["point", "comma"]


@dataclass(frozen=True)
class Hints:
    """Each is the flag of the same name. None leaves it to the evidence of the file."""

    date_order: Order | None = None
    decimal: Mark | None = None
    encoding: str | None = None
    sheet: str | None = None
    symbol: str | None = None
    calendars: Mapping[str, str] = field(default_factory=dict)
    """From the settings, and no flag. They give the time zones of some symbols."""

    def calendar_of(self, symbol: str) -> str | None:
        """A file may spell a symbol in another letter case."""
        alike = (name for known, name in self.calendars.items() if known.lower() == symbol.lower())
        return self.calendars.get(symbol) or next(alike, None)


NO_HINTS = Hints()
