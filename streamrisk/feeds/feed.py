"""What ingest asks of a source of messages, and a source that needs no server."""

import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from streamrisk.errors import StreamriskError


class FeedError(StreamriskError):
    """The feed cannot be used as it is. A new one may work."""


class Message(NamedTuple):
    partition: int
    offset: int
    timestamp: int
    """In milliseconds."""
    value: bytes | None
    key: bytes | None = None
    headers: Sequence[tuple[str, bytes | None]] = ()


class Position(NamedTuple):
    """How far a partition has been read."""

    offset: int
    """Of the next message."""
    leader_epoch: int | None
    """Of what came just before it, if that is known."""


@dataclass(frozen=True)
class Survey:
    topic_id: str
    spans: dict[int, tuple[int, int]]
    """For every partition, its first offset and its end."""
    is_compacted: bool = False
    """False also if the broker will not say."""


@dataclass(frozen=True)
class Delivery:
    messages: Sequence[Message] = ()
    spans: dict[int, tuple[int, int]] = field(default_factory=dict)
    """For each partition that this reader has, its position before and after. Not every offset
    in between is a message: transaction markers and aborted records take some."""
    leader_epochs: dict[int, int] = field(default_factory=dict)
    """For each partition that has moved on, the epoch at its new position, if it has epochs."""
    compacted: Collection[int] = ()
    """The partitions in whose span compaction has removed something."""


class Feed(Protocol):
    @property
    def topic(self) -> str: ...

    def survey(self) -> Survey:
        """Ask the broker. Polls cannot tell an outage from a quiet market."""

    def divergences(self, positions: Mapping[int, Position]) -> dict[int, int]:
        """The partitions that have lost what was read, each with the offset to read again from."""

    def overwritten(self, last_read: Mapping[int, tuple[int, int]]) -> set[int]:
        """The partitions whose message at an offset no longer has the timestamp that it had."""

    def poll(self, stored: Mapping[int, int]) -> Delivery:
        """Wait briefly for messages. A partition new to this reader starts from `stored`."""

    def close(self) -> None: ...


class MemoryFeed:
    """A topic of one partition, in a list."""

    topic = "memory"

    def __init__(self, values: Sequence[bytes]) -> None:
        self._values = values

    def survey(self) -> Survey:
        return Survey("", {0: (0, len(self._values))})

    def divergences(self, positions: Mapping[int, Position]) -> dict[int, int]:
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
