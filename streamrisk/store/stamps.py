"""Settles which of two messages about one thing counts, when their producers' clocks disagree.

The one with the later timestamp wins. But a timestamp that is still in the future is known to be
wrong, so it does not hold off a message that came after it. That message is stored with a stamp
just after the wrong one, so that it still wins if the topic is read again.
"""

import datetime as dt
import math
import time
from typing import NamedTuple, TypeAlias

from sqlalchemy import Connection

from streamrisk.store.feed_warnings import raise_warnings

_SKEW_MS, _DAY_MS = 5000, 86_400_000
_LAST_MS = 253_402_300_799_000  # the end of the year 9999


class Stamp(NamedTuple):
    """A command, such as `load`, has no offset and no partition: both are −1."""

    sent_ms: int
    kafka_offset: int
    kafka_partition: int


Said: TypeAlias = tuple[object, Stamp]
"""What a message says, and its stamp."""


class Ruling(NamedTuple):
    overrules: bool
    is_conflict: bool


def rule(earlier: Stamp, later: Stamp, later_stored_ms: float, now_ms: int) -> Ruling:
    """Whether the message with the `earlier` stamp wins all the same, and whether to tell anyone.

    The other was stored at `later_stored_ms`. Messages that were only read out of order, from
    different partitions, are no conflict.
    """
    if earlier.kafka_offset < 0:  # with --only-missing its time is negative, and it never wins
        return Ruling(earlier.sent_ms > 0, earlier.sent_ms > 0)
    is_ahead = earlier.sent_ms <= now_ms + _SKEW_MS < later.sent_ms
    if earlier.kafka_partition == later.kafka_partition:
        came_after = earlier.kafka_offset > later.kafka_offset
        return Ruling(is_ahead and came_after, came_after)
    came_after = later_stored_ms <= earlier.sent_ms <= now_ms + _SKEW_MS
    return Ruling(is_ahead and came_after, is_ahead or came_after)


class Referee:
    """Rules on the differing messages of one transaction. Call `report` at its end."""

    def __init__(self) -> None:
        self._now_ms = time.time_ns() // 1_000_000
        self.future_ms = self._now_ms + _SKEW_MS
        """A later stamp than this is ahead of the clock."""
        self._conflicts: dict[str, str] = {}

    def overrules(
        self,
        subject: str,
        earlier: Said,
        later: Said,
        later_stored_ms: float = math.inf,
    ) -> bool:
        """Whether the message with the `earlier` stamp wins."""
        ruling = rule(earlier[1], later[1], later_stored_ms, self._now_ms)
        if ruling.is_conflict:
            self._record(subject, earlier, later, ruling.overrules)
        return ruling.overrules

    def note_replacement(self, subject: str, stored: Said, new: Said) -> None:
        """A message from the future may have waited unread while its correction was stored."""
        is_fresh = self._now_ms - _DAY_MS < stored[1].sent_ms <= self.future_ms
        if is_fresh and stored[1].kafka_partition != new[1].kafka_partition:
            self._record(subject, stored, new, is_overruled=False)

    def _record(self, subject: str, earlier: Said, later: Said, is_overruled: bool) -> None:
        one, other = (f"{said} stamped {_moment(stamp)}" for said, stamp in (earlier, later))
        self._conflicts[subject] = (
            f"For {subject}, {one} replaced {other}, which is ahead of the clock; "
            "set that producer's clock right"
            if is_overruled
            else f"For {subject}, {other} is kept, though {one} may have been sent after it; "
            "check the producers' clocks, and send or `streamrisk load` the right one"
        )

    def report(self, connection: Connection) -> None:
        raise_warnings(connection, "clock_conflict", self._conflicts)


def _moment(stamp: Stamp) -> str:
    seconds = min(max(stamp.sent_ms, 0), _LAST_MS) // 1000
    return f"{dt.datetime.fromtimestamp(seconds, dt.UTC):%Y-%m-%d %H:%M:%S} UTC"
