"""What the user can say about a file that does not say it itself."""

from dataclasses import dataclass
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


NO_HINTS = Hints()
