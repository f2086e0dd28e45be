"""What one pass over the portfolios may do, and how it ends."""

import datetime as dt
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Self

from streamrisk.engine.replay import Limits
from streamrisk.service.shares import Closers


@dataclass(frozen=True)
class ClosingPass:
    """What holds for every portfolio during one pass.

    `Monitor.closing_pass` makes one from a watermark, and `Closer.run` takes it.
    """

    batch: int
    """The store is seen as it stood after this batch."""
    limits: Limits
    recent_from: dt.date
    """Exceptions page from this date on."""
    feed_has_paused: bool
    """Whether no more prices are expected for now, or they have been waited for long enough."""
    other_closers: Closers = frozenset()
    """The processes of other replicas, to which their shares of the portfolios are left."""

    def without_new_days(self) -> Self:
        """Give a pass that may restate closed days, but closes no day for the first time."""
        return replace(self, limits=replace(self.limits, last=dt.date.min))


class PassResult(IntEnum):
    """How a pass, or one portfolio's part in it, has ended. Of several, the highest counts."""

    FINISHED = 0
    WAITING = 1
    """It waits for the feed to pause, or for a replica to let go of a portfolio."""
    BUSY = 2
    """There is more to do at once."""
