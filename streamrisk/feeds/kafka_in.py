"""Reads the topic. Offsets live in the store, so none is ever committed to Kafka."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from kafka import (
    ConsumerRebalanceListener,
    KafkaAdminClient,
    KafkaConsumer,
    OffsetSpec,
    TopicPartition,
)
from kafka.errors import UnknownTopicOrPartitionError, for_code

from streamrisk.config.kafka import KafkaSettings
from streamrisk.feeds.feed import Delivery, FeedError, Message, Survey
from streamrisk.feeds.kafka_clients import explained, open_client

_POLL_MS = 500
_CONSUMER = {
    "max_poll_records": 10_000,
    "session_timeout_ms": 10_000,
    "metrics_enabled": False,
    "fetch_max_wait_ms": 100,  # a partition that has more to read queues behind a waiting fetch
}


class KafkaFeed:
    """With a `group` it shares the partitions with its replicas, and without one it reads all."""

    def __init__(self, settings: KafkaSettings, group: str | None) -> None:
        self.topic = settings.topic
        self._settings, self._group = settings, group
        self._stored: Mapping[int, int] = {}
        self._positions: dict[int, int] = {}
        self._consumer: Any = None
        # Its own connection: on the consumer's, a question would queue behind a waiting fetch.
        self._admin = open_client(KafkaAdminClient, settings)

    def survey(self) -> Survey:
        with explained(self._settings):
            (topic,) = self._admin.describe_topics([self.topic])
            if topic["error_code"] == UnknownTopicOrPartitionError.errno:
                raise FeedError(
                    f"Kafka at {self._settings.bootstrap_servers} has no topic {self.topic!r}; "
                    "create it, or send it prices with `streamrisk publish`"
                )
            if topic["error_code"]:
                raise for_code(topic["error_code"])(self.topic)
            partitions = [self._partition(each["partition_index"]) for each in topic["partitions"]]
            # The end includes open transactions: prices that they hold up are late, not missing.
            first, end = (
                self._admin.list_partition_offsets(dict.fromkeys(partitions, spec))
                for spec in (OffsetSpec.EARLIEST, OffsetSpec.LATEST)
            )
        spans = {each.partition: (first[each].offset, end[each].offset) for each in partitions}
        return Survey(str(topic.get("topic_id") or ""), spans)

    def poll(self, stored: Mapping[int, int]) -> Delivery:
        self._stored = stored
        with explained(self._settings):
            if self._consumer is None:
                self._join()
            batches = self._consumer.poll(timeout_ms=_POLL_MS)
            spans = {}
            for partition, before in list(self._positions.items()):
                position = self._consumer.position(self._partition(partition), _POLL_MS)
                self._positions[partition] = after = before if position is None else position
                spans[partition] = (before, after)
        messages = [
            Message(
                record.partition,
                record.offset,
                record.timestamp,
                record.value,
                record.key,
                record.headers,
            )
            for records in batches.values()
            for record in records
        ]
        return Delivery(messages, spans)

    def _join(self) -> None:
        if self._group is None:
            self._consumer = open_client(
                KafkaConsumer, self._settings, usual=_CONSUMER, group_id=None
            )
            partitions = [self._partition(partition) for partition in self._stored]
            self._consumer.assign(partitions)
            self.take(partitions)
        else:
            usual = _CONSUMER | {"group_id": self._group}
            self._consumer = open_client(KafkaConsumer, self._settings, usual=usual)
            self._consumer.subscribe([self.topic], listener=_Listener(self))

    def take(self, partitions: Collection[Any]) -> None:
        """Start from the offsets last read from the store. If those lag, messages only repeat."""
        for each in partitions:
            self._positions[each.partition] = self._stored[each.partition]
            self._consumer.seek(each, self._stored[each.partition])

    def give_up(self, partitions: Collection[Any]) -> None:
        for each in partitions:
            self._positions.pop(each.partition, None)

    def _partition(self, number: int) -> Any:
        return TopicPartition(self.topic, number)

    def close(self) -> None:
        if self._consumer is not None:
            with suppress(Exception):  # the broker may be why this feed is being closed
                self._consumer.close(autocommit=False, timeout_ms=2000)
        self._admin.close()


class _Listener(ConsumerRebalanceListener):  # type: ignore[misc]
    """Runs on the client's I/O thread, which must not wait for the store."""

    def __init__(self, feed: KafkaFeed) -> None:
        self._feed = feed

    def on_partitions_assigned(self, assigned: Collection[Any]) -> None:
        self._feed.take(assigned)

    def on_partitions_revoked(self, revoked: Collection[Any]) -> None:
        self._feed.give_up(revoked)
