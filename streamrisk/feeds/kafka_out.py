"""Sends messages to the topic."""

from collections.abc import Sequence

from kafka import KafkaAdminClient, KafkaProducer
from kafka.errors import TopicAlreadyExistsError, UnknownTopicOrPartitionError

from streamrisk.config.kafka import KafkaSettings
from streamrisk.engine.progress import Progress
from streamrisk.feeds.kafka_clients import explained, open_client

_PRODUCER = {"linger_ms": 20, "max_block_ms": 15_000, "delivery_timeout_ms": 60_000}


def ensure_topic(settings: KafkaSettings) -> bool:
    """Create the topic, with the broker's defaults, if it is missing. Says whether it was."""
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
    settings: KafkaSettings, pairs: Sequence[tuple[bytes, bytes]], progress: Progress
) -> None:
    """Send keys and values. Returns when the broker has acknowledged every one.

    Records carry the time of sending, not the price's date: retention counts from it, and it
    decides which of two prices is the newer.
    """
    producer = open_client(KafkaProducer, settings, usual=_PRODUCER)
    try:
        with explained(settings):
            receipts = [producer.send(settings.topic, value, key) for key, value in pairs]
            for done, receipt in enumerate(receipts, 1):
                receipt.get()
                progress(settings.topic, done, len(pairs))
    finally:
        producer.close(timeout=5)
