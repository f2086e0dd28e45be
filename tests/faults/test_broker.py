"""The broker restarts, forgets or compresses."""

import threading
import time

import pytest
from kafka import TopicPartition

from streamrisk.config.kafka import KafkaSettings
from streamrisk.feeds import kafka_clients
from streamrisk.feeds.feed import FeedError
from streamrisk.feeds.kafka_in import KafkaFeed
from tests.desk import to_messages
from tests.servers.process import eventually, free_port


def test_a_broker_that_restarts_or_is_down_at_start_up(shared, topic, broker, prices):
    topic.send(to_messages(prices.iloc[:100]))
    running = shared.daemon()
    running.until_closed(prices.index[99])
    broker.process.kill()
    try:
        starting = shared.daemon()
        for daemon in (running, starting):
            daemon.until(lambda d=daemon: f"Kafka at {broker.address}" in d.get("/readyz")[1])
            assert (daemon.get("/healthz")[0], daemon.metric("broker_up")) == (200, 0)
            assert daemon.metric("var", model="default", level="0.99") > 0
    finally:
        broker.start()
    for daemon in (running, starting):
        daemon.until(lambda d=daemon: d.get("/readyz")[0] == 200)
    topic.send(to_messages(prices.iloc[100:]))
    shared.until_store_equals_backtest(prices, running)
    assert (running.metric("broker_up"), running.metric("feed_gaps_total")) == (1, 0)


@pytest.mark.parametrize("while_running", [True, False])
def test_a_topic_that_is_deleted_and_made_again(shared, topic, prices, while_running):
    topic.send(to_messages(prices.iloc[:50]))
    daemon = shared.daemon()
    daemon.until_closed(prices.index[49])
    if not while_running:
        daemon.stop()
    with topic.admin() as admin:
        admin.delete_topics([topic.name])
        eventually(lambda: topic.name not in admin.list_topics())
    # It grows past the old offsets, so that they alone cannot tell.
    topic.create(partitions=2).send(to_messages(prices.iloc[50:]))
    daemon = daemon if while_running else shared.daemon()
    shared.until_store_equals_backtest(prices, daemon)
    assert daemon.metric("feed_gaps_total") == 3
    assert "the topic was replaced" in shared.do("status").out


def test_offsets_lost_to_retention_are_a_gap(streaming, topic, prices):
    parts = [
        to_messages(prices.iloc[days]) for days in (slice(100), slice(100, 110), slice(110, None))
    ]
    topic.send(parts[0], partition=0)
    streaming.do("run", "--once")
    topic.send(parts[1] + parts[2], partition=0)
    with topic.admin() as admin:
        admin.delete_records({TopicPartition(topic.name, 0): len(parts[0] + parts[1])})
    ran = streaming.do("run", "--once")
    assert "were deleted before they were read" in ran.err
    assert "Gap in the feed" in ran.out
    gaps = streaming.sql("SELECT first_offset, messages FROM feed_gaps")
    assert gaps == [(len(parts[0]), len(parts[1]))]
    topic.send(parts[1])
    streaming.do("run", "--once")
    streaming.assert_store_equals_backtest(prices)


def test_every_codec(streaming, topic, prices):
    for k, codec in enumerate(("gzip", "snappy", "lz4", "zstd")):
        topic.send(to_messages(prices.iloc[k::4]), compression_type=codec)
    streaming.do("run", "--once")
    streaming.assert_store_equals_backtest(prices)


def test_a_burst_of_corrections_restates_once(streaming, topic, prices):
    topic.send(to_messages(prices))
    daemon = streaming.daemon()
    daemon.until_closed(prices.index[-1])
    with topic.producer() as producer:
        for day in (190, 120, 150, 199, 100):
            prices.iloc[day, 0] *= 1.02
            producer.send(topic.name, to_messages(prices.iloc[day : day + 1])[0]).get()
            time.sleep(0.2)
    streaming.until_store_equals_backtest(prices, daemon)
    assert streaming.sql("SELECT max(revision) FROM forecast_revisions") == [(1,)]


def test_a_broker_that_answers_but_refuses_the_consumer_is_not_up(shared):
    shared.document["kafka"]["client"] = {"session_timeout_ms": 500, "heartbeat_interval_ms": 100}
    daemon = shared.daemon()
    daemon.until(lambda: "InvalidSessionTimeout" in daemon.get("/readyz")[1])
    assert {time.sleep(0.1) or daemon.metric("broker_up") for _ in range(20)} == {0}
    assert "working again" not in daemon.log


def test_failing_to_connect_leaks_nothing(monkeypatch):
    monkeypatch.setitem(kafka_clients._TIMEOUTS, "bootstrap_timeout_ms", 100)
    before = set(threading.enumerate())
    for _ in range(3):
        with pytest.raises(FeedError, match=r"Kafka at 127\.0\.0\.1"):
            KafkaFeed(KafkaSettings(bootstrap_servers=f"127.0.0.1:{free_port()}"), None)
    eventually(lambda: set(threading.enumerate()) <= before, 10)
