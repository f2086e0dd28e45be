"""What one pass over the portfolios may do, and how it ends."""

import datetime as dt
from dataclasses import dataclass
from enum import IntEnum


@dataclass(frozen=True)
class Cycle:
    batch: int
    """The store is seen as it stood after this batch."""
    cutoff: dt.date
    """Incomplete days close up to this date."""
    last: dt.date
    """No day after this one closes for the first time."""
    recent_from: dt.date
    """Exceptions page from this date on."""
    settled: bool = True
    """If not, more prices are on their way: close a single complete day, and leave the rest."""


class Outcome(IntEnum):
    """Of several, the highest counts."""

    FINISHED = 0
    WAITING = 1
    """For the feed to pause, or for a replica to let go of a portfolio."""
    BUSY = 2
    """There is more to do at once."""
