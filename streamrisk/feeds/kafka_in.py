"""Reads the topic. Offsets live in the store, so none is ever committed to Kafka."""

import math
import time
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
from kafka.admin import ConfigResource
from kafka.errors import KafkaError, UnknownTopicOrPartitionError, for_code

from streamrisk.config.kafka import KafkaSettings
from streamrisk.feeds.feed import Delivery, FeedError, Message, ReadOffset, TopicState
from streamrisk.feeds.kafka_batches import BatchNotes
from streamrisk.feeds.kafka_clients import explained, open_client
from streamrisk.feeds.kafka_epochs import find_divergences
from streamrisk.feeds.kafka_rereading import find_overwritten

_POLL_MS = 500
_POLICY_SECONDS = 60.0
"""How often the topic's cleanup policy is looked up."""
_CONSUMER = {
    "max_poll_records": 10_000,
    "session_timeout_ms": 10_000,
    "metrics_enabled": False,
    "fetch_max_wait_ms": 100,  # a partition that has more to read queues behind a waiting fetch
}


class KafkaFeed:
    """The `Feed` of a Kafka topic. Its consumer is opened by the first `poll`.

    With a `group` it shares the partitions with its replicas, and without one it reads them all.
    """

    def __init__(self, settings: KafkaSettings, group: str | None) -> None:
        self.topic = settings.topic
        self._settings, self._group = settings, group
        self._stored: Mapping[int, int] = {}
        self._next_offsets: dict[int, int] = {}
        self._consumer: Any = None
        self._notes = BatchNotes()
        self._is_compacted, self._policy_due_at = False, -math.inf
        # Its own connection: on the consumer's, a question would queue behind a waiting fetch.
        self._admin = open_client(KafkaAdminClient, settings)

    def survey(self) -> TopicState:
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
        self._look_up_policy()
        return TopicState(str(topic.get("topic_id") or ""), spans, self._is_compacted)

    def _look_up_policy(self) -> None:
        """Find out whether the topic is compacted, if it is time to ask again.

        Reading needs no right to the topic's settings, so a refusal is no failure.
        """
        if time.monotonic() < self._policy_due_at:
            return
        resource = ConfigResource("topic", self.topic, ["cleanup.policy"])
        with suppress(KafkaError, KeyError):
            described = self._admin.describe_configs([resource], config_filter="all")
            policy = described["topic"][self.topic]["cleanup.policy"]["value"]
            self._is_compacted = "compact" in (policy or "")
        self._policy_due_at = time.monotonic() + _POLICY_SECONDS

    def divergences(self, positions: Mapping[int, ReadOffset]) -> dict[int, int]:
        with explained(self._settings):
            return find_divergences(self._admin, self.topic, positions, self._is_compacted)

    def overwritten(self, last_read: Mapping[int, tuple[int, int]]) -> set[int]:
        with explained(self._settings):
            return find_overwritten(self._admin, self.topic, last_read)

    def poll(self, stored: Mapping[int, int]) -> Delivery:
        self._stored = stored
        with explained(self._settings):
            if self._consumer is None:
                self._join()
            self._notes.clear()
            batches = self._consumer.poll(timeout_ms=_POLL_MS)
            spans = {}
            for partition, before in list(self._next_offsets.items()):
                position = self._consumer.position(self._partition(partition), _POLL_MS)
                after = before if position is None else position
                self._next_offsets[partition] = after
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
        compacted = []
        for partition, (before, after) in spans.items():
            delivered = len(batches.get(self._partition(partition), ()))
            if after - before > delivered + self._notes.withheld[partition]:
                compacted.append(partition)
        return Delivery(messages, spans, dict(self._notes.leader_epochs), compacted)

    def _join(self) -> None:
        if self._group is None:
            self._consumer = open_client(
                KafkaConsumer, self._settings, usual=_CONSUMER, group_id=None
            )
            self._notes.attach(self._consumer)
            partitions = [self._partition(partition) for partition in self._stored]
            self._consumer.assign(partitions)
            self.take(partitions)
        else:
            usual = _CONSUMER | {"group_id": self._group}
            self._consumer = open_client(KafkaConsumer, self._settings, usual=usual)
            self._notes.attach(self._consumer)
            self._consumer.subscribe([self.topic], listener=_Listener(self))

    def take(self, partitions: Collection[Any]) -> None:
        """Read these partitions from their stored offsets. If those lag, messages only repeat."""
        for each in partitions:
            self._next_offsets[each.partition] = self._stored[each.partition]
            self._consumer.seek(each, self._stored[each.partition])

    def give_up(self, partitions: Collection[Any]) -> None:
        """Stop following the partitions that the group has taken away."""
        for each in partitions:
            self._next_offsets.pop(each.partition, None)

    def _partition(self, number: int) -> Any:
        return TopicPartition(self.topic, number)

    def close(self) -> None:
        if self._consumer is not None:
            with suppress(Exception):  # the broker may be why this feed is being closed
                self._consumer.close(autocommit=False, timeout_ms=2000)
        self._admin.close()


class _Listener(ConsumerRebalanceListener):  # type: ignore[misc]
    """Tells the feed which partitions the group gives it and takes away.

    It runs on the client's I/O thread, which must not wait for the store.
    """

    def __init__(self, feed: KafkaFeed) -> None:
        self._feed = feed

    def on_partitions_assigned(self, assigned: Collection[Any]) -> None:
        self._feed.take(assigned)

    def on_partitions_revoked(self, revoked: Collection[Any]) -> None:
        self._feed.give_up(revoked)
