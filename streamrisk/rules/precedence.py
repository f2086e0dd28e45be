"""Decides which of two differing messages about one price or event counts.

The one with the later stamp wins. But a stamp that is still in the future is known to be wrong,
so it does not hold off a message that came after it. That message is kept under a stamp just
after the wrong one, so that it still wins if the topic is read again.
"""

import datetime as dt
import math
from typing import NamedTuple

WITHDRAWAL = "a withdrawal"
"""What a withdrawal says, in the place of a price."""
_ALLOWED_SKEW_MS = 5000
_DAY_MS = 86_400_000
_LAST_MS = 253_402_300_799_000  # the end of the year 9999


class Stamp(NamedTuple):
    """When and where a message was sent. Stamps compare as tuples, so time comes first."""

    sent_ms: int
    kafka_offset: int
    kafka_partition: int

    @property
    def is_of_a_command(self) -> bool:
        """Whether a command such as `load` made it. Then its offset and partition are −1."""
        return self.kafka_offset < 0


class Statement(NamedTuple):
    """What a message says about one price or event, and its stamp."""

    says: float | str | None
    """What a warning quotes of it. None is for an event, which is too long to quote."""
    stamp: Stamp


class StampComparison(NamedTuple):
    """What `compare_stamps` makes of two differing messages."""

    earlier_wins: bool
    is_conflict: bool
    """Whether someone should be told to check the producers' clocks."""


class Winner(NamedTuple):
    """Which of a stored price and its withdrawal counts."""

    is_withdrawal: bool
    stamp: Stamp
    """The stamp to keep it under."""


def compare_stamps(
    earlier: Stamp, later: Stamp, later_stored_ms: float, now_ms: int
) -> StampComparison:
    """Say whether the message with the `earlier` stamp wins all the same, and whether to warn.

    | The earlier stamp is of a         | The later stamp is | Winner  | Warning |
    |-----------------------------------|--------------------|---------|---------|
    | command                           | any                | earlier | yes     |
    | command with --only-missing       | any                | later   | no      |
    | message that came after the other | ahead of the clock | earlier | yes     |
    | message that came after the other | not ahead          | later   | yes     |
    | other message of the partition    | any                | later   | no      |
    | message of another partition      | ahead of the clock | later   | yes     |
    | message of another partition      | not ahead          | later   | no      |

    Within a partition, the offsets tell which came after. Across partitions, a message came after
    if it was stamped once the other had been stored, at `later_stored_ms`. The later stamp counts
    as ahead of the clock only if the earlier one is not ahead too.
    """
    if earlier.is_of_a_command:
        replaces = earlier.sent_ms > 0  # --only-missing stamps with a negative time
        return StampComparison(earlier_wins=replaces, is_conflict=replaces)
    future_ms = now_ms + _ALLOWED_SKEW_MS
    is_ahead = earlier.sent_ms <= future_ms < later.sent_ms
    if earlier.kafka_partition == later.kafka_partition:
        came_after = earlier.kafka_offset > later.kafka_offset
        is_conflict = came_after
    else:
        came_after = later_stored_ms <= earlier.sent_ms <= future_ms
        is_conflict = came_after or is_ahead
    return StampComparison(is_ahead and came_after, is_conflict)


class Precedence:
    """Settles the differing messages of one transaction, and collects the warnings about them.

    Ask it about each pair, naming their `subject` as a warning should. Then store `conflicts`.

    >>> precedence = Precedence(now_ms=0)
    >>> from_a_fast_clock = Statement(9.0, Stamp(60_000, kafka_offset=0, kafka_partition=0))
    >>> correction = Statement(2.0, Stamp(0, kafka_offset=1, kafka_partition=0))
    >>> precedence.overrule("SPX on 2020-01-02", earlier=correction, later=from_a_fast_clock)
    Stamp(sent_ms=60001, kafka_offset=1, kafka_partition=0)
    >>> list(precedence.conflicts)
    ['SPX on 2020-01-02']
    """

    def __init__(self, now_ms: int) -> None:
        self._now_ms = now_ms
        self.future_ms = now_ms + _ALLOWED_SKEW_MS
        """A later stamp than this is ahead of the clock."""
        self.conflicts: dict[str, str] = {}
        """The latest warning about each subject."""

    def overrule(
        self, subject: str, earlier: Statement, later: Statement, later_stored_ms: float = math.inf
    ) -> Stamp | None:
        """Give a new stamp to the `earlier` message if it wins all the same, or else None.

        `later_stored_ms` is when the other was stored, if it has been.
        """
        comparison = compare_stamps(earlier.stamp, later.stamp, later_stored_ms, self._now_ms)
        if comparison.is_conflict:
            self.conflicts[subject] = _warning(subject, earlier, later, comparison.earlier_wins)
        if not comparison.earlier_wins:
            return None
        return earlier.stamp._replace(sent_ms=later.stamp.sent_ms + 1)

    def of_withdrawal(
        self, subject: str, price: Statement, withdrawn: Stamp, price_stored_ms: float
    ) -> Winner:
        """Choose between a stored price and a withdrawal of it, which wins a tie.

        A price that a command stored does not hold off a withdrawal that is stamped later.
        """
        withdrawal = Statement(WITHDRAWAL, withdrawn)
        if withdrawn < price.stamp:
            stamp = self.overrule(subject, withdrawal, price, price_stored_ms)
            return Winner(is_withdrawal=stamp is not None, stamp=stamp or price.stamp)
        stamp = None if price.stamp.is_of_a_command else self.overrule(subject, price, withdrawal)
        return Winner(is_withdrawal=stamp is None, stamp=stamp or withdrawn)

    def of_event(
        self, subject: str, stored: Stamp, arrival: Stamp, stored_ms: float
    ) -> Stamp | None:
        """Give the stamp under which an event replaces a differing one, or None if it does not."""
        old = Statement(None, stored)
        stamp: Stamp | None = arrival
        if arrival < stored:
            stamp = self.overrule(subject, Statement(None, arrival), old, stored_ms)
        if stamp:
            self.note_replacement(subject, old, Statement(None, stamp))
        return stamp

    def note_replacement(self, subject: str, stored: Statement, arrival: Statement) -> None:
        """Warn if a message from the future replaces a recent one from elsewhere.

        It may have waited unread while its own correction was stored.
        """
        is_ahead = arrival.stamp.sent_ms > self.future_ms
        is_recent = self._now_ms - _DAY_MS < stored.stamp.sent_ms <= self.future_ms
        is_from_elsewhere = stored.stamp.kafka_partition != arrival.stamp.kafka_partition
        if is_ahead and is_recent and is_from_elsewhere:
            self.conflicts[subject] = _warning(subject, stored, arrival, earlier_wins=False)


def _warning(subject: str, earlier: Statement, later: Statement, earlier_wins: bool) -> str:
    one, other = _in_words(earlier, "one"), _in_words(later, "a message")
    if earlier_wins:
        return (
            f"For {subject}, {one} replaced {other}, which is ahead of the clock; "
            "set that producer's clock right"
        )
    return (
        f"For {subject}, {other} is kept, though {one} may have been sent after it; "
        "check the producers' clocks, and send or `streamrisk load` the right one"
    )


def _in_words(statement: Statement, if_unquoted: str) -> str:
    says = if_unquoted if statement.says is None else statement.says
    seconds = min(max(statement.stamp.sent_ms, 0), _LAST_MS) // 1000
    return f"{says} stamped {dt.datetime.fromtimestamp(seconds, dt.UTC):%Y-%m-%d %H:%M:%S} UTC"
