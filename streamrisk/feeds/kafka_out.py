"""Sends messages to the topic."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing, suppress
from typing import Any

from kafka import KafkaAdminClient, KafkaProducer
from kafka.errors import (
    KafkaError,
    KafkaTimeoutError,
    TopicAlreadyExistsError,
    UnknownTopicOrPartitionError,
)
from kafka.partitioner import DefaultPartitioner

from streamrisk.config.kafka import KafkaSettings
from streamrisk.feeds import encoding, keys
from streamrisk.feeds.feed import FeedError
from streamrisk.feeds.kafka_clients import client_options, explained, open_client
from streamrisk.feeds.kafka_patch import rest_while_paused
from streamrisk.market.events import Event
from streamrisk.market.prices import PriceTable
from streamrisk.progress import Progress

WINDOW_BYTES = 4 * 2**20
"""Sending pauses while this much waits for the broker. The producer has no limit of its own."""
_OVERHEAD_BYTES = 500
"""Roughly what the producer keeps for a message, beside its key and value."""
_STALL_TIMEOUT_MS = 60_000
_NEVER_MS = 7 * 86_400_000
_POLL_SECONDS = 0.1
_PRODUCER = {
    "linger_ms": 20,
    "max_block_ms": 15_000,
    # A second request would time out on a connection that the broker has paused for a quota.
    "max_in_flight_requests_per_connection": 1,
}


def ensure_topic(settings: KafkaSettings) -> bool:
    """Create the topic, with the broker's defaults, if it is missing. Say whether it was."""
    admin = open_client(KafkaAdminClient, settings)
    try:
        with explained(settings):
            (topic,) = admin.describe_topics([settings.topic])
            if topic["error_code"] != UnknownTopicOrPartitionError.errno:
                return False
            try:
                admin.create_topics([settings.topic], wait_for_metadata=True)
            except TopicAlreadyExistsError:
                return False
            return True
    finally:
        admin.close()


def publish(
    settings: KafkaSettings, events: Sequence[Event], prices: PriceTable, progress: Progress
) -> None:
    """Send events, then prices, and return when the broker has acknowledged every message.

    Records carry the time of sending, not the price's date: retention counts from it, and it
    decides which of two prices is the newer.
    """
    total = len(events) + encoding.count_messages(prices)
    with closing(_Sender(settings, lambda done: progress(settings.topic, done, total))) as sender:
        try:
            with explained(settings):
                # The events are in before any price goes, so that no day closes without them.
                sender.send_all(encoding.encode_events(events))
                sender.send_all(encoding.encode(prices))
        except FeedError as error:
            raise FeedError(
                f"{error}; {sender.acknowledged:,} of {total:,} messages are known to have been "
                "sent, and it is safe to send everything again"
            ) from error


class _Sender:
    """A producer that sends no faster than the broker takes, and waits as long as it takes any."""

    def __init__(self, settings: KafkaSettings, report: Callable[[int], None]) -> None:
        self._topic, self._report = settings.topic, report
        timeout_ms = client_options(settings).get("delivery_timeout_ms", _STALL_TIMEOUT_MS)
        self._timeout = timeout_ms / 1000
        # The producer's own limit counts from `send`, so a message would expire in the queue.
        self._producer = open_client(
            KafkaProducer,
            settings,
            usual=_PRODUCER,
            delivery_timeout_ms=_NEVER_MS,
            partitioner=_ByDate(),
        )
        self._network = self._producer._sender._client
        rest_while_paused(self._network)
        self._waiting: deque[tuple[Any, int]] = deque()
        """The future and the size of each message that has not been acknowledged."""
        self._waiting_bytes = 0
        self.acknowledged = 0

    def send_all(self, pairs: Iterable[tuple[bytes, bytes]]) -> None:
        """Send keys and values, and wait until all are acknowledged."""
        for key, value in pairs:
            size = len(key) + len(value) + _OVERHEAD_BYTES
            self._waiting.append((self._producer.send(self._topic, value, key), size))
            self._waiting_bytes += size
            while self._waiting and (self._waiting_bytes > WINDOW_BYTES or self._has_an_answer()):
                self._await_oldest()
        while self._waiting:
            self._await_oldest()

    def _has_an_answer(self) -> bool:
        return bool(self._waiting[0][0].is_done)

    def _await_oldest(self) -> None:
        future, size = self._waiting.popleft()
        deadline = time.monotonic() + self._timeout
        while not future.is_done:
            if self._is_throttled():
                deadline = time.monotonic() + self._timeout
            elif time.monotonic() > deadline:
                raise KafkaTimeoutError(f"the broker took no message for {self._timeout:g} s")
            with suppress(KafkaTimeoutError):
                future.get(_POLL_SECONDS)
        future.get()
        self._waiting_bytes -= size
        self.acknowledged += 1
        self._report(self.acknowledged)

    def _is_throttled(self) -> bool:
        """Say whether a broker has asked for a pause, as it does to enforce a quota."""
        brokers = self._network.cluster.brokers()
        return any(self._network.throttle_delay(each.node_id) for each in brokers)

    def close(self) -> None:
        """Drop what is still waiting. The producer's `close` would wait for it, and then raise."""
        self._producer._sender.force_close()
        self._producer._sender.join(5)
        with suppress(KafkaError):
            self._producer.close(timeout=0)


class _ByDate(DefaultPartitioner):  # type: ignore[misc]
    """Puts all messages of a date on one partition, where they stay in order."""

    def partition(self, topic: str, key: bytes, serialized_key: bytes, *others: Any) -> Any:
        return super().partition(topic, key, keys.partitioning_part(serialized_key), *others)
