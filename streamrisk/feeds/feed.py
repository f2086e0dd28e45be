"""What ingest asks of a source of messages, and a source that needs no server."""

import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from streamrisk.errors import StreamriskError


class FeedError(StreamriskError):
    """The feed cannot be used as it is. A new one may work."""


class Message(NamedTuple):
    """One record of a topic, not yet decoded."""

    partition: int
    offset: int
    timestamp: int
    """The record's Unix time, in milliseconds."""
    value: bytes | None
    key: bytes | None = None
    headers: Sequence[tuple[str, bytes | None]] = ()


class ReadOffset(NamedTuple):
    """How far a partition has been read."""

    offset: int
    """The offset of the next message."""
    leader_epoch: int | None
    """The leader epoch of what came just before that offset, if it is known."""


@dataclass(frozen=True)
class TopicState:
    """What the broker says of a topic at one moment, as `Feed.survey` gives it."""

    topic_id: str
    spans: dict[int, tuple[int, int]]
    """The first offset and the end of every partition."""
    is_compacted: bool = False
    """Whether the topic is compacted. It is also False if the broker will not say."""


@dataclass(frozen=True)
class Delivery:
    """What one `Feed.poll` has read."""

    messages: Sequence[Message] = ()
    spans: dict[int, tuple[int, int]] = field(default_factory=dict)
    """The offset before and after the poll, for each partition that this reader has.

    Not every offset in between is a message: transaction markers and aborted records take some.
    """
    leader_epochs: dict[int, int] = field(default_factory=dict)
    """The epoch at the new offset, for each partition that has moved on and has epochs."""
    compacted: Collection[int] = ()
    """The partitions in whose span compaction has removed something."""


class Feed(Protocol):
    """A source of one topic's messages. It stores no offsets: the caller keeps them.

    Call `survey` to learn the partitions, then `poll` repeatedly, and `close` at the end.
    `divergences` and `overwritten` check that the topic still holds what was read from it.
    """

    @property
    def topic(self) -> str: ...

    def survey(self) -> TopicState:
        """Ask the broker about the topic. Polls cannot tell an outage from a quiet market."""

    def divergences(self, positions: Mapping[int, ReadOffset]) -> dict[int, int]:
        """Find the partitions that have lost what was read, and the offset to reread each from."""

    def overwritten(self, last_read: Mapping[int, tuple[int, int]]) -> set[int]:
        """Find the partitions whose message at an offset no longer has the timestamp it had."""

    def poll(self, stored: Mapping[int, int]) -> Delivery:
        """Wait briefly for messages. A partition new to this reader starts from `stored`."""

    def close(self) -> None: ...


class MemoryFeed:
    """A `Feed` of one partition, whose messages are in a list."""

    topic = "memory"

    def __init__(self, values: Sequence[bytes]) -> None:
        self._values = values

    def survey(self) -> TopicState:
        return TopicState("", {0: (0, len(self._values))})

    def divergences(self, positions: Mapping[int, ReadOffset]) -> dict[int, int]:
        return {}

    def overwritten(self, last_read: Mapping[int, tuple[int, int]]) -> set[int]:
        return set()

    def poll(self, stored: Mapping[int, int]) -> Delivery:
        start, end = stored[0], min(stored[0] + 1000, len(self._values))
        if start == end:
            time.sleep(0.1)
        messages = [Message(0, offset, 0, self._values[offset]) for offset in range(start, end)]
        return Delivery(messages, {0: (start, end)})

    def close(self) -> None:
        pass
